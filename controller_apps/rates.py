"""Share the links again when demands come and go, or capacity is lost or won."""

from typing import ClassVar

from controller_apps.northbound import PlanningApp
from solvers.replan import replan_rates

__all__ = ["Rates"]


class Rates(PlanningApp):
    planners: ClassVar = {"rates": replan_rates}
