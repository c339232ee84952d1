"""Keep the flows that want failover supplied with detours.

Detours follow once a flow's path is confirmed, so they never delay a path.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain, islice

from controller_apps._core.context import log
from controller_apps._core.messages import Port
from controller_apps._install.installer import Rollout, Rules
from controller_apps._install.tables import Tables
from controller_apps._routing.ledger import Flow
from controller_apps._routing.router import Routes
from controller_apps._rules.pipeline import Hops, path_rules
from controller_apps._view.topology import Link, Topology

# Detours triple a flow's rules, so they trickle in: at each turn one flow and a share of the rest.
_TURN_S = 0.02
_SHARE = 1 / 40
_MAX_FLOWS_PER_TURN = 10


class Protection:
    def __init__(
        self, topology: Topology, tables: Tables, rollout: Rollout, routes: Routes
    ) -> None:
        self._topology = topology
        self._tables = tables
        self._rollout = rollout
        self._routes = routes
        self._detours: dict[Flow, Sequence[Hops]] = {}
        self._users: dict[Port, dict[Flow, None]] = {}  # whose detours leave by each port
        self._waiting: dict[Flow, None] = {}
        self._unreported = False
        self._next_turn = 0.0

    def renew(self, flow: Flow) -> None:
        if flow.failover and flow.hops:
            self._waiting[flow] = None

    def forget(self, flow: Flow) -> None:
        self._drop_detours(flow)
        self._waiting.pop(flow, None)

    def link_down(self, link: Link) -> None:
        for end in link.ends:
            for flow in self._users.get(end, ()):
                self.renew(flow)

    def retry(self) -> None:
        """There may be a way now round links that had none."""
        for flow, detours in self._detours.items():
            if not all(detours):
                self.renew(flow)

    def advance(self, now: float) -> None:
        """Call this only while no flow's path is broken."""
        if now < self._next_turn:
            return
        self._next_turn = now + _TURN_S
        count = min(1 + int(len(self._waiting) * _SHARE), _MAX_FLOWS_PER_TURN)
        ready = (flow for flow in self._waiting if flow.key not in self._rollout.unconfirmed)
        for flow in list(islice(ready, count)):
            del self._waiting[flow]
            self._protect(flow)
        if self._unreported and not self._waiting and not self._rollout.unfinished:
            self._unreported = False
            partly = sum(not all(detours) for detours in self._detours.values())
            log.info("failover: %d flows protected, %d only in part", len(self._detours), partly)

    def _protect(self, flow: Flow) -> None:
        path, spares = dict(self._rollout.path(flow.key)), {}
        detours = [
            detour if detour and self._has_room(flow, detour) else ()
            for detour in self._routes.detours(flow)
        ]
        for place, detour in zip(path, detours, strict=False):
            path[place] = replace(path[place], backup=detour[0].number if detour else None)
            spares.update(self._rules(flow, detour))
        self._unreported |= detours != self._detours.get(flow)
        self._drop_detours(flow)
        self._detours[flow] = detours
        for port in chain.from_iterable(detours):
            self._users.setdefault(port, {})[flow] = None
        self._rollout.aim(flow.key, path, {p: rule for p, rule in spares.items() if p not in path})

    def _drop_detours(self, flow: Flow) -> None:
        for port in set(chain.from_iterable(self._detours.pop(flow, ()))):
            del self._users[port][flow]

    def _has_room(self, flow: Flow, detour: Hops) -> bool:
        """The solver keeps detours off full switches, but cannot spare their two ends."""
        start, tables = detour[0].switch, self._tables
        held = self._rollout.expected(flow.key)
        new_rules = (place for place in self._rules(flow, detour) if place not in held)
        return (
            tables.takes_groups(start)
            and not (start in flow.refused_by and start in tables.closed)
            and not any(place.switch in tables.closed for place in new_rules)
        )

    def _rules(self, flow: Flow, detour: Hops) -> Rules:
        """A detour that rejoins the path ends in a place of the path; the caller drops it."""
        hops = (*detour[1:], flow.target) if detour else ()
        return path_rules(flow.key, self._topology.entries(detour), hops, by_port=True)
