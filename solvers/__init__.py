"""Optimisation methods. They do no I/O and know neither a controller nor an emulator."""

from solvers._watch import Infeasible, Progress

__all__ = ["Infeasible", "Progress"]
