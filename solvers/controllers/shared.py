"""What Signalbox's other packages use of `solvers.controllers`. It is not promised to users."""

from solvers.controllers._plan import DEFAULT_RATE
from solvers.controllers._problem import DEFAULT_GENERATIONS, usable
from solvers.controllers._section import DEFAULT_SYNC_FACTOR, DEFAULT_WEIGHTS
from solvers.controllers._terms import Terms, kept_rates, terms_of

__all__ = [
    "DEFAULT_GENERATIONS",
    "DEFAULT_RATE",
    "DEFAULT_SYNC_FACTOR",
    "DEFAULT_WEIGHTS",
    "Terms",
    "kept_rates",
    "terms_of",
    "usable",
]
