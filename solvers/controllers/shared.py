"""What Signalbox's other packages use of `solvers.controllers`. It is not promised to users."""

from solvers.controllers._plan import DEFAULT_RATE, DEFAULT_WEIGHTS

__all__ = ["DEFAULT_RATE", "DEFAULT_WEIGHTS"]
