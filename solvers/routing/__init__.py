"""Route a batch of flows so that the switches finish installing it soonest.

The problem is from Achleitner, Bartolini, He, La Porta and Zad Tootaghaj,
"Fast Network Configuration in Software Defined Networking".
"""

from solvers.routing._methods import METHODS
from solvers.routing._own import Batch
from solvers.routing._route import Routing, route
from solvers.routing._simulate import Sample, simulate

__all__ = ["METHODS", "Batch", "Routing", "Sample", "route", "simulate"]
