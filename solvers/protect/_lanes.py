"""Parallel links, of which a flow takes one."""

from collections.abc import Iterable, Sequence

# Packing is NP-hard. A search that has taken this many steps gives up, and the answer is no.
_MAX_STEPS = 20_000


def fit(rates_mbps: Iterable[float], lanes_mbps: Sequence[float]) -> bool:
    """Whether each flow can be given one of the links, without overloading any."""
    rates = sorted(rates_mbps, reverse=True)
    if sum(rates) > sum(lanes_mbps):
        return False
    # Depth first, the largest flow first, and onto the link with the most room first.
    stack = [(0, tuple(sorted(lanes_mbps)))]
    for _ in range(_MAX_STEPS + len(rates)):
        if not stack:
            break
        placed, rooms = stack.pop()
        if placed == len(rates):
            return True
        for lane, room in enumerate(rooms):
            if room >= rates[placed] and room not in rooms[:lane]:
                left = (*rooms[:lane], room - rates[placed], *rooms[lane + 1 :])
                stack.append((placed + 1, tuple(sorted(left))))
    return False
