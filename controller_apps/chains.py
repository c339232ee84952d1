"""Embed chains again whose functions or links have failed or are overloaded."""

from typing import ClassVar

from controller_apps.northbound import PlanningApp
from solvers.replan import replan_chains

__all__ = ["Chains"]


class Chains(PlanningApp):
    planners: ClassVar = {"chains": replan_chains}
