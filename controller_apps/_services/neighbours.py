"""Find the hosts that the gateway sends to, by ARP and neighbour discovery."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from controller_apps._core.addresses import GATEWAY, in_vlan, vlan_of
from controller_apps._core.context import Context
from controller_apps._core.frames import BROADCAST, Frame
from controller_apps._core.messages import Port
from controller_apps._core.questions import question_for
from controller_apps._core.timing import Timers
from controller_apps._intents.gateways import Gateways, NextHop
from controller_apps._services.relay import Relay
from controller_apps._view.hosts import Hosts

# After each question. The second is for a host that has just moved to a port on probation.
_WAITS_S = 0.4, 0.6, 1.0, 1.0
_CHECK_S = 30.0
_MAX_SEARCHES, _MAX_WAITING = 4096, 64

# Called with the host, or with None if nobody has answered.
Then = Callable[[str | None], None]


@dataclass
class _Search:
    """With a `host`, it only checks that the host still has the address."""

    origin: Port
    host: str | None = None
    tries: int = 0
    waiting: list[Then] = field(default_factory=list)


class Neighbours:
    """`in_use` gives the next hops of routed flows, as far as we are to check them."""

    def __init__(self, context: Context, hosts: Hosts, gateways: Gateways, relay: Relay) -> None:
        self.in_use: Callable[[], Iterable[NextHop]] = tuple
        self._context = context
        self._hosts = hosts
        self._gateways = gateways
        self._relay = relay
        self._searches: dict[NextHop, _Search] = {}
        self._due: Timers[NextHop] = Timers()
        self._changed = hosts.changes.follow() if gateways.interfaces else set()
        self._check_at = 0.0

    def find(self, hop: NextHop, origin: Port, then: Then) -> None:
        """What does not fit among those that wait is dropped."""
        if owner := self._owner(hop):
            then(owner)
        elif (search := self._begin(hop, _Search(origin))) and len(search.waiting) < _MAX_WAITING:
            search.waiting.append(then)

    def presume(self, hop: NextHop, host: str) -> None:
        """A switch's rule says so. If another host has the address by now, its answer wins."""
        port = self._hosts.port(host)
        if port and vlan_of(host) == hop.vlan and not self._owner(hop):
            self._hosts.claim(host, hop.address)
            self._relay.flood(Port(port.switch, 0), self._question(hop, None))

    def hear(self, frame: Frame) -> None:
        search = self._searches.get(hop := NextHop(frame.vlan or 0, frame.claims or b""))
        if search and search.host:
            self._end(hop)

    def advance(self) -> None:
        now, hosts = self._context.now, self._hosts
        while self._changed:
            vlan = vlan_of(mac := self._changed.pop()) or 0
            for hop in (NextHop(vlan, address) for address in hosts.addresses(mac)):
                if hop in self._searches and self._searches[hop].host != mac:
                    self._end(hop)
        if now >= self._check_at and self._gateways.interfaces:
            self._check_at = now + _CHECK_S
            for hop in self.in_use():
                if (owner := self._owner(hop)) and (port := hosts.port(owner)):
                    self._begin(hop, _Search(port, owner))
        for hop in self._due.pop_due(now):
            self._try(hop, self._searches[hop])

    def _begin(self, hop: NextHop, search: _Search) -> _Search | None:
        if hop not in self._searches and len(self._searches) < _MAX_SEARCHES:
            self._searches[hop] = search
            self._try(hop, search)
        return self._searches.get(hop)

    def _try(self, hop: NextHop, search: _Search) -> None:
        """The last try is put to everyone, so an address that has moved is followed at once."""
        search.tries += 1
        if search.tries > len(_WAITS_S):
            if search.host and self._owner(hop) == search.host:
                self._hosts.disclaim(search.host, hop.address)
            self._end(hop)
            return
        self._due.set(hop, self._context.now + _WAITS_S[search.tries - 1])
        if search.host and search.tries < len(_WAITS_S):
            self._relay.send(search.host, self._question(hop, search.host))
        else:
            self._relay.flood(Port(search.origin.switch, 0), self._question(hop, None))

    def _end(self, hop: NextHop) -> None:
        self._due.cancel(hop)
        for then in self._searches.pop(hop).waiting:
            then(self._owner(hop))

    def _question(self, hop: NextHop, host: str | None) -> bytes:
        vlan, address = hop
        own = self._gateways.address(vlan, address)
        return question_for(host or BROADCAST, address, in_vlan(GATEWAY, vlan), own)

    def _owner(self, hop: NextHop) -> str | None:
        return self._hosts.owner(hop.address, hop.vlan)
