"""Facility location: open some sites, and serve each client from one, at the least cost.

A Lagrangian relaxation gives a bound, and for each pair of client and site a penalty: how far above
the bound any solution that uses the pair must be. Few pairs have a penalty below the gap to the
best known solution, so the integer program that finishes the proof is small.
"""

from solvers._location.problem import UNSERVED, Location
from solvers._location.search import Found, locate

__all__ = ["UNSERVED", "Found", "Location", "locate"]
