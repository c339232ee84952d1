"""Move sensors when a site dies, or when a new link or another risk lets a flood round them."""

from typing import ClassVar

from controller_apps.northbound import PlanningApp
from solvers.replan import replan_sensors

__all__ = ["Sensors"]


class Sensors(PlanningApp):
    planners: ClassVar = {"sensors": replan_sensors}
