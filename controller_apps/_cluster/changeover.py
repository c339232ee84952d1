"""Choose the moment at which a controller with new settings takes the place of the old one."""

from controller_apps._core import messages as m
from controller_apps._engine.controller import Controller
from controller_apps._view.ports import Role

_PATIENCE_S = 1.0
_MAX_FRAMES = 4096


class Changeover:
    """The old controller finishes the flows that it has begun, since it holds their first packets.

    Hosts' packets wait meanwhile, or a busy controller would never finish.
    """

    def __init__(self, old: Controller) -> None:
        self.waiting: list[m.PacketIn] = []
        self._old = old
        self._deadline = old.context.now + _PATIENCE_S

    def holds(self, packet: m.PacketIn) -> bool:
        if (
            len(self.waiting) >= _MAX_FRAMES
            or self._old.discovery.ports.role(packet.port) != Role.EDGE
        ):
            return False
        self.waiting.append(packet)
        return True

    @property
    def is_due(self) -> bool:
        flows, tables = self._old.flows, self._old.tables
        return self._old.context.now >= self._deadline or (
            not any(map(tables.is_busy, tables))
            and all(flow.refusal or flows.is_installed(flow) for flow in flows.all.values())
        )
