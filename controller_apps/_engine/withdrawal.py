"""Take shared rules away from a running network, once `forwarding` is `flows` again.

One destination goes at a time, so that the controller keeps up with the flows that then start.
"""

from collections.abc import Iterable

from controller_apps._core.context import Context
from controller_apps._engine.writer import Writer
from controller_apps._install.destinations import Destinations
from controller_apps._intents.intents import Intents
from controller_apps._view.ports import Ports
from controller_apps._view.view import View

# A destination's flows get the first time to start, and the second to have their rules.
_TURN_S, _LONGEST_TURN_S = 0.02, 1.0


class Withdrawal:
    def __init__(
        self,
        context: Context,
        view: View,
        ports: Ports,
        intents: Intents,
        writer: Writer,
        destinations: Destinations,
    ) -> None:
        self._context = context
        self._view = view
        self._ports = ports
        self._intents = intents
        self._writer = writer
        self._destinations = destinations
        self._turned_at = 0.0

    def advance(self, changed_hosts: Iterable[str]) -> bool:
        """Say whether it is time to delete the trees."""
        now, destinations, ports = self._context.now, self._destinations, self._ports
        targets = self._intents.shared_targets
        for mac in targets.intersection(changed_hosts):
            if not self._can_wait(mac):
                destinations.aim(mac, None)
        is_busy = self._writer.installer.unconfirmed or destinations.is_busy or ports.on_probation
        wait_s = _LONGEST_TURN_S if is_busy or not targets else _TURN_S
        if ports.awaited or now < self._turned_at + wait_s:
            return False
        self._turned_at = now
        if turn := next((x for x in targets if destinations.aimed.get(x, True)), None):
            destinations.aim(turn, None)
        return not targets

    def _can_wait(self, mac: str) -> bool:
        """Whether its rules lead to it, and take no packet that an intent names."""
        port, intents = self._view.hosts.port(mac), self._intents
        if port is None or intents.is_guarded(mac) or intents.set_apart(mac):
            return False
        rule = self._writer.tables.held(self._writer.reader.shared_place(port, mac))
        return rule is not None and rule.output == port.number
