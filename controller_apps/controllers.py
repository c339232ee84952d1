"""Map switches again when a member is overloaded, dies, joins or is cut off from some."""

from typing import ClassVar

from controller_apps.northbound import PlanningApp
from solvers.replan import replan_controllers, replan_robust

__all__ = ["Controllers"]


class Controllers(PlanningApp):
    planners: ClassVar = {"controllers": replan_controllers, "robust": replan_robust}
