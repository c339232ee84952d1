"""Hosts that come, move and go, and what that means for their flows."""

import logging
from collections.abc import Callable, Iterable

from controller_apps._core.context import Context, log
from controller_apps._core.messages import Port, SendFrame
from controller_apps._core.questions import question_for
from controller_apps._core.timing import Timers
from controller_apps._engine.flows import Flows
from controller_apps._services.services import Services
from controller_apps._view.hosts import Hosts

_ANSWER_S = 5.0


class Presence:
    def __init__(self, context: Context, hosts: Hosts, services: Services, flows: Flows) -> None:
        self.has_streams: Callable[[str], bool] = lambda _: False
        self._context = context
        self._hosts = hosts
        self._aliases, self._bonds = services.aliases, services.bonds
        self._flows = flows
        self._asked: Timers[str] = Timers()

    def place(self, mac: str, port: Port) -> None:
        """A host has been heard here."""
        self._asked.cancel(mac)
        if (before := self._hosts.port(mac)) == port or port in self._hosts.ports(mac):
            return
        may_join = before and mac not in self._hosts.legacy and not self._context.has_older_peers
        if not (may_join and self._bonds.joins(mac, port)):
            self._move(mac, port)

    def recall(self, mac: str, port: Port) -> None:
        """A switch has a rule for this host here. What we have heard ourselves is newer."""
        ports = self._hosts.ports(mac)
        if not ports or port in ports:
            self._hosts.place(mac, ports[0] if ports else port, others=ports[1:])
        elif mac not in self._hosts.legacy and not self._context.peers:
            self._bonds.settle(mac, (*ports, port))

    def mirror(
        self, mac: str, ports: tuple[Port, ...], addresses: Iterable[bytes], legacy: bool
    ) -> None:
        """What another controller has learnt."""
        if legacy:
            self._aliases.settle(mac, ports[0])
        elif ports != (known := self._hosts.ports(mac)) and max(len(ports), len(known)) > 1:
            self._bonds.follow(mac, ports)
        elif ports != known:
            self._move(mac, ports[0])
        for address in addresses:
            self._hosts.claim(mac, address)

    def fell_silent(self, mac: str) -> None:
        """With shared rules it may be receiving without a flow, so it is asked before it goes."""
        port, addresses = self._hosts.port(mac), self._hosts.addresses(mac)
        if port is None or self._has_flows(mac):
            return
        if self._context.settings.forwarding != "shared" or not addresses:
            self.forget(mac)
            return
        self._asked.set(mac, self._context.now + _ANSWER_S)
        for address in addresses:
            self._context.commands.append(
                SendFrame(port.switch, (port.number,), question_for(mac, address))
            )

    def advance(self) -> None:
        for mac in filter(self._hosts.port, self._asked.pop_due(self._context.now)):
            self.forget(mac)

    def _has_flows(self, mac: str) -> bool:
        is_ours = bool(self._flows.by_host[mac]) or self.has_streams(mac)
        return is_ours or any(mac in x[:2] for x in self._flows.foreign)

    def sends_by(self, mac: str, port: Port) -> bool:
        flows = (*self._flows.by_host[mac], *self._flows.foreign)
        return any((flow.source, flow.via) == (mac, port) for flow in flows)

    def leave(self, port: Port) -> None:
        for mac in (*self._hosts.attached(port), *self._hosts.also_on(port)):
            if rest := tuple(other for other in self._hosts.ports(mac) if other != port):
                self._bonds.settle(mac, rest)
            else:
                self.forget(mac)

    def lose_switch(self, switch: int) -> None:
        """A host that has a port elsewhere is sent to by that."""
        for mac in self._hosts.at(switch):
            if rest := tuple(port for port in self._hosts.ports(mac) if port.switch != switch):
                self._bonds.settle(mac, rest)

    def forget(self, mac: str) -> None:
        for flow in self._flows.of_host(mac):
            self._flows.end(flow)
        self._aliases.forget(mac)
        self._aliases.forget_aliases(mac)
        self._bonds.forget(mac)
        self._hosts.forget(mac)

    def _move(self, mac: str, port: Port) -> None:
        before = self._hosts.port(mac)
        self._aliases.forget(mac)
        self._hosts.place(mac, port)
        if before is None:
            log.debug("host %s is on %s", mac, self._context.name(port))
            return
        level = logging.DEBUG if self._bonds.has_moved(mac, before) else logging.INFO
        log.log(level, "host %s has moved to %s", mac, self._context.name(port))
        self._flows.review(self._flows.of_host(mac))
