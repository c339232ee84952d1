"""Planners for a network that is running: each changes its section as little as will do.

Each function takes a `Survey` and the options of its planner. It returns a `Change`, or None if the
section still fits, or if nothing would gain `least_gain`, a share of its score. docs/replanning.md
says what each reacts to.
"""

from solvers.replan._chains import replan_chains
from solvers.replan._controllers import replan_controllers, replan_robust
from solvers.replan._rates import replan_rates
from solvers.replan._rules import rule_changes
from solvers.replan._sensors import replan_sensors
from solvers.replan._upgrade import advise_protection, advise_upgrade

__all__ = [
    "advise_protection",
    "advise_upgrade",
    "replan_chains",
    "replan_controllers",
    "replan_rates",
    "replan_robust",
    "replan_sensors",
    "rule_changes",
]
