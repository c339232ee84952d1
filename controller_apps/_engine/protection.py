"""Keep the flows that want failover supplied with detours.

Detours follow once a flow's path is confirmed, so they never delay a path.
"""

from collections.abc import Iterable, Sequence
from itertools import islice

from controller_apps._core.context import Context, log
from controller_apps._core.messages import Port
from controller_apps._engine.writer import Writer
from controller_apps._routing.ledger import Flow
from controller_apps._routing.route import Detour, Route
from controller_apps._routing.router import Router
from controller_apps._rules.compiler import is_plain

# Detours triple a flow's rules, so they trickle in: at each turn one flow and a share of the rest.
_TURN_S = 0.02
_SHARE = 1 / 40
_MAX_FLOWS_PER_TURN = 10


class Protection:
    def __init__(self, context: Context, writer: Writer, router: Router) -> None:
        self._context = context
        self._writer = writer
        self._router = router
        self._detours: dict[Flow, Sequence[Detour]] = {}
        self._users: dict[Port, dict[Flow, None]] = {}  # whose detours leave by each port
        self._waiting: dict[Flow, None] = {}
        self._unreported = False
        self._had_older_peers = False
        self._next_turn = 0.0

    def renew(self, flow: Flow) -> None:
        if flow.intent.failover and flow.route:
            self._waiting[flow] = None

    def renew_all(self) -> None:
        self._waiting.update(dict.fromkeys(self._detours))

    def forget(self, flow: Flow) -> None:
        if flow in self._detours:
            self._drop_detours(flow)
        self._waiting.pop(flow, None)

    def ports_down(self, ports: Iterable[Port]) -> None:
        for port in ports:
            for flow in self._users.get(port, ()):
                self.renew(flow)

    def retry(self) -> None:
        """There may be a way now round links that had none."""
        for flow, detours in self._detours.items():
            if not _are_complete(detours):
                self.renew(flow)

    def advance(self) -> None:
        """Call this only while no flow's path is broken."""
        if self._context.now < self._next_turn:
            return
        self._next_turn, installer = self._context.now + _TURN_S, self._writer.installer
        if self._had_older_peers != self._context.has_older_peers:
            self._had_older_peers = self._context.has_older_peers
            self.renew_all()
        count = min(1 + int(len(self._waiting) * _SHARE), _MAX_FLOWS_PER_TURN)
        ready = (flow for flow in self._waiting if flow.selector not in installer.unconfirmed)
        for flow in list(islice(ready, count)):
            del self._waiting[flow]
            self._protect(flow)
        if self._unreported and not self._waiting and not installer.unfinished:
            self._unreported = False
            partly = sum(not _are_complete(detours) for detours in self._detours.values())
            log.info("failover: %d flows protected, %d only in part", len(self._detours), partly)

    def _protect(self, flow: Flow) -> None:
        route = flow.route
        assert route
        detours = tuple(
            detour if self._can_lay(flow, route, detour) else Detour(detour.start, detour.end)
            for detour in self._router.detours(flow)
        )
        self._unreported |= detours != self._detours.get(flow)
        self._drop_detours(flow)
        self._detours[flow] = detours
        for port in _ports(detours):
            self._users.setdefault(port, {})[flow] = None
        self._writer.lay(flow, route._replace(detours=detours))

    def _drop_detours(self, flow: Flow) -> None:
        for port in _ports(self._detours.pop(flow, ())):
            del self._users[port][flow]

    def _can_lay(self, flow: Flow, route: Route, detour: Detour) -> bool:
        """The solver keeps detours off full switches, but cannot spare their two ends."""
        if not detour.ports or (self._had_older_peers and not is_plain(flow)):
            return False
        start, tables = detour.ports[0].switch, self._writer.tables
        return (
            tables.takes_groups(start)
            and not (start in flow.refused_by and start in tables.closed)
            and not self._writer.needs_room(flow, route._replace(detours=(detour,)))
        )


def _ports(detours: Iterable[Detour]) -> set[Port]:
    return {port for detour in detours for port in detour.ports}


def _are_complete(detours: Iterable[Detour]) -> bool:
    return all(detour.ports for detour in detours)
