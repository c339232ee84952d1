"""Place sensors so that little of a flood can reach a target unseen.

The problem is from chapter 3 of D. Nogalski's PhD thesis (Warsaw University of Technology, 2025).
"""

from solvers.sensors._plan import METHODS, plan_sensors

__all__ = ["METHODS", "plan_sensors"]
