"""Embed service chains, trading the busiest link's utilisation against the slices in use.

The problem is from chapter 4 of D. Nogalski's PhD thesis (Warsaw University of Technology, 2025).
"""

from solvers.chains._plan import METHODS, plan_chains

__all__ = ["METHODS", "plan_chains"]
