"""The paper's heuristic, which we call `anterior`, and its baseline, `significance`."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from solvers._paths import Walk
from solvers._watch import Watch
from solvers.protect._problem import SHORTEST_PATHS, Answer, Overtime, Problem, traffic_through


def anterior(problem: Problem, watch: Watch, solver: str) -> Answer | None:
    """Algorithm 1: at each step count the nodes one hop further along the paths, and try the best.

    Until the constraints hold, or a fixed count is reached, every node that is tried is kept.
    Significance that follows the traffic is computed again whenever flows have been rerouted (line
    17), and both the count and the choice to keep a node go by that.
    """
    tally, overtime = dict.fromkeys(problem.sites, 0.0), Overtime(watch)
    current, value, seen = Answer(frozenset(), problem.shortest), math.inf, problem
    longest = max(map(len, problem.shortest))
    for step in range(len(problem.significance)):
        if len(current.switches) == problem.most_switches or (value < math.inf and watch.expired):
            break
        total = sum(seen.significance) or 1.0
        passing = Counter(path[step] for path in problem.shortest if step < len(path) - 1)
        for node in passing.keys() & tally.keys():
            tally[node] += passing[node] * seen.significance[node] / total
        if not overtime.allows(len(problem.demands)):
            ranked = sorted(tally, key=lambda node: -tally[node])
            switches = _completed(problem, current.switches, ranked)
            return _reroute(problem, switches, current.walks, watch)
        node = max(tally, key=tally.__getitem__)
        trial = _reroute(problem, current.switches | {node}, current.walks, watch)
        if problem.follows_traffic and not watch.expired and trial.walks != current.walks:
            traffic = traffic_through(problem.demands, trial.walks, len(problem.significance))
            seen = replace(problem, significance=traffic)
        if (trial_value := seen.objective(trial)) < value or value == math.inf:
            current, value = trial, trial_value
            del tally[node]
            if value < math.inf and not watch.expired:
                watch.report("objective", problem.objective(current), -math.inf)
        elif step >= longest:
            break  # the tally no longer changes, so the same node would be tried again
    return current


def significance(problem: Problem, watch: Watch, solver: str) -> Answer | None:
    """The n most significant nodes, for the fixed n or else the best.

    The paper leaves flows that miss them unprotected. We reroute those as `anterior` does, unless
    the problem says not to.
    """
    ranked = sorted(problem.sites, key=lambda node: -problem.significance[node])
    fewest = problem.count or 1 + max(_first_of_each_part(problem, ranked).values(), default=0)
    best, value, overtime = None, math.inf, Overtime(watch)
    for count in range(fewest, problem.most_switches + 1):
        if count >= value or (best and watch.expired):
            break
        if count > fewest and not overtime.allows(len(problem.demands)):
            break
        # A fixed number is first spent on a switch for each separate part.
        switches = _completed(problem, frozenset(), ranked) if problem.count else ranked[:count]
        trial = Answer(frozenset(switches), problem.shortest)
        if problem.reroute:
            trial = _reroute(problem, trial.switches, trial.walks, watch)
        if (trial_value := problem.objective(trial)) < value:
            best, value = trial, trial_value
            watch.report("objective", value, -math.inf)
    return best


def _first_of_each_part(problem: Problem, ranked: Sequence[int]) -> dict[int, int]:
    """For each separate part that needs a switch, the position of its first node in `ranked`."""
    first = {problem.parts[node]: n for n, node in reversed(list(enumerate(ranked)))}
    return {part: first[part] for part in problem.sources_by_part if part in first}


def _completed(problem: Problem, switches: frozenset[int], ranked: Sequence[int]) -> frozenset[int]:
    """With the first of `ranked` that give each part a switch, and that make up a fixed count."""
    served = {problem.parts[node] for node in switches}
    firsts = _first_of_each_part(problem, ranked)
    switches |= {ranked[position] for part, position in firsts.items() if part not in served}
    others = [node for node in ranked if node not in switches]
    return switches.union(others[: max(0, (problem.count or 0) - len(switches))])


def _reroute(
    problem: Problem, switches: frozenset[int], walks: Sequence[Walk], watch: Watch
) -> Answer:
    """Algorithm 2: another of the five shortest paths, or else a detour by the nearest switch.

    Once time is up, only detours are tried.
    """
    chosen = np.array(sorted(switches))
    nearest = chosen[problem.hops.lengths[:, chosen].argmin(axis=1)].tolist()
    rerouted, hurry = [], False
    for demand, walk in zip(problem.demands, walks, strict=True):
        if switches.isdisjoint(walk):
            ends = demand.source, demand.target
            others = (
                ()
                if (hurry := hurry or watch.expired)
                else problem.hops.several(*ends, SHORTEST_PATHS)
            )
            meeting = (path for path in others if not switches.isdisjoint(path))
            walk = (
                next(meeting, ())
                or problem.detour(demand, nearest[demand.source], problem.hops)
                or walk
            )
        rerouted.append(walk)
    return Answer(switches, rerouted)
