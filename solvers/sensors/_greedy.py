"""Add and remove sensors one at a time."""

import numpy as np

from solvers._watch import Watch
from solvers.sensors._floods import Floods
from solvers.sensors._problem import Goal, Sensors

_TRIES = 6


def complete(floods: Floods, sensors: Sensors, goal: Goal, watch: Watch) -> Sensors:
    """Add sensors to the worst flood that one can still lessen, until the goal allows no more."""
    problem = floods.problem
    while goal.count is None or len(sensors) < goal.count:
        ranked = sorted(floods.past(sensors), key=lambda flood: -flood.mbps)
        if ranked[0].mbps <= goal.most_mbps + problem.tolerance_mbps:
            break
        if goal.count is None and watch.expired:
            # In haste, every site on a flood that is too great.
            great = [
                flood for flood in ranked if flood.mbps > goal.most_mbps + problem.tolerance_mbps
            ]
            sites = {node for flood in great for node in flood.nodes if problem.allowed[node]}
        else:
            at_sites = [flood.through * problem.allowed for flood in ranked]
            through = next((mbps for mbps in at_sites if mbps.any()), at_sites[0])
            tries = [n for n in np.argsort(-through)[:_TRIES].tolist() if through[n]]
            if not watch.expired:
                tries.sort(key=lambda node: _ranked_mbps(floods, sensors | {node}))
            sites = set(tries[:1])
        if not sites:
            break
        sensors |= sites
    return sensors


def prune(floods: Floods, sensors: Sensors, goal: Goal, watch: Watch) -> Sensors:
    """Remove those that the quality does not need or, with a count, that help no target."""
    targets, tolerance = floods.problem.targets, floods.problem.tolerance_mbps
    limits = [goal.most_mbps if goal.count is None else f.mbps for f in floods.past(sensors)]
    for node in sorted(sensors):
        rest = sensors - {node}
        pairs = zip(targets, limits, strict=True)
        if not watch.expired and all(
            floods.to(t, rest).mbps <= most + tolerance for t, most in pairs
        ):
            sensors = rest
    return sensors


def _ranked_mbps(floods: Floods, sensors: Sensors) -> list[float]:
    return sorted((flood.mbps for flood in floods.past(sensors)), reverse=True)
