"""What Mininet's values mean, in its scripts and in MiniEdit's files."""

from collections import Counter
from collections.abc import Mapping

from netmodel._formats.draft import Draft
from netmodel._network import some
from netmodel._quantities import SPEED, TIME, has_unit, quantity


def shaping(draft: Draft, bandwidth: object, delay: object) -> tuple[float | None, float | None]:
    """Bandwidth is in Mbit/s, and a bare delay in microseconds, as for `tc`.

    A bandwidth of 0 sets no limit.
    """
    if delay and not has_unit(delay):
        draft.note("a delay without a unit was read as microseconds, as Mininet does")
    return (
        (quantity(bandwidth, "bw", SPEED) or None) if bandwidth else None,
        quantity(delay, "delay", TIME, unit=1e-3) if delay else None,
    )


def dpids(draft: Draft, found: Mapping[str, int | None]) -> dict[str, int | None]:
    """Mininet gives `leaf1` and `spine1` the same datapath id, which then identifies neither."""
    uses = Counter(dpid for dpid in found.values() if dpid is not None)
    shared = [name for name, dpid in found.items() if dpid is not None and uses[dpid] > 1]
    if shared:
        draft.note(f"switches that would share a datapath id keep none: {some(shared)}")
    return {**found, **dict.fromkeys(shared)}
