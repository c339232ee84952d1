"""Place controllers against an attacker who removes nodes: a zero-sum game.

The problem is from chapter 2 of D. Nogalski's PhD thesis (Warsaw University of Technology, 2025).
"""

from solvers.robust._plan import METHODS, plan_robust

__all__ = ["METHODS", "plan_robust"]
