"""Labelled frames that have reached a switch before their rule.

A flow's rules are written to all its switches at once, so its first packets may outrun one. They
wait here for that rule, whichever member of a cluster is writing it.
"""

from controller_apps._core.context import Context
from controller_apps._core.frames import Frame
from controller_apps._core.held import HeldFrames
from controller_apps._core.messages import Place, Port
from controller_apps._core.timing import Timers
from controller_apps._engine.writer import Writer
from controller_apps._rules.slots import labelled_place

_PATIENCE_S = 10.0


class Transit:
    def __init__(self, context: Context, writer: Writer) -> None:
        self._context = context
        self._writer = writer
        self._held = HeldFrames()
        self._waiting: Timers[Place] = Timers()

    def is_expected(self, port: Port, frame: Frame) -> bool:
        place = labelled_place(port, frame.source, frame.target)
        return self._writer.tables.expected(place) is not None

    def carry(self, port: Port, frame: Frame) -> None:
        place = labelled_place(port, frame.source, frame.target)
        self._held.add(place, port.switch, frame.data)
        if place not in self._waiting:
            self._waiting.set(place, self._context.now + _PATIENCE_S)
        self.rule_changed(place)

    def rule_changed(self, place: Place) -> None:
        if place in self._waiting and (rule := self._writer.tables.held(place)):
            self._waiting.cancel(place)
            for _, frame in self._held.take(place):
                self._writer.apply(place, rule, frame)

    def advance(self) -> None:
        for place in self._waiting.pop_due(self._context.now):
            self._held.take(place)
