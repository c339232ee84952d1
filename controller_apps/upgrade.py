"""Advise which legacy switches to replace next, by the flows that are measured."""

from typing import ClassVar

from controller_apps.northbound import PlanningApp
from solvers.replan import advise_protection, advise_upgrade

__all__ = ["Upgrade"]


class Upgrade(PlanningApp):
    planners: ClassVar = {"upgrade": advise_upgrade, "protect": advise_protection}
