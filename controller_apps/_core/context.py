"""What every part of the logic shares during one step."""

import logging
import math
from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any, Protocol

from controller_apps._core.messages import LOCAL, Command, Place, Port
from controller_apps._core.selector import Selector
from controller_apps._core.timing import RateLimit
from controller_apps._core.vlans import Vlans
from netmodel.shared import Settings

log = logging.getLogger("signalbox")
# As `extra`: an operator should see this among the alerts, although it is no warning.
NOTABLE = {"notable": True}
_HURRY_S, _LONGEST_HURRY_S = 0.1, 0.5


class Peers(Protocol):
    """The other controllers of a cluster."""

    @property
    def has_older(self) -> bool:
        """Whether one of them knows no fallbacks, no matches above Ethernet and no trees."""

    def attached(self, switch: int) -> None: ...
    def rule_changed(self, place: Place) -> None: ...
    def end_flow(self, switch: int | None, selector: Selector) -> None: ...
    def entry_idle(self, place: Place) -> None: ...
    def report_heavy(self, source: str, port: Port, target: str, mbps: float) -> None: ...
    def refer(self, switch: int | None, port: Port, frame: bytes) -> None:
        """Pass a packet-in to the master of `switch`, or to the leader."""


class Context:
    """The settings, the time, and the commands issued so far.

    The controller that `leads` runs what a plan steers; a lone one always does. While a cluster is
    not `in_touch`, frames that we hand to other members may go nowhere.
    """

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.vlans = Vlans(settings)
        self.has_front = bool(settings.access or settings.vlans)  # see `_rules.front`
        self.now = 0.0
        self.commands: list[Command] = []
        self.counts: Counter[str] = Counter()  # for the metrics
        self.peers: Peers | None = None
        self.leads = settings.cluster is None
        self.in_touch = True
        self._hurry_from = self._hurry_until = -math.inf
        self._names = {switch.dpid: switch.name for switch in settings.switches}
        uses = Counter(self._names.values())
        self._unique = {k: name for k, name in self._names.items() if name and uses[name] == 1}
        self.planned_names: Callable[[], Mapping[int, str]] = dict
        self._complaints: RateLimit[type] = RateLimit(per_second=0.1, burst=1)

    @property
    def unique_names(self) -> dict[int, str]:
        """A switch that the settings do not name takes the name of its node in the plan."""
        return {**self.planned_names(), **self._unique}

    @property
    def has_older_peers(self) -> bool:
        return self.peers is not None and self.peers.has_older

    @property
    def is_hurried(self) -> bool:
        """Whether work that can wait should: probes, polls, and deleting old rules."""
        return self.now < self._hurry_until

    def hurry(self) -> None:
        """A repair has more to do than fits one step."""
        if self.now > self._hurry_until + _HURRY_S:
            self._hurry_from = self.now
        self._hurry_until = min(self.now + _HURRY_S, self._hurry_from + _LONGEST_HURRY_S)

    def name(self, place: int | Port) -> str:
        """A switch or a port as the log shows it."""
        if isinstance(place, Port):
            return f"{self.name(place.switch)}:{'LOCAL' if place.number == LOCAL else place.number}"
        return self._names.get(place) or self.planned_names().get(place) or f"{place:#x}"

    def unique_name(self, switch: int) -> str:
        return self._unique.get(switch) or self.planned_names().get(switch) or f"{switch:#x}"

    def attempt(self, action: Callable[..., object], *args: Any) -> None:
        """A bug in one part must not keep the other parts' commands from the switches."""
        try:
            action(*args)
        except Exception as error:
            self.counts["errors"] += 1
            if self._complaints.allow(type(error), self.now):
                log.exception("internal error; the controller goes on. Please report this")
