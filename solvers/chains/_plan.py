"""Chain embedding in terms of a `Network` and its node names."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import accumulate, groupby
from operator import mul

import numpy as np

from netmodel import (
    AlphaPoint,
    Chain,
    EmbeddedChain,
    Embedding,
    InputError,
    Network,
    Plan,
    Services,
    Step,
)
from netmodel.shared import Graph, as_network, unknown
from solvers._arcs import Arcs
from solvers._geometry import Flags, adjacency, check_size, link_delays_ms
from solvers._lp import DEFAULT_SOLVER, check_solver
from solvers._watch import DEFAULT_TIME_LIMIT_S, Listener, Watch, check_at_least
from solvers.chains._anneal import tidy
from solvers.chains._problem import SLACK, Answer, Demand, Legs, Problem
from solvers.chains._program import exact, greedy
from solvers.chains._search import search
from solvers.chains._walks import Walks

_ALPHAS = (0.0, 0.2, 0.4, 0.6, 0.8, 1.0)


_TABLE: dict[str, Callable[..., Answer]] = {"anneal": search, "exact": exact, "greedy": greedy}
METHODS = tuple(_TABLE)


def plan_chains(
    network: Network | Graph,
    services: Services,
    *,
    alpha: float = 0.5,
    method: str = "anneal",
    batch: int = 3,
    gap: float | None = None,
    shared_capacity: bool = False,
    curve: bool = False,
    seed: int = 0,
    time_limit_s: float = DEFAULT_TIME_LIMIT_S,
    curve_limit_s: float | None = None,
    solver: str = DEFAULT_SOLVER,
    progress: Listener | None = None,
    plan: Plan | None = None,
) -> Embedding:
    """Give as many chains as possible a path through their functions, within capacity and latency.

    Among such plans, minimise `alpha` times the busiest link's utilisation plus 1 - `alpha` times
    the share of slices in use. `greedy` embeds `batch` chains at a time. With a `gap`, the default
    goes on until its bound is within that share. `curve` solves for other values of alpha too, each
    within the time limit or all in `curve_limit_s`. At a time limit, or on Ctrl-C, the result is
    the best plan so far. docs/chains.md has the methods.

    >>> from netmodel import Chain, Function, Services, load_network
    >>> services = Services((Function("firewall", ("s3",)),), (Chain("s1", "s2", ("firewall",)),))
    >>> plan_chains(load_network("line:3"), services).chains[0].path
    ('s1', 's2', 's3', 's2')
    """
    watch = Watch(time_limit_s, progress)
    network, solver = as_network(network), check_solver(solver)
    if method not in _TABLE:
        raise InputError(unknown("method", method, _TABLE))
    if not 0 <= alpha <= 1:
        raise InputError(f"alpha should be from 0 to 1, not {alpha:g}")
    if gap is not None and not 0 <= gap < 1:
        raise InputError(f"the gap should be a share from 0 to below 1, not {gap:g}")
    check_size(network)
    check_at_least("the batch", batch, 1)
    check_at_least("the seed", seed)
    arcs = Arcs(network, shared_capacity)
    notes = list(arcs.notes)
    delays = adjacency(network, link_delays_ms(network, notes))
    delay_ms = np.array([delays[pair] for pair in arcs.ends], dtype=float)
    if plan and (sdn := plan.switches) is not None:
        kept = (replace(f, at=tuple(n for n in f.at if n in sdn)) for f in services.functions)
        services = replace(services, functions=tuple(kept))
    demands = [_demand(network, services, chain) for chain in services.chains]
    whole = Problem(arcs, delay_ms, _sliced(network, services, arcs), demands, alpha)
    reasons = [_hopeless(whole, *pair) for pair in zip(services.chains, demands, strict=True)]
    problem = replace(
        whole, demands=[d for d, why in zip(demands, reasons, strict=True) if not why]
    )
    own_options: dict[str, dict[str, float | None]] = {
        "greedy": {"batch": batch},
        "anneal": {"gap": gap},
    }
    run = partial(_TABLE[method], **own_options.get(method, {}))

    def solve(problem: Problem, watch: Watch) -> tuple[Answer, bool]:
        if not problem.demands:
            return Answer([], complete=True), True
        answer = run(problem, np.random.default_rng(seed), watch, solver)
        refused = problem.score(answer.routes).refused
        score = problem.score(routes := tidy(problem, answer.routes))
        assert score.objective < math.inf, f"{method} broke a constraint"
        bound = answer.bound if score.refused == refused else 0.0
        bound = min(bound if score.refused else max(bound, problem.plain_bound()), score.objective)
        complete = answer.complete or not score.refused
        return Answer(routes, bound, complete), complete and score.objective <= bound + 2e-6

    with watch.stopping_on_ctrl_c():
        answer, proven = solve(problem, watch)
        seconds, points = round(watch.seconds, 3), []
        for other, part in watch.spread(_ALPHAS if curve else (), time_limit_s, curve_limit_s):
            found, sure = (
                (answer, proven) if other == alpha else solve(replace(problem, alpha=other), part)
            )
            *_, utilization, share = problem.score(found.routes)
            points.append(AlphaPoint(other, utilization, share, "optimal" if sure else "feasible"))

    score, (load, used) = problem.score(answer.routes), problem.usage(answer.routes)
    crowded = (
        "the other chains leave it no room"
        if answer.complete
        else "no room was found beside the other chains"
    )
    routes = iter(answer.routes)
    chains = [
        _embedded(whole, services, n, None if why else next(routes), why or crowded)
        for n, why in enumerate(reasons)
    ]
    return Embedding(
        method=method,
        status="optimal" if proven else "feasible",
        objective=score.objective,
        bound=score.objective if proven else answer.bound,
        seconds=seconds,
        notes=tuple(notes),
        chains=tuple(chains),
        utilization=score.utilization,
        slice_share=score.slice_share,
        alpha=alpha,
        slices=tuple(map(arcs.link, np.flatnonzero(used & whole.sliced).tolist())),
        slice_count=int(whole.sliced.sum()),
        busiest_link=arcs.link(int((load / arcs.capacity).argmax())) if load.any() else None,
        functions=tuple(services.functions),
        domains=dict(services.domains),
        curve=tuple(points),
    )


def _demand(network: Network, services: Services, chain: Chain) -> Demand:
    known = {function.name: function for function in services.functions}
    functions = [known[name] for name in chain.functions]
    limit_ms = math.inf if chain.max_latency_ms is None else chain.max_latency_ms
    return Demand(
        source=network.position(chain.source),
        target=network.position(chain.target),
        hosts=tuple(tuple(sorted(set(map(network.position, f.at)))) for f in functions),
        rates=tuple(accumulate((f.compression for f in functions), mul, initial=chain.rate_mbps)),
        most_ms=limit_ms - sum(function.delay_ms for function in functions),
    )


def _sliced(network: Network, services: Services, arcs: Arcs) -> Flags:
    home = {network.position(n): name for name, nodes in services.domains.items() for n in nodes}
    if services.slices is None:
        inside = [not home or (a in home and home[a] == home.get(b)) for a, b in arcs.ends]
        return np.array(inside, dtype=bool)
    pairs = [(network.position(a), network.position(b)) for a, b in services.slices]
    for pair in (pair for pair in pairs if pair not in arcs.number):
        raise InputError(f"the slice {' - '.join(arcs.named(pair))} is not a link")
    chosen = set(map(frozenset, pairs))
    return np.array([frozenset(ends) in chosen for ends in arcs.ends], dtype=bool)


def _hopeless(problem: Problem, chain: Chain, demand: Demand) -> str | None:
    """Why a chain cannot be embedded even in an empty network."""
    for name, hosts in zip(chain.functions, demand.hosts, strict=True):
        if not hosts:
            return f'no node hosts "{name}"'
    walks = Walks(problem, demand)
    wide = np.where(walks.shares > 1 + SLACK, math.inf, 0.0)
    if walks.quickest(np.zeros_like(wide)) is None:
        return "no path joins its ends and its functions"
    if (legs := walks.quickest(wide)) is None:
        return f"no path through its functions has the capacity for {chain.rate_mbps:g} Mbit/s"
    if (late_ms := problem.latency_ms(legs) - demand.most_ms) > SLACK:
        limit_ms = chain.max_latency_ms or 0.0
        return f"its quickest path takes {limit_ms + late_ms:.4g} ms, and the limit is {limit_ms:g}"
    return None


def _embedded(
    problem: Problem, services: Services, n: int, legs: Legs | None, why: str
) -> EmbeddedChain:
    chain = services.chains[n]
    refused = EmbeddedChain(
        name=chain.name or f"chain {n + 1}",
        source=chain.source,
        target=chain.target,
        rate_mbps=chain.rate_mbps,
        max_latency_ms=chain.max_latency_ms,
        path=None,
        functions=tuple(map(Step, chain.functions)),
        reason=why,
        match=chain.match or None,
    )
    if legs is None:
        return refused
    path = problem.arcs.named([legs[0][0], *(node for leg in legs for node in leg[1:])])
    positions = accumulate(len(leg) - 1 for leg in legs)
    home = {node: name for name, nodes in services.domains.items() for node in nodes}
    delay_ms = {function.name: function.delay_ms for function in services.functions}
    return replace(
        refused,
        path=path,
        functions=tuple(
            Step(f, path[at], at) for f, at in zip(chain.functions, positions, strict=False)
        ),
        latency_ms=problem.latency_ms(legs) + sum(delay_ms[name] for name in chain.functions),
        domains=tuple(name for name, _ in groupby(home[node] for node in path if node in home)),
        reason=None,
    )
