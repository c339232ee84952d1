"""Hosts that come, move and go, and what that means for their flows."""

from collections.abc import Iterable

from controller_apps._core.context import Context, log
from controller_apps._core.messages import Port
from controller_apps._engine.flows import Flows
from controller_apps._services.aliases import Aliases
from controller_apps._view.hosts import Hosts


class Presence:
    def __init__(self, context: Context, hosts: Hosts, aliases: Aliases, flows: Flows) -> None:
        self._context = context
        self._hosts = hosts
        self._aliases = aliases
        self._flows = flows

    def place(self, mac: str, port: Port) -> None:
        if (before := self._hosts.port(mac)) == port:
            return
        self._aliases.forget(mac)
        self._hosts.place(mac, port)
        if before is None:
            log.debug("host %s is on %s", mac, self._context.name(port))
        else:
            log.info("host %s has moved to %s", mac, self._context.name(port))
            self._flows.review(self._flows.of_host(mac))

    def mirror(self, mac: str, port: Port, addresses: Iterable[bytes], legacy: bool) -> None:
        """What another controller has learnt."""
        if legacy:
            self._aliases.settle(mac, port)
        else:
            self.place(mac, port)
        for address in addresses:
            self._hosts.claim(mac, address)

    def has_flows(self, mac: str) -> bool:
        return bool(self._flows.by_host[mac]) or any(mac in x[:2] for x in self._flows.foreign)

    def leave(self, port: Port) -> None:
        for mac in self._hosts.attached(port):
            self.forget(mac)

    def forget(self, mac: str) -> None:
        for flow in self._flows.of_host(mac):
            self._flows.end(flow)
        self._aliases.forget(mac)
        self._aliases.forget_aliases(mac)
        self._hosts.forget(mac)
