"""Sort packets into flows, and say what each flow should get.

Matches may overlap. A packet's flow is the overlap of all the matches that it fits, so every packet
of a flow fits the same ones, and the most specific of each kind decides for the whole flow.
"""

import math
from collections import defaultdict
from collections.abc import Iterable

from controller_apps._core.context import Context
from controller_apps._core.frames import Frame
from controller_apps._core.headers import EVERYTHING, Headers, read_headers
from controller_apps._core.messages import Port
from controller_apps._core.selector import Selector
from controller_apps._core.timing import Timers
from controller_apps._intents.intent import Demands, Intent, Limit, Reservation
from controller_apps._intents.matches import Choice
from controller_apps._intents.orders import FlowName, Orders, has_wishes
from controller_apps._intents.plan import Pair, Planned, RunningPlan
from controller_apps._view.view import View

_UNPLANNED: Choice[Planned] = Choice()
_IP = Headers(4), Headers(6)


class Intents:
    """`blocked` has the pairs of hosts whose floods are being held off.

    `shared_targets` are the hosts that some switch has a shared rule for.
    """

    def __init__(self, context: Context, view: View) -> None:
        self.plan: RunningPlan | None = None
        self.needs_labels = False
        self.shares = context.settings.forwarding == "shared"
        self.shared_targets: set[str] = set()
        self.orders = Orders(context)
        self.blocked: Timers[Selector] = Timers()
        self._context = context
        self._view = view
        context.planned_names = lambda: self.plan.nodes if self.plan else {}
        settings = self._settings = context.settings
        self._by_connection = settings.granularity == "connections"
        mbps = settings.flow_rate_mbps
        reservation = None if mbps is None else Reservation(mbps)
        self._usual = Intent(reservation=reservation, failover=settings.failover)

    @property
    def hybrid(self) -> bool:
        """Whether the plan has legacy switches, or the live network shows some."""
        return bool(self._view.segments.legacy or (self.plan and self.plan.hybrid))

    def node(self, mac: str) -> str | None:
        """The plan's node for a host."""
        if self.plan is None:
            return None
        if mac in self._view.hosts.legacy:
            return self.plan.homes.get(mac)
        port = self._view.hosts.port(mac)
        return self.plan.nodes.get(port.switch) if port else None

    def switch_node(self, switch: int) -> str:
        """The plan's node for a switch, or else a name that no other switch has."""
        return (self.plan and self.plan.nodes.get(switch)) or self._context.unique_name(switch)

    def steers(self, flow: Selector) -> bool:
        """Whether the plan, or a legacy segment, has a say in any packet between these hosts."""
        if (plan := self.plan) is None:
            return self.hybrid
        ends = self._ends(flow)
        return self.hybrid or ends in plan.chains or ends in plan.rates or plan.is_guarded(*ends)

    def is_guarded(self, target: str) -> bool:
        """Whether all that comes to a host from other nodes should pass a sensor."""
        return self.plan is not None and self.plan.is_guarded(None, self.node(target))

    def is_ordinary(self, flow: Selector) -> bool:
        """Whether nothing names a flow, so that shared rules may carry it."""
        pair, headers, plan = flow.pair, flow.headers or EVERYTHING, self.plan
        if pair in self.blocked or not self._view.hosts.legacy.isdisjoint(pair[:2]):
            return False
        if (named := self.orders.by_pair.get(pair)) and has_wishes(named.best(headers)):
            return False
        if plan is None:
            return True
        ends = self._ends(pair)
        choices = plan.chains.get(ends, _UNPLANNED), plan.rates.get(ends, _UNPLANNED)
        return not (plan.is_guarded(*ends) or any(choice.best(headers) for choice in choices))

    def set_apart(self, target: str) -> dict[int, set[tuple[str | None, Headers]]]:
        """By their first switch, the packets for a host that are not ordinary, guarded ones aside.

        Each kind has its source, or None if it is from any host there.
        """
        hosts = self._view.hosts
        found: dict[int, set[tuple[str | None, Headers]]] = defaultdict(set)
        steered = self.plan.steered_to.get(self.node(target), ()) if self.plan else ()
        for switch, headers in steered:
            found[switch].add((None, headers))
        named: list[tuple[str, Headers]] = [
            (mac, headers) for switch, headers in steered for mac in hosts.bonded_at(switch)
        ]
        if self.is_guarded(target) and (home := hosts.port(target)):
            named += ((mac, EVERYTHING) for mac in hosts.also_at(home.switch))
        named += ((pair.source, EVERYTHING) for pair in self.blocked if pair.target == target)
        for source in self.orders.sources.get(target, ()):
            choice = self.orders.by_pair[Selector(source, target)]
            named += ((source, x) for x in choice.headers if has_wishes(choice.best(x)))
        for source, headers in named:
            for port in () if source in hosts.legacy else hosts.ports(source):
                found[port.switch].add((source, headers))
        return dict(found)

    def classify(self, source: str, target: str, packet: bytes | Headers) -> Selector:
        """The flow of a frame, or of any packet with these headers."""
        pair = Selector(source, target)
        matches, splits = self._matches(pair), self._splits(pair)
        if not (matches or splits):
            return pair
        headers = packet if isinstance(packet, Headers) else read_headers(packet)
        found = EVERYTHING
        if splits and headers.protocol is not None:
            found = headers._replace(source_ip=None, target_ip=None, vlan=None, dscp=None)
        for match in matches:
            if match.covers(headers):
                found = found.within(match) or found
        return pair if found == EVERYTHING else Selector(source, target, found)

    def flow_of(self, port: Port, frame: Frame) -> Selector:
        selector = self.classify(frame.source, frame.target, frame.data)
        return self._view.hosts.through_port(selector, port)

    def is_flow(self, selector: Selector) -> bool:
        """False for one that an earlier plan, order or bond set apart, and that none does now."""
        source, target, headers, via = selector
        if via and via not in self._view.hosts.ports(source)[1:]:
            return False
        return headers is None or self.classify(source, target, headers).headers == headers

    def intent(self, flow: Selector) -> Intent:
        pair, headers, intent = flow.pair, flow.headers or EVERYTHING, self._usual
        if self.plan:
            intent = self._with_plan(intent, self.plan, pair, headers)
        # Plain rules and shared ones would mix on a flow's way, and could make a loop.
        beside_shared = self.shares or flow.target in self.shared_targets
        if self.needs_labels or beside_shared or self._view.segments.legacy:
            intent = intent._replace(labelled=True)
        named = self.orders.by_pair.get(pair)
        if named and (given := named.best(headers)):
            intent = intent._replace(kept=given.keep)
            if given.failover is not None:
                intent = intent._replace(failover=given.failover)
            if given.rate_mbps is not None:
                pool = FlowName.of(given) if self._matches(pair) else None
                intent = intent._replace(reservation=Reservation(given.rate_mbps, pool))
        if pair in self.blocked:
            intent = self._with_block(intent, pair)
        others = [*self._matches(pair), *(_IP if self._splits(pair) else ())]
        return intent._replace(exceptions=_exceptions(headers, others)) if others else intent

    def _with_plan(
        self, intent: Intent, plan: RunningPlan, pair: Selector, headers: Headers
    ) -> Intent:
        """A chain chooses the route and the booking, and a rate sets the limit."""
        ends = self._ends(pair)
        chain = plan.chains.get(ends, _UNPLANNED).best(headers)
        rate = plan.rates.get(ends, _UNPLANNED).best(headers)
        demands, reservation, *_ = chain or rate or Planned(Demands())
        if guarded := plan.is_guarded(*ends):
            demands = demands._replace(sensors=plan.sensors)
        return intent._replace(
            demands=demands,
            reservation=reservation or intent.reservation,
            limit=rate.limit if rate else None,
            planned=bool(chain or rate or guarded or self.hybrid),
        )

    def _with_block(self, intent: Intent, pair: Selector) -> Intent:
        if mbps := self._settings.floods.meter_mbps:
            mbps = min(mbps, intent.limit.mbps if intent.limit else math.inf)
            return intent._replace(limit=Limit(mbps, pair))
        return intent._replace(demands=Demands(refusal="it is blocked as a flood"))

    def _ends(self, flow: Selector) -> Pair:
        return self.node(flow.source), self.node(flow.target)

    def _matches(self, pair: Selector) -> list[Headers]:
        """Those that set some of a pair's packets apart from the rest."""
        named = self.orders.by_pair.get(pair)
        found = named.headers if named else []
        if plan := self.plan:
            ends = self._ends(pair)
            chains, rates = plan.chains.get(ends, _UNPLANNED), plan.rates.get(ends, _UNPLANNED)
            found = found + chains.headers + rates.headers
        return found and [headers for headers in found if headers != EVERYTHING]

    def _splits(self, pair: Selector) -> bool:
        """Flows that an operator has named stay whole, or they could not be kept or booked."""
        return self._by_connection and pair not in self.orders.by_pair


def _exceptions(headers: Headers, matches: Iterable[Headers]) -> tuple[Headers, ...]:
    overlaps = dict.fromkeys(filter(None, map(headers.within, matches)))
    overlaps.pop(headers, None)
    return tuple(x for x in overlaps if not any(y != x and y.covers(x) for y in overlaps))
