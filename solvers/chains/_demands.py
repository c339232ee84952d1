"""From chains to the demands that a method embeds."""

import math
from dataclasses import replace
from itertools import accumulate
from operator import add, mul

import numpy as np

from netmodel import Chain, Services
from solvers._arcs import Arcs
from solvers.chains._problem import SLACK, Demand, Problem
from solvers.chains._walks import Walks


def demand_of(arcs: Arcs, services: Services, n: int, *, as_run: bool) -> Demand:
    """`as_run`, a flow passes an instance only once, so a repeated function divides its hosts."""
    chain, known = services.chains[n], {function.name: function for function in services.functions}
    functions = [known[name] for name in chain.functions]
    for position, name in enumerate(chain.functions if as_run else ()):
        turn, turns = chain.functions[:position].count(name), chain.functions.count(name)
        hosts = tuple(dict.fromkeys(known[name].at))
        functions[position] = replace(known[name], at=hosts[turn::turns])
    limit_ms = math.inf if chain.max_latency_ms is None else chain.max_latency_ms
    return Demand(
        *arcs.ends[n],
        hosts=tuple(tuple(sorted({x for node in f.at for x in arcs.at(node)})) for f in functions),
        rates=tuple(accumulate((f.compression for f in functions), mul, initial=chain.rate_mbps)),
        most_ms=limit_ms - sum(function.delay_ms for function in functions),
    )


def hopeless(problem: Problem, chain: Chain, demand: Demand) -> str | None:
    """Why a chain cannot be embedded even without the others."""
    for name, hosts in zip(chain.functions, demand.hosts, strict=True):
        if not hosts:
            is_repeated = chain.functions.count(name) > 1
            return f'{"too few nodes host" if is_repeated else "no node hosts"} "{name}"'
    walks = Walks(problem, demand)
    wide = np.where(problem.taken + walks.shares > 1 + SLACK, math.inf, 0.0)
    if (legs := walks.quickest(wide)) is None:
        if walks.quickest(np.zeros_like(wide)) is None:
            return "no path joins its ends and its functions"
        return f"no path through its functions has the capacity for {chain.rate_mbps:g} Mbit/s"
    if (late_ms := problem.latency_ms(legs) - demand.most_ms) > SLACK:
        limit_ms = chain.max_latency_ms or 0.0
        return f"its quickest path takes {limit_ms + late_ms:.4g} ms, and the limit is {limit_ms:g}"
    return None


def group(
    problem: Problem,
    services: Services,
    reasons: list[str | None],
    notes: list[str],
    *,
    as_run: bool,
) -> list[tuple[Demand, list[int]]]:
    """Each demand with the chains that it stands for. Those left out get their reason.

    Switches cannot tell apart chains with the same ends and match. `as_run`, those are one demand.
    """
    groups: dict[object, tuple[Demand, list[int]]] = {}
    firsts: dict[object, int] = {}
    for n, (chain, demand) in enumerate(zip(services.chains, problem.demands, strict=True)):
        if reasons[n]:
            continue
        first = firsts.setdefault(key := (chain.source, chain.target, chain.match or None), n)
        other = services.chains[first].name or f"chain {first + 1}"
        differs = chain.functions != services.chains[first].functions
        clash = f'"{other}" sends the same packets through other functions; give one a match'
        if not as_run or first == n:
            groups[key if as_run else n] = demand, [n]
            name = chain.name or f"chain {n + 1}"
            notes += [f'a plan would refuse "{name}", since {clash}'] * differs
        elif differs:
            reasons[n] = clash
        elif hopeless(problem, chain, both := _together(groups[key][0], demand)):
            reasons[n] = f'it must share the path of "{other}", and none suits them both'
        else:
            groups[key] = both, [*groups[key][1], n]
    return list(groups.values())


def _together(first: Demand, second: Demand) -> Demand:
    rates = tuple(map(add, first.rates, second.rates))
    return replace(first, rates=rates, most_ms=min(first.most_ms, second.most_ms))
