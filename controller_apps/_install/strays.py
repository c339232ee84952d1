"""Delete labelled rules that no flow has any use for.

A label does not say whose it is. So each master looks after its own switches: a rule there that it
has not claimed stays for as long as some entry, in any switch, leads to it.
"""

from controller_apps._core.addresses import is_group
from controller_apps._core.context import Context
from controller_apps._core.messages import Place
from controller_apps._install.installer import Installer
from controller_apps._install.tables import Tables
from controller_apps._rules.reader import Reader

_SWEEP_S = 1.0
# Another member lays a new route before it turns the entry to it.
_LEAST_GRACE_S = 2.0


class Strays:
    """`entries` has every labelled entry in the network, whoever's it is, and `streams`
    those of multicast trees."""

    def __init__(
        self, context: Context, tables: Tables, installer: Installer, reader: Reader
    ) -> None:
        self.entries: set[Place] = set()
        self.streams: set[Place] = set()
        self._context = context
        self._tables = tables
        self._installer = installer
        self._reader = reader
        self._unclaimed: set[Place] = set()
        self._since: dict[Place, float] = {}  # when each was found to be of no use
        self._has_news = False
        self._sweep_at = 0.0

    def notice(self, place: Place) -> None:
        """A labelled rule has changed, or has been let go."""
        rule = self._tables.held(place)
        (self.entries.add if rule and rule.idle_s else self.entries.discard)(place)
        if is_group(place.slot.match.eth_dst or "00"):
            (self.streams.add if place in self.entries else self.streams.discard)(place)
        if rule and self._tables.is_local(place.switch) and not self._installer.owners(place):
            self._unclaimed.add(place)
        self._since.pop(place, None)
        self._has_news = True

    def advance(self) -> None:
        now, tables = self._context.now, self._tables
        if now < self._sweep_at or not self._unclaimed or not (self._has_news or self._since):
            return
        self._sweep_at, self._has_news = now + _SWEEP_S, False
        self._unclaimed = {
            place
            for place in self._unclaimed
            if tables.is_local(place.switch) and tables.held(place)
            if not self._installer.owners(place)
        }
        useless = set(self._unclaimed)
        for entry in self.entries if useless else ():
            useless.difference_update(self._reader.labelled_places(entry))
        self._since = {place: self._since.get(place, now) for place in useless}
        grace_s = max(self._context.settings.reconnect_s, _LEAST_GRACE_S)
        for place, since in self._since.items():
            if now >= since + grace_s and not tables.pending(place):
                tables.write(place, None)
