"""What Signalbox's other packages use of `solvers.routing`. It is not promised to users."""

from solvers.routing._backup import detours
from solvers.routing._evaluate import Solution
from solvers.routing._graph import Graph, Path
from solvers.routing._methods import method_called, solve
from solvers.routing._moves import Load, Schedule
from solvers.routing._problem import DELIVER, TOLERANCE_MBPS, USELESS, Options, Problem, Request
from solvers.routing._simulate import EXPERIMENTS, USUAL_METHODS
from solvers.routing._tour import OTHER_INSTANCE, Itinerary, Stop, Tour, cheapest_tour
from solvers.routing._trees import Branch, Trees, fan_out

__all__ = [
    "DELIVER",
    "EXPERIMENTS",
    "OTHER_INSTANCE",
    "TOLERANCE_MBPS",
    "USELESS",
    "USUAL_METHODS",
    "Branch",
    "Graph",
    "Itinerary",
    "Load",
    "Options",
    "Path",
    "Problem",
    "Request",
    "Schedule",
    "Solution",
    "Stop",
    "Tour",
    "Trees",
    "cheapest_tour",
    "detours",
    "fan_out",
    "method_called",
    "solve",
]
