"""A flow's way through the network."""

from collections.abc import Container, Iterator
from typing import NamedTuple

from controller_apps._core.messages import Port
from controller_apps._view.view import Hop


class Detour(NamedTuple):
    """The way on if the port of step `start` goes down. Without `exit` or `hops` there is none.

    It leads to the end of its leg and takes step `end` there, or else it leaves by `exit`.
    """

    start: int
    end: int
    hops: tuple[Hop, ...] = ()
    exit: Port | None = None

    @property
    def ports(self) -> list[Port]:
        """Those that it leaves switches by."""
        return [hop.leaves for hop in self.hops] + ([self.exit] if self.exit else [])


class Route(NamedTuple):
    """In at `entry`, along `hops`, and out at `exit`. Each hop is a step, and the exit is the last.

    The hops through functions, and the sensor, divide it into legs. `sensor` is the step at whose
    switch the flow is watched. A route that is not `booked` goes without its flow's reservation.
    """

    entry: Port
    hops: tuple[Hop, ...]
    exit: Port
    sensor: int | None = None
    booked: bool = True
    detours: tuple[Detour, ...] = ()

    @property
    def ports(self) -> list[Port]:
        """The port that each step leaves by."""
        return [*(hop.leaves for hop in self.hops), self.exit]

    @property
    def switches(self) -> list[int]:
        """In order. A stop at a function is one visit."""
        return [self.entry.switch, *(hop.enters.switch for hop in self.hops if not hop.function)]

    @property
    def functions(self) -> list[str]:
        return [hop.function for hop in self.hops if hop.function]

    def legs(self) -> Iterator[tuple[int, int]]:
        """Each one's first step, and the step that follows its last hop."""
        start = 0
        for step, hop in enumerate(self.hops):
            if step == self.sensor and step > start:
                yield start, step
                start = step
            if hop.function:
                yield start, step
                start = step + 1
        if self.sensor == len(self.hops) > start:
            yield start, self.sensor
            start = self.sensor
        yield start, len(self.hops)

    def watched_by(self, sensors: Container[int]) -> "Route":
        steps = (step for step, port in enumerate(self.ports) if port.switch in sensors)
        return self._replace(sensor=next(steps, None))
