"""The paper's heuristic, which we call `anterior`, and its baseline, `significance`."""

import math
from collections.abc import Sequence

import numpy as np

from solvers._paths import Walk
from solvers._watch import Watch
from solvers.protect._problem import SHORTEST_PATHS, Answer, Problem


def anterior(problem: Problem, watch: Watch, solver: str) -> Answer | None:
    """Algorithm 1: at each step count the nodes one hop further along the paths, and try the best.

    Until the constraints hold, or a fixed count is reached, every node that is tried is kept.
    """
    tally = dict.fromkeys(problem.sites, 0.0)
    current, value = Answer(frozenset(), problem.shortest), math.inf
    longest = max(map(len, problem.shortest))
    for step in range(len(problem.significance)):
        if len(current.switches) == problem.most_switches or (value < math.inf and watch.expired):
            break
        for path in problem.shortest:
            if step < len(path) - 1 and path[step] in tally:
                tally[path[step]] += problem.significance[path[step]]
        node = max(tally, key=tally.__getitem__)
        trial = _reroute(problem, current.switches | {node}, current.walks, watch)
        if (trial_value := problem.objective(trial)) < value or value == math.inf:
            current, value = trial, trial_value
            del tally[node]
            watch.report("objective", value, -math.inf)
        elif step >= longest:
            break  # the tally no longer changes, so the same node would be tried again
    return current


def significance(problem: Problem, watch: Watch, solver: str) -> Answer | None:
    """The n most significant nodes, for the fixed n or else the best.

    The paper leaves flows that miss them unprotected. We reroute those as `anterior` does.
    """
    ranked = sorted(problem.sites, key=lambda node: -problem.significance[node])
    best, value = None, math.inf
    for count in range(problem.count or 1, problem.most_switches + 1):
        if count >= value or (best and watch.expired):
            break
        trial = _reroute(problem, frozenset(ranked[:count]), problem.shortest, watch)
        if (trial_value := problem.objective(trial)) < value:
            best, value = trial, trial_value
            watch.report("objective", value, -math.inf)
    return best


def _reroute(
    problem: Problem, switches: frozenset[int], walks: Sequence[Walk], watch: Watch
) -> Answer:
    """Algorithm 2: another of the five shortest paths, or else a detour by the nearest switch.

    Once time is up, only detours are tried.
    """
    chosen = np.array(sorted(switches))
    nearest = chosen[problem.hops.lengths[:, chosen].argmin(axis=1)].tolist()
    rerouted = []
    for demand, walk in zip(problem.demands, walks, strict=True):
        if switches.isdisjoint(walk):
            ends = demand.source, demand.target
            others = () if watch.expired else problem.hops.several(*ends, SHORTEST_PATHS)
            meeting = (path for path in others if not switches.isdisjoint(path))
            walk = (
                next(meeting, ())
                or problem.detour(demand, nearest[demand.source], problem.hops)
                or walk
            )
        rerouted.append(walk)
    return Answer(switches, rerouted)
