"""Learn from IGMP and MLD which ports want which groups, as RFC 4541 advises a switch to.

We ask for ourselves, so no router is needed. A network that has no multicast gets no queries. In a
cluster each master follows its own ports.
"""

from collections.abc import Callable
from typing import NamedTuple

from controller_apps._core.addresses import in_vlan, vlan_of
from controller_apps._core.context import Context, log
from controller_apps._core.frames import Frame, readdressed, tag_for, vlan_tags
from controller_apps._core.igmp import Report, group_mac, ip_version, is_snooped, query
from controller_apps._core.messages import Port, SendFrame
from controller_apps._core.timing import RateLimit, Timers
from controller_apps._view.listeners import ROUTER
from controller_apps._view.view import View

_ANSWER_S = 0.5
_QUERY_S = 125.0
# A port that has not answered this many queries, so far apart, has left.
_TRIES, _TRY_S = 3, 0.7
_ROUTER_S = 255.0
_MAX_GROUPS_PER_PORT = 1024
_MAX_VLANS = 256


class _Join(NamedTuple):
    """Many IP groups share a MAC address. `address` is empty where we only know the latter."""

    port: Port
    group: str
    address: bytes = b""
    tags: bytes = b""


class Snooping:
    """`flood` sends a frame to every host that a port can reach."""

    def __init__(self, context: Context, view: View, flood: Callable[[Port, bytes], None]) -> None:
        self._context = context
        self._view = view
        self._flood = flood
        self._joins: dict[Port, dict[_Join, int]] = {}  # with the queries left unanswered
        self._due: Timers[_Join] = Timers()
        self._asked: Timers[tuple[int, bytes]] = Timers()
        self._queries: RateLimit[tuple[Port, int, bytes]] = RateLimit(2 / _TRY_S, burst=1)
        self._complaints: RateLimit[Port] = RateLimit(per_second=0.1, burst=1)

    def hear(self, port: Port, frame: Frame, report: Report) -> None:
        now, tags = self._context.now, vlan_tags(frame)
        if report.is_query:
            self._add(_Join(port, ROUTER), now + _ROUTER_S)
        for address in (*report.leaves, *report.joins):
            join = _Join(port, in_vlan(group_mac(address), frame.vlan), address, tags)
            if not is_snooped(join.group):
                continue
            if address in report.joins:
                self._add(join, now + _QUERY_S)
                continue
            for own in (join, _Join(port, join.group)):
                if self._joins.get(port, {}).get(own) == 0:
                    self._due.set(own, now)

    def traffic(self, port: Port, frame: Frame) -> None:
        """A frame for a group that hosts may have joined before we listened."""
        self.ask_all(port, frame.target, vlan_tags(frame))

    def ask_all(self, origin: Port, group: str, tags: bytes = b"") -> None:
        tags = tags or tag_for(vlan_of(group))
        version, has_room = ip_version(group), len(self._asked) < _MAX_VLANS
        if version and has_room and (version, tags) not in self._asked:
            self._asked.set((version, tags), self._context.now + _QUERY_S)
            self._flood(Port(origin.switch, 0), query(version, _ANSWER_S, tags))

    def presume(self, port: Port, group: str) -> None:
        """A rule, or the port's last master, says that it listens. It must answer to go on."""
        if (join := _Join(port, group)) not in self._joins.get(port, ()):
            self._add(join, self._context.now + (_ROUTER_S if group == ROUTER else _QUERY_S))

    def port_came(self, port: Port) -> None:
        """Its hosts' reports may have been sent while it was on probation, or on another port."""
        for version, tags in self._asked:
            self._ask(port, version, tags)

    def forget(self, port: Port, *, hand_over: bool = False) -> None:
        for join in self._joins.pop(port, ()):
            self._due.cancel(join)
        if not hand_over:
            self._view.listeners.set(port, ())

    def advance(self) -> None:
        now = self._context.now
        self._asked.pop_due(now)
        for join in self._due.pop_due(now):
            joins = self._joins[join.port]
            if (version := ip_version(join.group)) and joins[join] < _TRIES:
                joins[join] += 1
                self._due.set(join, now + _TRY_S)
                self._ask(join.port, version, join.tags or tag_for(vlan_of(join.group)))
            else:
                del joins[join]
                self._publish(join.port)

    def _add(self, join: _Join, due: float) -> None:
        joins = self._joins.setdefault(join.port, {})
        if is_new := join not in joins:
            if join.address and joins.pop(presumed := _Join(*join[:2]), None) is not None:
                self._due.cancel(presumed)
            if len(joins) >= _MAX_GROUPS_PER_PORT:
                if self._complaints.allow(join.port, self._context.now):
                    name = self._context.name(join.port)
                    log.warning("port %s has joined %d groups, and gets no more", name, len(joins))
                return
        joins[join] = 0
        self._due.set(join, due)
        if is_new:
            self._publish(join.port)

    def _publish(self, port: Port) -> None:
        self._view.listeners.set(port, (join.group for join in self._joins[port]))

    def _ask(self, port: Port, version: int, tags: bytes) -> None:
        if self._queries.allow((port, version, tags), self._context.now):
            data = query(version, _ANSWER_S, tags)
            if source := self._view.address(port):
                data = readdressed(data, source, data[:6].hex(":"))
            self._context.commands.append(SendFrame(port.switch, (port.number,), data))
