"""A solution in terms of the network's names, with the figures that describe it."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from netmodel import BudgetPoint, Controller, Network, Upgrade, UpgradeStage
from solvers._backups import Domains
from solvers._geometry import Floats
from solvers.upgrade._inputs import named
from solvers.upgrade._methods import Solution
from solvers.upgrade._reach import Reach

# Listing every controller for every switch would take longer than planning them.
_MOST_BACKUPS = 50_000
_NEAREST_BACKUPS = 9


def section(solution: Solution, network: Network, reach: Reach, **given: Any) -> Upgrade:
    """`given` are the fields that the solution does not decide."""
    problem, lineup = solution.problem, solution.lineup
    sites, room = problem.controllers(lineup), problem.room(lineup)
    flows, distance_km = problem.score(lineup)
    delays_ms = reach.delays_ms(sites)
    from_site = dict(zip(sites, delays_ms, strict=True))
    return Upgrade(
        status="optimal" if solution.proven else "feasible",
        objective=problem.objective(lineup),
        bound=solution.bound,
        switches=named(network, sorted(lineup)),
        controllers=tuple(Controller(network.nodes[s].id, room.load(s)) for s in sites),
        **_lines(solution, network),
        flows=flows,
        total_flows=float(problem.flows.sum()),
        distance_km=distance_km,
        distance_bound_km=solution.distance_bound_km,
        budget=problem.budget,
        cost=problem.cost(lineup),
        controller_capacity=problem.capacity,
        worst_delay_ms=max((float(from_site[x[0]][s]) for s, x in lineup.items()), default=0.0),
        between_controllers_km=_between_controllers_km(solution),
        between_controllers_ms=float(_joined(delays_ms[:, sites]).max(initial=0.0)),
        survive=problem.survive,
        switch_flows={n.id: x for n, x in zip(network.nodes, problem.flows.tolist(), strict=True)},
        **given,
    )


def budget_point(solution: Solution, seconds: float) -> BudgetPoint:
    problem, lineup = solution.problem, solution.lineup
    return BudgetPoint(
        problem.budget,
        len(lineup),
        len(problem.controllers(lineup)),
        *problem.score(lineup),
        "optimal" if solution.proven else "feasible",
        _between_controllers_km(solution),
        round(seconds, 3),
    )


def stage(solution: Solution, network: Network) -> UpgradeStage:
    """Its backups are only those that surviving failures needs."""
    problem, lineup = solution.problem, solution.lineup
    flows, distance_km = problem.score(lineup)
    lines = {network.nodes[s].id: named(network, lineup[s]) for s in sorted(lineup)}
    return UpgradeStage(
        budget=problem.budget,
        cost=problem.cost(lineup),
        switches=tuple(lines),
        controllers=named(network, problem.controllers(lineup)),
        mapping={switch: line[0] for switch, line in lines.items()},
        backups={switch: line[1:] for switch, line in lines.items() if line[1:]},
        flows=flows,
        distance_km=distance_km,
        status="optimal" if solution.proven else "feasible",
    )


def _lines(solution: Solution, network: Network) -> dict[str, Any]:
    """The mapping, and the backups in reach. Those that the plan relies on come first."""
    problem, lineup = solution.problem, solution.lineup
    backups: dict[int, list[int]] = {}
    have_capacity = bool(lineup)
    for domains in _domains(solution):
        backups |= domains.backups
        have_capacity &= bool(problem.survive) or domains.backups_have_capacity
    lines = {
        network.nodes[switch].id: named(network, dict.fromkeys((*line, *backups[switch])))
        for switch, line in sorted(lineup.items())
    }
    return {
        "mapping": {switch: line[0] for switch, line in lines.items()},
        "backups": {switch: line[1:] for switch, line in lines.items()},
        "backups_have_capacity": have_capacity,
    }


def _domains(solution: Solution) -> Iterator[Domains]:
    """All controllers together, or in a very large plan each one with its nearest."""
    problem, lineup = solution.problem, solution.lineup
    masters, sites = {s: line[0] for s, line in lineup.items()}, problem.controllers(lineup)
    in_reach = np.where(problem.allowed, problem.distance_km, np.inf)
    if len(masters) * len(sites) <= _MOST_BACKUPS:
        yield Domains(masters, dict.fromkeys(sites, problem.capacity), problem.flows, in_reach, {})
        return
    room, members, columns = problem.room(lineup), defaultdict(list), np.array(sites)
    for switch, master in masters.items():
        members[master].append(switch)
    for master, switches in members.items():
        nearest = np.argsort(in_reach[switches][:, columns], axis=1)[:, :_NEAREST_BACKUPS]
        spare = {x: problem.capacity - room.load(x) for x in np.unique(columns[nearest]).tolist()}
        spare[master] = problem.capacity
        yield Domains(dict.fromkeys(switches, master), spare, problem.flows, in_reach, {})


def _between_controllers_km(solution: Solution) -> float:
    """Figure 7 of the paper: the sum over all pairs of controllers."""
    sites = solution.problem.controllers(solution.lineup)
    return float(_joined(solution.problem.distance_km[sites][:, sites]).sum() / 2)


def _joined(distances: Floats) -> Floats:
    """Controllers in separate parts of the network have no distance between them."""
    return distances[np.isfinite(distances)]
