"""Carry each stream of multicast or broadcast frames on a tree in the switches.

A stream is what one host sends to one group, if that is more than a few frames. Its first frames,
and a mere trickle, pass through the controller, so hosts' chatter costs no rules.
"""

from collections import Counter
from dataclasses import dataclass, field
from functools import partial
from statistics import median

from controller_apps._core.addresses import vlan_of
from controller_apps._core.context import Context
from controller_apps._core.igmp import is_snooped
from controller_apps._core.messages import Place, Port
from controller_apps._core.selector import Selector
from controller_apps._core.timing import RateLimit, Timers
from controller_apps._engine.flows import Flows
from controller_apps._engine.writer import Writer
from controller_apps._intents.intents import Intents
from controller_apps._routing.trees import Fan, Span
from controller_apps._rules.multicast import fan_program, read_fan
from controller_apps._rules.slots import in_port, labelled_place
from controller_apps._services.services import Services
from controller_apps._view.hosts import ByHost
from controller_apps._view.listeners import ROUTER
from controller_apps._view.topology import Link
from controller_apps._view.view import View

_TRICKLE_PER_S, _TRICKLE_BURST = 2, 4
# After a stream's frames have come back in by another port, or a switch has had no room for it.
_BARRED_S = 5.0
_ECHO_S = 0.5
_MAX_STREAMS_PER_HOST = 256
_MAX_SENDS = 1000  # of one rule, which must fit a message
_SWITCHES_PER_STEP = 2000
_QUICK_MS = 5.0


@dataclass
class Stream:
    """A group that has `had_listeners` is no longer unknown once they have left."""

    entry: Place
    fan: Fan = field(default_factory=Fan)
    had_listeners: bool = False


