"""What Signalbox's other packages use of `solvers.plan`. It is not promised to users."""

from solvers.plan._changes import placer, with_network
from solvers.plan._evaluate import alike_chains
from solvers.plan._sections import planner, with_sketch

__all__ = ["alike_chains", "placer", "planner", "with_network", "with_sketch"]
