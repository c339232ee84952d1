"""A command's time limit also covers loading Python's libraries and reading the input."""

import time
from functools import cache

_LOADED_AT = time.monotonic()


@cache
def loading_s() -> float:
    """The first call says that the command has been loaded."""
    return time.monotonic() - _LOADED_AT


def time_left(limit_s: float, started: float) -> float:
    """Loading takes at most a quarter of a short limit. A bad limit is left for the planner."""
    if not limit_s > 0:
        return limit_s
    return max(0.0, limit_s - min(loading_s(), limit_s / 4) - (time.monotonic() - started))