class Streams:
    """`all` are ours: as for flows, those of the hosts whose switches we are the master of."""

    def __init__(
        self,
        context: Context,
        view: View,
        intents: Intents,
        services: Services,
        writer: Writer,
        flows: Flows,
    ) -> None:
        self.all: dict[Selector, Stream] = {}
        self._context = context
        self._view = view
        self._intents = intents
        self._services = services
        self._writer, self._tables = writer, writer.tables
        self._flows = flows
        self._by_host = ByHost()
        self._trickles: RateLimit[Selector] = RateLimit(_TRICKLE_PER_S, _TRICKLE_BURST)
        self._barred: Timers[Selector] = Timers()
        self._echoes: Timers[Selector] = Timers()
        self._stale: dict[Selector, None] = {}
        self._broken: set[Selector] = set()
        self._new_hosts = view.hosts.changes.follow()
        self._new_groups = view.listeners.changes.follow()
        self._version = view.version
        self._span: Span | None = None

    def sends(self, mac: str) -> bool:
        return self._by_host.sent_by(mac) > 0

    def hear(self, stream: Selector, port: Port) -> None:
        """A frame of it has passed through the controller."""
        if stream in self.all or self._trickles.allow(stream, self._context.now):
            return
        limits = self._context.settings.limits
        if (
            not (stream in self._barred or self._context.has_older_peers)
            and self._by_host.sent_by(stream.source) < _MAX_STREAMS_PER_HOST
            and len(self.all) + len(self._flows.all) < limits.flows
            and self._flows.owns(stream)
        ):
            self._add(stream, labelled_place(port, *stream[:2]))

    def stops_echo(self, stream: Selector, port: Port) -> bool:
        """Whether a frame at a port that its sender is not on may have left a tree by another.

        Then some bridge or cable that we do not know joins the two, or else the host has moved.
        Either way the stream goes back to the controller, which can tell.
        """
        ports = self._view.hosts.ports(stream.source)
        if port in ports:
            return False
        entries = (labelled_place(x, *stream[:2]) for x in ports)
        if any(map(self._tables.expected, entries)):
            if (peers := self._context.peers) and stream not in self._echoes:
                peers.end_flow(None if self._intents.hybrid else ports[0].switch, stream)
            self.end(stream, bar=True)
            self._echoes.set(stream, self._context.now + _ECHO_S)
        return stream in self._echoes

    def adopt(self, entry: Place) -> None:
        """Whoever its rules send to is taken to listen, until it fails to answer a query."""
        stream, port = _stream_of(entry)
        stream = self._view.hosts.through_port(stream, port)
        installer, snooping = self._writer.installer, self._services.snooping
        installer.claim(stream, list(self._writer.reader.labelled_places(entry)))
        self._services.aliases.found(stream.source, port)
        fan, _ = read_fan(self._view, entry, installer.expected(stream))
        own = self.all.get(stream) or self._add(stream, entry)
        own.fan = fan if own.entry == entry else own.fan
        self._stale[stream] = None
        if is_snooped(stream.target):
            snooping.ask_all(port, stream.target)
            own.had_listeners = not self._is_flooded(port, stream, fan)
            for exit_ in fan.exits if own.had_listeners and not self._context.peers else ():
                snooping.presume(exit_, stream.target)

    def end(self, pair: Selector, *, bar: bool = False) -> None:
        for stream in [x for x in self._by_host[pair.source] if x.pair == pair]:
            self._remove(stream)
            self._writer.erase(stream)
            if bar:
                self._barred.set(stream, self._context.now + _BARRED_S)

    def entry_idle(self, place: Place) -> bool:
        owners = [x for x in self._writer.installer.owners(place) if x in self.all]
        for stream in (x for x in owners if self.all[x].entry == place):
            self._remove(stream)
            self._writer.erase(stream)
        return bool(owners)

    def link_down(self, link: Link) -> None:
        for selector, stream in self.all.items():
            if any(hop.leaves in link.ends for hop in stream.fan.hops):
                self._broken.add(selector)

    def renew_all(self) -> None:
        self._span = None
        self._stale.update(dict.fromkeys(self.all))

    def advance(self) -> None:
        now, groups, view = self._context.now, self._new_groups, self._view
        self._barred.pop_due(now)
        self._echoes.pop_due(now)
        if self._version != view.version or ROUTER in groups:
            self._version = view.version
            self.renew_all()
        if groups or self._new_hosts:
            changed = (x for x in self.all if x.target in groups or x.source in self._new_hosts)
            self._stale.update(dict.fromkeys(changed))
            groups.clear()
            self._new_hosts.clear()
        if not self._stale:
            return
        most = 1 + _SWITCHES_PER_STEP // (1 + len(view.topology.edge_ports))
        batch = sorted(self._stale, key=lambda x: x not in self._broken)[:most]
        mended, changes = [x for x in batch if x in self._broken], Counter[int]()
        for selector in batch:
            del self._stale[selector]
            switches = self._renew(selector, self.all[selector])
            changes.update(switches if selector in self._broken else ())
        self._broken.difference_update(batch)
        self._flows.updates.begin(
            "mended", filter(self.all.__contains__, mended), changes, "streams"
        )

    def _add(self, stream: Selector, entry: Place) -> Stream:
        self.all[stream], self._stale[stream] = Stream(entry), None
        self._by_host.add(stream)
        return self.all[stream]

    def _remove(self, stream: Selector) -> None:
        del self.all[stream]
        self._stale.pop(stream, None)
        self._broken.discard(stream)
        self._by_host.remove(stream)
        self._flows.updates.confirm(stream)

    def _renew(self, selector: Selector, stream: Stream) -> list[int]:
        """Return the switches whose rules change."""
        writer, ports = self._writer, self._view.hosts.ports(selector.source)
        _, port = _stream_of(stream.entry)
        if port.switch not in self._tables or not self._flows.owns(selector):
            self._remove(selector)
            writer.release(selector)
            return []
        if port not in ports or self._context.has_older_peers:
            self.end(selector.pair)
            return []
        self._span = self._span or Span(self._view, self._intents.orders.drained)
        usual_ms = max(_QUICK_MS, median(map(writer.rule_ms, self._span.switches)))
        receivers = self._receivers(selector, stream, port)
        fan = self._span.fan(
            port.switch, receivers, stream.fan, lambda x: writer.rule_ms(x) / usual_ms
        )
        held, idle_s = writer.installer.expected(selector), self._context.settings.idle_timeout_s
        labels = partial(writer.new_label, selector.target)
        relays = vlan_of(selector.source) in self._intents.gateways.dhcp_servers
        program = fan_program(
            self._view, selector, stream.entry, fan, held, labels, idle_s, relays_dhcp=relays
        )
        is_too_wide = any(len(rule.sends) > _MAX_SENDS for rule in program.path.values())
        if is_too_wide or writer.lacks_room((*program.path, *program.traps)):
            self.end(selector.pair, bar=True)
            return []
        stream.fan = fan
        writer.installer.aim(selector, program)
        return [place.switch for place in writer.installer.changes(program)]

    def _receivers(self, selector: Selector, stream: Stream, port: Port) -> list[list[Port]]:
        stream.had_listeners |= bool(self._view.listeners.of(selector.target))
        return self._services.relay.receivers(port, *selector[:2], known=stream.had_listeners)

    def _is_flooded(self, port: Port, stream: Selector, fan: Fan) -> bool:
        everyone = self._services.relay.receivers(port, *stream[:2], known=False)
        return len(everyone) > 1 and all(not fan.exits.isdisjoint(ports) for ports in everyone)


def _stream_of(entry: Place) -> tuple[Selector, Port]:
    _, source, group, *_ = entry.slot.match
    return Selector(source or "", group or ""), in_port(entry)
