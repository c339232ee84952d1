"""What Signalbox's other packages use of `solvers.plan`. It is not promised to users."""

from solvers.plan._sections import PLANNERS, with_sketch

__all__ = ["PLANNERS", "with_sketch"]
