"""Keep a survey of the live network up to date, and know when it can be planned on."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from controller_apps._cluster.mastership import Mastership
from controller_apps._engine.controller import Controller
from controller_apps._intents.proposals import digest
from controller_apps._planning.parts import survey_parts
from controller_apps._planning.traffic import Key, Row, TrafficWatch, as_traffic
from controller_apps._planning.trust import Trust
from netmodel import Network, Part, Plan, Survey
from netmodel.shared import link_parts

# One failure arrives as several events, and a network without a plan has no list of its parts.
_SETTLE_S, _SETTLE_UNPLANNED_S = 0.3, 2.0
_LEAST_PATIENCE_S = 3.0
_REFRESH_S, _MENDING_S = 2.0, 0.1


class Snapshot(NamedTuple):
    """A survey whose traffic has yet to be worked out, which another process can do."""

    parts: Survey
    rows: Sequence[tuple[Key, Row]]
    names: Mapping[int, str]
    now: float

    def survey(self) -> Survey:
        network, traffic = self.parts.plan.network, as_traffic(self.rows, self.names, self.now)
        known = (x for x in traffic if x.source in network and x.target in network)
        return replace(self.parts, traffic=tuple(known))


class Surveyor:
    """`network` is a digest of the parts and their failures. Traffic and delays are not in it."""

    def __init__(self) -> None:
        self.network = ""
        self.trust = Trust()
        self._traffic = TrafficWatch()
        self._found = self._trusted = Survey(Plan(Network((), ())))
        self._shunned: frozenset[Part] = frozenset()
        self._watcher: tuple[object, ...] = ()
        self._version: object = None
        self._due_at = self._changed_at = -math.inf
        self._is_behind = True
        self._started_at = math.inf

    def advance(
        self, controller: Controller, mastership: Mastership | None, trust_s: float, *, exact: bool
    ) -> None:
        """Unless it must be `exact`, it looks at a failure only when the flows have been mended."""
        now, members = controller.context.now, mastership.members if mastership else {}
        self._started_at = min(self._started_at, now)
        if (watcher := (controller, controller.context.leads)) != self._watcher:
            # Only the leader probes functions, and a new logic has to find everything again.
            self.trust.wait_anew(is_blind=controller not in self._watcher)
            self._watcher, self._version = watcher, None
        drained, plan = frozenset(controller.orders.drained), controller.intents.plan
        version = plan, controller.view.version, drained, dict(members)
        if version != self._version:
            self._version, self._due_at = version, min(self._due_at, now + _MENDING_S)
            self._is_behind = True
        is_new = now >= self._due_at or (exact and self._is_behind)
        if is_new:
            self._due_at, self._is_behind = now + _REFRESH_S, False
            self._found = survey_parts(controller, _reach(controller, mastership))
            self.trust.hear(_parts(self._found), self._found.failed, now)
        shunned = self.trust.shunned(now, trust_s)
        if is_new or shunned != self._shunned:
            self._shunned, self._trusted = shunned, self._found.without(shunned)
            if (network := _digest(self._trusted)) != self.network:
                self.network, self._changed_at = network, now
        self._traffic.advance(controller)

    def is_settled(self, controller: Controller) -> bool:
        context = controller.context
        wait_s = _SETTLE_S if controller.intents.plan else _SETTLE_UNPLANNED_S
        patience_s = max(_LEAST_PATIENCE_S, context.settings.reconnect_s)
        if self._is_behind or self._traffic.is_behind or self.trust.awaits(context.now, patience_s):
            return False
        return context.now >= self._changed_at + wait_s and bool(self._found.switches)

    def snapshot(self, controller: Controller, mastership: Mastership | None) -> Snapshot:
        now, network = controller.context.now, self._trusted.plan.network
        node, holders = controller.intents.switch_node, mastership.holders if mastership else {}
        names = {switch: node(switch) for switch in controller.topology.switches}
        survey = replace(
            self._trusted,
            masters={node(switch): name for switch, (name, _) in holders.items()},
            requests={x: controller.measures.requests.get(k, 0.0) for k, x in names.items()},
            flooding=frozenset(x for x in self._traffic.flooding if x in network),
            watched_s=now - self._started_at,
        )
        return Snapshot(survey, list(self._traffic.rows.items()), names, now)


def _reach(controller: Controller, mastership: Mastership | None) -> Mapping[str, frozenset[str]]:
    members = mastership.members if mastership else {}
    return {k: frozenset(map(controller.intents.switch_node, x.ranks)) for k, x in members.items()}


def _parts(survey: Survey) -> Iterator[Part]:
    yield from link_parts(survey.plan.network)
    yield from (Part("switch", (name,)) for name in survey.switches)
    yield from (Part("member", (name,)) for name in survey.members)
    yield from (Part("function", (name, x)) for name, at in survey.functions.items() for x in at)


def _digest(survey: Survey) -> str:
    network = survey.plan.network
    dead = {part.names[0] for part in survey.failed if part.kind == "switch"}
    links = zip(link_parts(network), survey.links, strict=True)
    facts = (
        sorted(node.id for node in network.nodes),
        sorted((k, *map(float, x.capacities_mbps)) for k, x in links if k not in survey.failed),
        sorted(survey.failed),
        sorted(survey.switches - dead),
        survey.segments,
        sorted(survey.functions.items()),
        sorted((name, sorted(reach - dead)) for name, reach in survey.members.items()),
    )
    return digest(repr(facts))
