"""Take over the flows that switches have rules for, and that the controller does not know.

Such rules are left by an earlier run, by another controller, or by a flow that was let go when one
of its switches lost its connection. They go on carrying packets until it is clear what they are:

- If they take the flow all the way, as its intent allows, it is adopted as it is.
- If they lead where a switch has yet to reconnect, it waits, for `reconnect_s` at most.
- If they break off, or its intent asks for more, it is rerouted, keeping the rules still of use.
- If it has no entry, or its hosts stay unknown, they are deleted. So are plain rules, once shared
  ones carry their flow.
"""

from collections import Counter, deque
from collections.abc import Callable
from functools import cache

from controller_apps._core.addresses import ALIAS, LABEL, is_group
from controller_apps._core.context import Context, log
from controller_apps._core.messages import Place, Port
from controller_apps._core.selector import Selector
from controller_apps._engine.flows import Flows
from controller_apps._engine.writer import Writer
from controller_apps._intents.intents import Intents
from controller_apps._rules.reader import Trail
from controller_apps._rules.slots import in_port, plain_place
from controller_apps._services.services import Services
from controller_apps._view.ports import Ports, Role
from controller_apps._view.view import View

_ROUND_S = 0.02
_FLOWS_PER_STEP = 200

# Plain rules are found by their flow, and labelled ones by their entry, which may match an alias.
Lead = Selector | Place


