"""What every part of the logic shares during one step."""

import logging
from collections import Counter
from typing import Protocol

from controller_apps._core.held import HeldFrames
from controller_apps._core.messages import Command, Port
from controller_apps._rules.pipeline import FlowKey, Place
from netmodel.shared import Settings

log = logging.getLogger("signalbox")
# As `extra`: an operator should see this among the alerts, although it is no warning.
NOTABLE = {"notable": True}


class Peers(Protocol):
    """The other controllers of a cluster."""

    def attached(self, switch: int) -> None: ...
    def rule_changed(self, place: Place) -> None: ...
    def end_flow(self, switch: int, key: FlowKey) -> None: ...
    def circuit_idle(self, place: Place) -> None: ...
    def refer(self, switch: int | None, port: Port, frame: bytes) -> None:
        """Pass a packet-in to the master of `switch`, or to the steward of the plan."""


class Context:
    """The settings, the time, and the commands issued so far.

    While a cluster is not `in_touch`, frames that we hand to other members may go nowhere.
    """

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.now = 0.0
        self.commands: list[Command] = []
        self.held = HeldFrames()
        self.counts: Counter[str] = Counter()  # for the metrics
        self.peers: Peers | None = None
        self.in_touch = True
        self._names = {switch.dpid: switch.name for switch in settings.switches}

    def name(self, place: int | Port) -> str:
        """A switch or a port as the log shows it."""
        if isinstance(place, Port):
            return f"{self.name(place.switch)}:{place.number}"
        return self._names.get(place) or f"{place:#x}"
