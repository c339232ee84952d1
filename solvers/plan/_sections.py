"""Run one planner on what a plan has fixed so far."""

from collections.abc import Callable, Mapping
from typing import Any

from netmodel import Solved
from solvers._watch import DEFAULT_TIME_LIMIT_S
from solvers.chains import plan_chains
from solvers.controllers import plan_controllers
from solvers.protect import plan_protection
from solvers.rates import plan_rates
from solvers.robust import plan_robust
from solvers.sensors import plan_sensors
from solvers.upgrade import plan_upgrade

PLANNERS: Mapping[str, Callable[..., Solved]] = {
    "upgrade": plan_upgrade,
    "protect": plan_protection,
    "controllers": plan_controllers,
    "robust": plan_robust,
    "sensors": plan_sensors,
    "chains": plan_chains,
    "rates": plan_rates,
}

_SKETCH_S = 4.0
_BUDGETS = tuple(f"{percent}%" for percent in range(5, 101, 5))
# The argument that asks for a curve, its value, and the argument that limits the curve's time.
_CURVES = {
    "upgrade": ("sweep", _BUDGETS, "sweep_limit_s"),
    **dict.fromkeys(("protect", "sensors", "chains"), ("curve", True, "curve_limit_s")),
}


def with_sketch(name: str, arguments: Mapping[str, Any]) -> Mapping[str, Any]:
    """A plan always has curves for its report. Those not asked for take a part of the limit."""
    if name not in _CURVES or arguments.get(_CURVES[name][0]):
        return arguments
    key, value, limit = _CURVES[name]
    limit_s = arguments.get("time_limit_s", DEFAULT_TIME_LIMIT_S)
    if not limit_s >= 0:
        return arguments  # for the planner to refuse
    sketch_s = min(_SKETCH_S, limit_s / 4)
    return {**arguments, key: value, limit: sketch_s, "time_limit_s": limit_s - sketch_s}
