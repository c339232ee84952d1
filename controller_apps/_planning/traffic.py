"""Follow what each node sends to each other, smoothed so that noise moves no plan.

The event loop must never wait for this, so flows are read as they change, and a few in each step.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from controller_apps._core.headers import EVERYTHING
from controller_apps._core.selector import Selector
from controller_apps._core.timing import Timers
from controller_apps._engine.controller import Controller
from controller_apps._engine.export import nodes_of
from controller_apps._intents.intents import with_vlan
from controller_apps._routing.ledger import FIRST_GUESS_MBPS, Flow
from netmodel import Match, Traffic

_FLOWS_PER_STEP = 100
_SMOOTHING_S = 3.0
_SENDING_MBPS = 0.005
_MEMORY_S = 600.0

Key = tuple[str, str, Match | None]
Path = tuple[int, ...]
# As of a time: the rate, the smoothed rate, the flows that send, when one last did, and the flows
# on each path. A plain tuple, since thousands are pickled for each solve.
Row = tuple[float, float, float, int, float, Mapping[Path, int]]


class _Share(NamedTuple):
    """One flow's part in a row."""

    key: Key
    mbps: float
    sends: bool
    path: Path


class TrafficWatch:
    """`flooding` has the nodes that have lately had a flood blocked."""

    def __init__(self) -> None:
        self.rows: dict[Key, Row] = {}
        self.flooding: Timers[str] = Timers()
        self._shares: dict[Selector, _Share] = {}
        self._unused: Timers[Key] = Timers()
        self._controller: Controller | None = None
        self._plan: object = None
        self._changed: set[Selector] = set()
        self._unread: list[Selector] = []

    @property
    def is_behind(self) -> bool:
        """A new plan may sort every flow differently."""
        return bool(self._unread)

    def advance(self, controller: Controller) -> None:
        now, flows = controller.context.now, controller.flows
        if controller is not self._controller or controller.intents.plan is not self._plan:
            if controller is not self._controller:
                self._changed = flows.ledger.changes.follow()
            self._controller, self._plan = controller, controller.intents.plan
            self._unread = [*self._shares.keys() | flows.all.keys() | flows.foreign.keys()]
        for waiting in (self._unread, self._changed):
            for selector in [waiting.pop() for _ in range(min(len(waiting), _FLOWS_PER_STEP))]:
                flow = flows.all.get(selector) or flows.foreign.get(selector)
                self._read(selector, self._share(controller, flow) if flow else None, now)
        for key in self._unused.pop_due(now):
            del self.rows[key]
        self.flooding.pop_due(now)

    def _share(self, controller: Controller, flow: Flow) -> _Share | None:
        source, target = nodes_of(controller, flow)
        if flow.selector.pair in controller.intents.blocked:
            self.flooding.set(source, controller.context.now + _MEMORY_S)
            return None
        if source == target or flow.route is None:
            return None
        key, mbps = (source, target, _planned_match(controller, flow)), flow.rate_mbps
        known_mbps = 0.0 if mbps == FIRST_GUESS_MBPS else mbps
        return _Share(key, known_mbps, mbps > _SENDING_MBPS, tuple(flow.route.switches))

    def _read(self, selector: Selector, new: _Share | None, now: float) -> None:
        old = self._shares.pop(selector, None)
        if new:
            self._shares[selector] = new
        for share, sign in ((new, 1), (old, -1)) if new != old else ():
            if share:
                self._add(share, sign, now)

    def _add(self, share: _Share, sign: int, now: float) -> None:
        row = self.rows.get(share.key) or (now, 0.0, 0.0, 0, -math.inf, {})
        _, mbps, _, senders, sent_at, before = row
        paths = {**before, share.path: before.get(share.path, 0) + sign}
        if not paths[share.path]:
            del paths[share.path]
        mbps = max(0.0, mbps + sign * share.mbps) if paths else 0.0
        sent_at, senders = now if senders else sent_at, senders + sign * share.sends
        self.rows[share.key] = now, mbps, _smoothed(row, now), senders, sent_at, paths
        if paths:
            self._unused.cancel(share.key)
        else:
            self._unused.set(share.key, now + _MEMORY_S)


def as_traffic(
    rows: Sequence[tuple[Key, Row]], names: Mapping[int, str], now: float
) -> Iterator[Traffic]:
    for (source, target, match), row in rows:
        *_, senders, sent_at, paths = row
        named = {tuple(names.get(x, "") for x in path): flows for path, flows in paths.items()}
        yield Traffic(
            source, target, _smoothed(row, now), match, named, 0.0 if senders else now - sent_at
        )


def _smoothed(row: Row, now: float) -> float:
    at, mbps, smoothed_mbps, *_ = row
    return mbps + (smoothed_mbps - mbps) * math.exp((at - now) / _SMOOTHING_S)


def _planned_match(controller: Controller, flow: Flow) -> Match | None:
    """That of the chain, or else of the rate, that takes a flow."""
    plan, selector, node = controller.intents.plan, flow.selector, controller.intents.node
    headers = with_vlan(selector)
    for choices in (plan.chains, plan.rates) if plan and headers != EVERYTHING else ():
        choice = choices.get((node(selector.source), node(selector.target)))
        if choice and (found := choice.best(headers)):
            return found.match
    return None
