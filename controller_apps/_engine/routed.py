"""Keep routed flows in step with the hosts that have their next hops' addresses."""

from collections.abc import Iterator
from itertools import chain

from controller_apps._core.headers import EVERYTHING
from controller_apps._engine.flows import Flows
from controller_apps._install.tables import Tables
from controller_apps._intents.gateways import NextHop
from controller_apps._intents.intents import Intents
from controller_apps._view.hosts import Hosts


class RoutedFlows:
    def __init__(self, hosts: Hosts, intents: Intents, tables: Tables, flows: Flows) -> None:
        self._hosts = hosts
        self._intents = intents
        self._tables = tables
        self._flows = flows
        self._changed = hosts.changes.follow() if intents.gateways.interfaces else set()

    def advance(self) -> None:
        while self._changed:
            flows = self._flows.of_host(mac := self._changed.pop())
            self._flows.review(x for x in flows if x.selector.routed and x.selector.target == mac)

    def next_hops(self) -> Iterator[NextHop]:
        """Those on our own switches, since only their master hears them answer."""
        for flow in (x for x in chain(self._flows.all, self._flows.foreign) if x.routed):
            port = None if flow.target in self._hosts.legacy else self._hosts.port(flow.target)
            way = self._intents.way(flow.source, flow.headers or EVERYTHING)
            if way and port and self._tables.is_local(port.switch):
                yield way.next_hop
