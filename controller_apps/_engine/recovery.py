"""Take over the flows that switches have rules for, and that the controller does not know.

Such rules are left by an earlier run, by another controller, or by a flow that was let go when one
of its switches lost its connection. They go on carrying packets until it is clear what they are:

- If they take the flow all the way, it is adopted as it is.
- If they lead where a switch has yet to reconnect, it waits, for `reconnect_s` at most.
- If they break off, it is rerouted, which keeps every rule that is still of use.
- If it has no first rule, or its hosts stay unknown, they are deleted.
"""

from collections import deque
from functools import cache

from controller_apps._core.context import Context, log
from controller_apps._core.messages import Port
from controller_apps._engine.flows import Flows
from controller_apps._install.tables import Tables
from controller_apps._rules.pipeline import FlowKey, Hops, place_of
from controller_apps._view.discovery import Discovery
from controller_apps._view.hosts import Hosts
from controller_apps._view.topology import Topology

_ROUND_S = 0.02
_FLOWS_PER_STEP = 200


class Recovery:
    def __init__(
        self,
        context: Context,
        topology: Topology,
        tables: Tables,
        discovery: Discovery,
        hosts: Hosts,
        flows: Flows,
    ) -> None:
        self.deadlines: dict[FlowKey, float] = {}
        self._context = context
        self._topology = topology
        self._tables = tables
        self._discovery = discovery
        self._hosts = hosts
        self._flows = flows
        self._round: deque[FlowKey] = deque()
        self._next_round = 0.0
        self._adopted = 0

    def notice(self, key: FlowKey) -> None:
        if self._is_stray(key):
            self.deadlines.setdefault(key, self._context.now + self._context.settings.reconnect_s)

    def advance(self) -> None:
        now = self._context.now
        if not self._round and now >= self._next_round:
            self._round.extend(self.deadlines)
            self._next_round = now + _ROUND_S
        unplugged = cache(self._topology.is_unplugged) if self._round else bool
        for _ in range(min(len(self._round), _FLOWS_PER_STEP)):
            key = self._round.popleft()
            source = self._hosts.port(key.source)
            dead = source and source.switch not in self._tables and unplugged(source.switch)
            if not self._is_stray(key) or self._settle(key, now < self.deadlines[key] and not dead):
                del self.deadlines[key]
        if self._adopted and not self.deadlines:
            log.info("adopted %d flows from the rules in the switches", self._adopted)
            self._adopted = 0

    def _is_stray(self, key: FlowKey) -> bool:
        if key in self._flows.all or key in self._flows.rollout or not self._tables.places(key):
            return False
        source = self._hosts.port(key.source)
        return source is None or not self._tables.is_remote(source.switch)

    def _settle(self, key: FlowKey, patient: bool) -> bool:
        """Say whether the flow is dealt with."""
        source, target = self._hosts.port(key.source), self._hosts.port(key.target)
        if source is None or source.switch not in self._tables or target is None:
            return not patient and self._delete(key)
        places = self._tables.places(key)
        if any(self._tables.pending(*place) for place in places) and patient:
            return False
        firsts = (place_of(key, source, by_port) for by_port in (True, False))
        first = next((place for place in firsts if place in places), None)
        if first is None or source == target:
            return self._delete(key)
        failover = first.slot.match.in_port is not None
        hops = self._follow(key, source, by_port=failover)
        if hops[-1:] == (target,):
            if failover and patient and self._discovery.awaited:
                return False  # its detours may cross the switches that are yet to come
        else:
            unclear = hops and not self._topology.is_usable(hops[-1])
            if patient and (
                self._discovery.on_probation or (unclear and self._discovery.may_revive(hops[-1]))
            ):
                return False
            hops = ()
        self._flows.adopt(key, source, target, hops)
        self._adopted += 1
        return True

    def _follow(self, key: FlowKey, entry: Port, by_port: bool) -> Hops:
        """The ports by which the rules send the flow on, as far as working links take it."""
        hops: dict[int, Port] = {}
        while entry.switch not in hops:
            rule = self._tables.held(*place_of(key, entry, by_port))
            if rule is None or rule.output is None:
                break
            hop = hops[entry.switch] = Port(entry.switch, rule.output)
            if not self._topology.is_usable(hop):
                break
            [entry] = self._topology.entries([hop])
        return tuple(hops.values())

    def _delete(self, key: FlowKey) -> bool:
        self._flows.rollout.aim(key, {})
        return True
