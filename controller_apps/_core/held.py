"""Frames that wait for their flows' rules."""

from collections.abc import Hashable

MAX_FRAMES_PER_FLOW = 256
MAX_BYTES = 32 * 2**20
_OVERHEAD_BYTES = 100


class HeldFrames:
    """Each with the switch that it came from. Those that do not fit are dropped."""

    def __init__(self) -> None:
        self._frames: dict[Hashable, list[tuple[int, bytes]]] = {}
        self._bytes = 0

    def add(self, flow: Hashable, switch: int, frame: bytes) -> None:
        if self._bytes < MAX_BYTES and len(self._frames.get(flow, ())) < MAX_FRAMES_PER_FLOW:
            self._frames.setdefault(flow, []).append((switch, frame))
            self._bytes += len(frame) + _OVERHEAD_BYTES

    def take(self, flow: Hashable) -> list[tuple[int, bytes]]:
        frames = self._frames.pop(flow, [])
        self._bytes -= sum(len(frame) + _OVERHEAD_BYTES for _, frame in frames)
        return frames
