"""Solve again beside the plan: for other numbers of switches, and for other traffic."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from netmodel import CountPoint, Flow, SeriesPoint
from solvers._watch import Infeasible, Watch
from solvers.protect._problem import Problem
from solvers.protect._setting import Posed, Setting
from solvers.protect._solve import Solution

Solver = Callable[[Problem, Watch], Solution]

_CURVE_POINTS = 25


def curve_counts(problem: Problem, chosen: int) -> list[int]:
    """Every count, or on a large network a selection that is dense where the curve is steep."""
    fewest, most = len(problem.sources_by_part) or 1, len(problem.sites)
    if most - fewest < 2 * _CURVE_POINTS:
        return list(range(fewest, most + 1))
    spread = np.linspace(fewest**0.5, most**0.5, _CURVE_POINTS) ** 2
    return sorted({*spread.round().astype(int).tolist(), chosen})


def curve_points(
    posed: Posed, own: Solution, solve: Solver, counts: Iterator[tuple[int, Watch]]
) -> Iterator[CountPoint]:
    problem, _, unprotected = posed
    price = len(problem.significance) / unprotected
    for count, watch in counts:
        with suppress(Infeasible):
            found = own
            if count != len(own.answer.switches) or not problem.exposure_price:
                found = solve(replace(problem, count=count, exposure_price=price), watch)
            satisfied = None if problem.reroute else found.intercepted / len(problem.demands)
            yield CountPoint(count, found.exposure / unprotected, found.status, satisfied)


def by_source(problem: Problem) -> Problem:
    """One flow for all that share a source, since without capacities they meet the same fate."""
    copies = Counter(demand.source for demand in problem.demands)
    last = {demand.source: position for position, demand in enumerate(problem.demands)}
    return replace(
        problem,
        demands=[problem.demands[n]._replace(copies=copies[s]) for s, n in last.items()],
        shortest=[problem.shortest[n] for n in last.values()],
    )


def series_points(
    setting: Setting,
    series: Mapping[str, Sequence[Flow]],
    significance: Sequence[float] | None,
    kept: frozenset[int],
    solve: Solver,
    watch: Watch,
    notes: list[str],
) -> Iterator[SeriesPoint]:
    """Section VI-C2: a plan for each matrix alone, and what the `kept` switches do on it."""
    reached = idle = 0
    for name, part in watch.spread(list(series), 0, watch.seconds_left):
        reached += 1
        posed = None
        with suppress(Infeasible):
            posed = setting.pose(series[name], significance, []) if series[name] else None
        if posed is None:
            idle += 1
            continue
        problem, _, unprotected = posed
        point = SeriesPoint(str(name), "infeasible")
        with suppress(Infeasible):
            own = solve(problem, part.share(0.6))
            point = SeriesPoint(
                str(name),
                own.status,
                tuple(setting.names[node] for node in sorted(own.answer.switches)),
                own.exposure / unprotected,
                own.intercepted / len(problem.demands),
            )
        point = replace(point, seconds=round(part.seconds, 3))
        with suppress(Infeasible):
            price = len(setting.names) / unprotected
            fixed = replace(problem, sites=sorted(kept), count=len(kept), exposure_price=price)
            point = replace(point, kept_ratio=solve(fixed, part).exposure / unprotected)
        yield point
    if idle:
        notes.append(f"matrices of the series with no flow to protect ({idle}) are left out")
    if reached < len(series):
        notes.append(f"time ran out after {reached} of the {len(series)} matrices of the series")
