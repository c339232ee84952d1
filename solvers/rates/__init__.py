"""Give each flow one path and a fair rate: network utility maximisation.

The problem is from section 4.6 of D. Nogalski's PhD thesis (Warsaw University of Technology, 2025).
"""

from solvers.rates._plan import METHODS, plan_rates

__all__ = ["METHODS", "plan_rates"]
