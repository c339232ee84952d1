"""Chain embedding in terms of a `Network` and its node names."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from itertools import accumulate, groupby

import numpy as np

from netmodel import (
    AlphaPoint,
    EmbeddedChain,
    Embedding,
    Flow,
    Function,
    InputError,
    Network,
    Plan,
    Services,
    Step,
)
from netmodel.shared import Graph, as_network, unknown
from solvers._arcs import Arcs
from solvers._forwarding import Forwarding, on_network
from solvers._geometry import Flags, check_size, link_delays_ms
from solvers._ledger import Ledger, in_use_bookings
from solvers._lp import DEFAULT_SOLVER, check_solver
from solvers._watch import DEFAULT_TIME_LIMIT_S, Listener, Watch, check_at_least
from solvers.chains._anneal import tidy
from solvers.chains._demands import demand_of, group, hopeless
from solvers.chains._problem import Answer, Legs, Problem
from solvers.chains._program import exact, greedy
from solvers.chains._search import search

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
    in_use: Iterable[Flow] = (),
    plan: Plan | None = None,
) -> Embedding:
    """Give as many chains as possible a path through their functions, within capacity and latency.

    Among such plans, minimise `alpha` times the busiest link's utilisation plus 1 - `alpha` times
    the share of slices in use. `greedy` embeds `batch` chains at a time. With a `gap`, the default
    goes on until its bound is within that share. `curve` solves for other values of alpha too, each
    within the time limit or all in `curve_limit_s`. At a time limit, or on Ctrl-C, the result is
    the best plan so far. docs/chains.md has the methods.

    `in_use` gives the traffic that links carry already, each from one end to the other. On a `plan`
    the chains keep to its SDN switches, spanning tree and sensors, and a controller can run them:
    chains that switches cannot tell apart share a path.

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
    in_use, notes = tuple(replace(load, match=None) for load in in_use), list[str]()
    forwarding = Forwarding(on_network(plan, network))
    if forwarding.roots:
        notes.append(f"only the {len(forwarding.sdn)} SDN switches can steer traffic to a function")
    services = replace(services, functions=_on_sdn_switches(services, forwarding))
    ends = [(chain.source, chain.target) for chain in services.chains]
    arcs = Arcs(_ledger(forwarding, in_use), ends, shared=shared_capacity)
    delays = link_delays_ms(network, notes)
    delay_ms = np.array([delays[forwarding.positions[x]] for x in arcs.links]) * arcs.real
    demands = [demand_of(arcs, services, n, as_run=plan is not None) for n in range(len(ends))]
    whole = Problem(arcs, delay_ms, _sliced(network, services, arcs), demands, alpha)
    reasons = [hopeless(whole, *pair) for pair in zip(services.chains, demands, strict=True)]
    groups = group(whole, services, reasons, notes, as_run=plan is not None)
    problem = replace(whole, demands=[demand for demand, _ in groups])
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
        score = problem.score(routes := tidy(problem, answer.routes, watch))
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
    pairs = zip(groups, answer.routes, strict=True)
    routes = {n: legs for (_, members), legs in pairs for n in members}
    chains = [
        _embedded(whole, services, n, routes.get(n), why or crowded)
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
        in_use=in_use,
    )


def _on_sdn_switches(services: Services, forwarding: Forwarding) -> tuple[Function, ...]:
    for node in (node for function in services.functions for node in function.at):
        forwarding.network.position(node)
    sdn = forwarding.sdn
    return tuple(replace(f, at=tuple(n for n in f.at if n in sdn)) for f in services.functions)


def _ledger(forwarding: Forwarding, in_use: Iterable[Flow]) -> Ledger:
    for load in in_use:
        check_at_least("the traffic in use", load.rate_mbps)
        if (load.source, load.target) not in forwarding.lanes:
            raise InputError(
                f"traffic in use from {load.source} to {load.target}: no link joins them, or "
                "spanning tree blocks it"
            )
    ledger = Ledger(forwarding).book_all(in_use_bookings(in_use))
    for x in ledger.overbooked():
        raise InputError(
            f"the traffic in use from {x.tail} to {x.head} is more than its link takes"
        )
    return ledger


def _sliced(network: Network, services: Services, arcs: Arcs) -> Flags:
    home = {node: name for name, nodes in services.domains.items() for node in nodes}
    for node in home:
        network.position(node)
    if services.slices is None:
        inside = [not home or (a in home and home[a] == home.get(b)) for a, b, _ in arcs.links]
        return np.array(np.logical_and(inside, arcs.real), dtype=bool)
    links = {frozenset((x.source, x.target)) for x in network.links if x.source != x.target}
    for pair in (pair for pair in services.slices if frozenset(pair) not in links):
        raise InputError(f"the slice {' - '.join(pair)} is not a link")
    chosen = set(map(frozenset, services.slices))
    named = [frozenset(x[:2]) in chosen for x in arcs.links]
    return np.array(np.logical_and(named, arcs.real), dtype=bool)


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
    states = [legs[0][0], *(state for leg in legs for state in leg[1:])]
    path = problem.arcs.named(states)
    positions = accumulate(len(problem.arcs.named(leg)) - 1 for leg in legs)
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
        lanes=problem.arcs.lanes(states),
    )
