"""Place controllers of mixed types, so that one vulnerability cannot take them all.

The problem is the heterogeneous controller placement problem; docs/planning.md gives the reference.
"""

from solvers.controllers._plan import DEFAULT_TYPES, METHODS, plan_controllers

__all__ = ["DEFAULT_TYPES", "METHODS", "plan_controllers"]
