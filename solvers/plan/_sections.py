"""Run planners in order, each on what the plan has fixed so far."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from importlib import import_module
from typing import Any, cast

from netmodel import Goals, InputError, Plan, Solved
from netmodel.shared import unknown
from solvers._watch import DEFAULT_TIME_LIMIT_S, Infeasible, Listener
from solvers.plan._changes import (
    SECTIONS,
    add_section,
    marked_since,
    with_network,
    without_sections,
)

_SKETCH_S = 4.0
_BUDGETS = tuple(f"{percent}%" for percent in range(5, 101, 5))
# The argument that asks for a curve, its value, and the argument that limits the curve's time.
_CURVES = {
    "upgrade": ("sweep", _BUDGETS, "sweep_limit_s"),
    **dict.fromkeys(("protect", "sensors", "chains"), ("curve", True, "curve_limit_s")),
}


def plan_all(
    goals: Goals,
    plan: Plan | None = None,
    *,
    sketches: bool = False,
    progress: Listener | None = None,
    on_section: Callable[[str, Plan], None] | None = None,
) -> Plan:
    """Run the planners that `goals` names, from switches to rates, and return the whole plan.

    The other sections of an earlier `plan` for the same network stay, and are marked stale if what
    they built on has changed. With `sketches`, each section gets a hasty curve for the report.
    `on_section` sees the plan after each planner. An error names the planner that raised it.

    >>> from netmodel import Flow, Goals, load_network
    >>> flows = [Flow("s2", "s3"), Flow("s3", "s2")]
    >>> upgrade = {"budget": 5, "flows": {"s1": 1}}
    >>> goals = Goals(load_network("line:3"), {"upgrade": upgrade, "rates": {"flows": flows}})
    >>> plan = plan_all(goals)
    >>> plan.rates.paths[0], round(plan.rates.rates_mbps[0])
    (('s2', 's1', 's2', 's3'), 500)
    """
    for name in goals.planners.keys() - set(SECTIONS):
        raise InputError(unknown("planner", name, SECTIONS))
    names = [name for name in SECTIONS if name in goals.planners]
    old = with_network(plan, goals.network) if plan else Plan(goals.network)
    new = without_sections(replace(old, capacity_mbps=goals.capacity_mbps), names)
    for name in names:
        arguments = with_sketch(name, goals.planners[name]) if sketches else goals.planners[name]
        try:
            section = planner(name)(new.network, **arguments, plan=new, progress=progress)
        except (InputError, Infeasible) as error:
            raise type(error)(f"{name}: {error}") from None
        new = add_section(new, name, section)
        if on_section:
            on_section(name, new)
    return marked_since(old, new, names)


def planner(name: str) -> Callable[..., Solved]:
    """Loaded when it is wanted: a controller that only evaluates plans is spared 20 MB."""
    function = "plan_protection" if name == "protect" else f"plan_{name}"
    return cast(Callable[..., Solved], getattr(import_module(f"solvers.{name}"), function))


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