class Recovery:
    def __init__(
        self,
        context: Context,
        view: View,
        ports: Ports,
        services: Services,
        intents: Intents,
        writer: Writer,
        flows: Flows,
    ) -> None:
        self.adopt_stream: Callable[[Place], None] = lambda _: None
        self._context = context
        self._view = view
        self._ports = ports
        self._aliases, self._neighbours = services.aliases, services.gateway.neighbours
        self._intents = intents
        self._writer = writer
        self._tables, self._installer, self._reader = writer.tables, writer.installer, writer.reader
        self._flows = flows
        self._deadlines: dict[Lead, float] = {}
        self._entries_of: Counter[str] = Counter()
        self._round: deque[Lead] = deque()
        self._next_round = 0.0
        self._adopted = 0

    def awaits(self, flow: Selector) -> bool:
        """Whether this flow may be about to be adopted."""
        return flow in self._deadlines or flow.source in self._entries_of

    def notice(self, lead: Lead) -> None:
        if lead not in self._deadlines and self._is_stray(lead):
            self._deadlines[lead] = self._context.now + self._context.settings.reconnect_s
            if isinstance(lead, Place):
                self._entries_of[_matched(lead).source] += 1

    def sweep(self) -> None:
        """Find the flows that have become ours."""
        leads: list[Lead] = [*self._tables.families(Selector), *self._writer.strays.entries]
        for lead in leads:
            self.notice(lead)

    def advance(self) -> None:
        now = self._context.now
        if not self._round and now >= self._next_round:
            self._round.extend(self._deadlines)
            self._next_round = now + _ROUND_S
            for entry in (lead for lead in self._round if isinstance(lead, Place)):
                self._recall_alias(entry)
        unplugged = cache(self._view.topology.is_unplugged) if self._round else bool
        for _ in range(min(len(self._round), _FLOWS_PER_STEP)):
            lead = self._round.popleft()
            if not self._is_stray(lead) or self._settle(lead, unplugged):
                del self._deadlines[lead]
                if isinstance(lead, Place):
                    self._entries_of -= Counter([_matched(lead).source])
        if self._adopted and not self._deadlines:
            log.info("adopted %d flows from the rules in the switches", self._adopted)
            self._adopted = 0

    def _is_stray(self, lead: Lead) -> bool:
        if isinstance(lead, Place):
            is_unclaimed = lead in self._writer.strays.entries and not self._installer.owners(lead)
            return is_unclaimed and self._flows.owns(self._flow_of(lead))
        if lead in self._flows.all or lead in self._installer or not self._tables.places(lead):
            return False
        return self._flows.owns(lead)

    def _settle(self, lead: Lead, unplugged: Callable[[int], bool]) -> bool:
        """Say whether the flow is dealt with."""
        patient = self._context.now < self._deadlines[lead]
        if isinstance(lead, Place):
            return self._settle_labelled(lead, patient)
        source = self._view.hosts.port(lead.source)
        dead = source and source.switch not in self._tables and unplugged(source.switch)
        return self._settle_plain(lead, patient and not dead)

    def _settle_plain(self, flow: Selector, patient: bool) -> bool:
        source, target = map(self._view.hosts.port, flow[:2])
        if source is None or source.switch not in self._tables or target is None:
            return not patient and self._delete(flow)
        places = self._tables.places(flow)
        if patient and any(map(self._tables.pending, places)):
            return False
        entries = (plain_place(flow, source, by_port) for by_port in (True, False))
        entry = next((place for place in entries if place in places), None)
        if entry is None or source == target:
            return self._delete(flow)
        if self._intents.shares and self._intents.is_ordinary(flow):
            if self._flows.is_shared(flow):
                return self._delete(flow)
            if patient and self._reader.arrives(self._reader.trail(entry), flow.target):
                return False
        demands, trail = self._intents.intent(flow).demands, self._reader.trail(entry, live=False)
        # Plain rules pass no function, so they must not stay for a moment longer than need be.
        patient &= not (demands.functions or demands.refusal)
        if patient and self._is_unclear(trail, flow.target, entry.slot.match.in_port is not None):
            return False
        return self._adopt(flow, source, target, trail, plain=True)

    def _settle_labelled(self, entry: Place, patient: bool) -> bool:
        if patient and self._ports.on_probation:
            return False
        if is_group(_matched(entry).target):
            if is_clear := not (patient and self._ports.awaited):
                self.adopt_stream(entry)
            return is_clear
        flow, trail = self._flow_of(entry), self._reader.trail(entry, live=False)
        if (last := trail.exit) and not last.rule.sends[-1].source.startswith(LABEL):
            flow = flow._replace(target=last.target)
            self._aliases.found(last.target, last.leaves)
        has_backups = any(step.rule.fallback for step in trail.steps)
        if patient and self._is_unclear(trail, flow.target, has_backups):
            return False
        source, target = map(self._view.hosts.port, flow[:2])
        if not self._flows.owns(flow):
            return True
        self._installer.claim(flow, list(self._reader.labelled_places(entry)))
        if flow in self._flows.all:
            return True
        if flow.routed and flow.headers and (way := self._intents.way(flow.source, flow.headers)):
            self._neighbours.presume(way.next_hop, flow.target)
        if source is None or target is None or not self._intents.is_flow(flow):
            return self._delete(flow)
        if (source := flow.via or source) != in_port(entry):
            trail = Trail([], entry)
        return self._adopt(flow, source, target, trail, plain=False)

    def _is_unclear(self, trail: Trail, target: str, has_backups: bool) -> bool:
        """Whether the rules may be doing more than we can see yet."""
        if self._reader.arrives(trail, target):
            return has_backups and bool(
                self._ports.awaited
            )  # detours may cross switches yet to come
        if self._ports.on_probation:
            return True
        for step in trail.steps:
            if step.hop is None or not self._view.works(step.hop):
                far = step.hop.enters if step.hop else None
                if far and far.switch in self._tables and self._ports.role(far) is Role.DOWN:
                    return False
                return self._ports.may_revive(step.leaves) or step.leaves in self._view.segments
        return False

    def _adopt(self, flow: Selector, source: Port, target: Port, trail: Trail, plain: bool) -> bool:
        route = trail.route(source) if self._reader.arrives(trail, flow.target) else None
        self._flows.adopt(flow, source, target, route, plain)
        self._adopted += 1
        return True

    def _recall_alias(self, entry: Place) -> None:
        source, target, *_ = _matched(entry)
        if target.startswith(ALIAS) and self._tables.held(entry):
            self._aliases.inherit(source, target, in_port(entry))
            self._aliases.found(source, in_port(entry))

    def _flow_of(self, entry: Place) -> Selector:
        flow, rule = _matched(entry), self._tables.held(entry)
        if rule and rule.routes:
            flow = flow._replace(target=rule.sends[-1].target, routed=True)
        return self._view.hosts.through_port(flow, in_port(entry))

    def _delete(self, flow: Selector) -> bool:
        self._writer.erase(flow)
        return True


def _matched(entry: Place) -> Selector:
    match = entry.slot.match
    return Selector(match.eth_src or "", match.eth_dst or "", match.headers)
