"""Sort packets into flows, and say what each flow should get.

Matches may overlap. A packet's flow is the overlap of all the matches that it fits, so every packet
of a flow fits the same ones, and the most specific of each kind decides for the whole flow.
"""

import math
from collections import defaultdict
from collections.abc import Iterable
from ipaddress import ip_network
from itertools import product

from controller_apps._core.addresses import bare, beside, is_gateway, vlan_of
from controller_apps._core.context import Context
from controller_apps._core.frames import Frame
from controller_apps._core.headers import EVERYTHING, Headers, read_headers
from controller_apps._core.messages import Port
from controller_apps._core.selector import Selector
from controller_apps._core.timing import Timers
from controller_apps._intents.access import Access
from controller_apps._intents.gateways import Gateways, Way
from controller_apps._intents.intent import Demands, Intent, Limit, Reservation
from controller_apps._intents.matches import Choice, to_headers
from controller_apps._intents.orders import FlowName, Orders, has_wishes
from controller_apps._intents.plan import Pair, Planned, RunningPlan
from controller_apps._view.view import View
from netmodel.shared import FlowSettings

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
        self.access = Access(context.settings.access)
        self.gateways = Gateways(context.settings)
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
            return self.plan.home(mac)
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
        pair, headers, plan = flow.pair, with_vlan(flow), self.plan
        if flow.routed or pair in self.blocked or not self._view.hosts.legacy.isdisjoint(pair[:2]):
            return False
        if (named := self._named(pair)) and has_wishes(named.best(headers)):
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
        planned = self.plan.steered_to.get(self.node(target), ()) if self.plan else ()
        steered = [(x, own) for x, headers in planned for own in self._for_host(target, [headers])]
        for switch, headers in steered:
            found[switch].add((None, headers))
        named: list[tuple[str, Headers]] = [
            (mac, headers) for switch, headers in steered for mac in hosts.bonded_at(switch)
        ]
        if self.is_guarded(target) and (home := hosts.port(target)):
            named += ((mac, EVERYTHING) for mac in hosts.also_at(home.switch))
        named += ((pair.source, EVERYTHING) for pair in self.blocked if pair.target == target)
        for mac in self.orders.sources.get(bare(target), ()):
            choice, source = self.orders.by_pair[Selector(mac, bare(target))], beside(target, mac)
            wished = (x for x in choice.headers if has_wishes(choice.best(x)))
            named += ((source, x) for x in self._for_host(target, wished))
        for source, headers in named:
            for port in () if source in hosts.legacy else hosts.ports(source):
                found[port.switch].add((source, headers))
        return dict(found)

    def classify(
        self, source: str, target: str, packet: bytes | Headers, *, routed: bool = False
    ) -> Selector:
        """The flow of a frame, or of any packet with these headers.

        One for the gateway is `routed` to its next hop, if that is known.
        """
        pair, routed = Selector(source, target), routed or is_gateway(target)
        if not (routed or self._matches(pair) or self._splits(pair)):
            return pair
        headers = packet if isinstance(packet, Headers) else read_headers(packet)
        found = EVERYTHING
        if routed:
            if (way := self.way(source, headers)) is None or not (target := self.owner(way) or ""):
                return pair
            pair, found = Selector(source, target), Headers(headers.version, target_ip=way.block)
        if self._splits(pair) and headers.protocol is not None:
            found = Headers(*headers[:2], None, found.target_ip, *headers[4:6])
        for match in self._matches(pair):
            if match.covers(headers):
                found = found.within(match) or found
        return pair if found == EVERYTHING else Selector(source, target, found, routed=routed)

    def way(self, source: str, headers: Headers) -> Way | None:
        """Where the gateway sends a host's packets."""
        if headers.target_ip is None or not self.gateways.subnets(vlan_of(source), headers.version):
            return None
        return self.gateways.way(headers.target_ip.network_address.packed)

    def owner(self, way: Way) -> str | None:
        return self._view.hosts.owner(way.next_hop.address, way.next_hop.vlan)

    def selectors(self, name: FlowName) -> list[Selector]:
        """Users name hosts by MAC address, so a name stands for their flows in every VLAN.

        Between two VLANs those are the routed ones to the target's own addresses.
        """
        if not self._context.vlans.is_on:
            return name.selectors
        hosts, found = self._view.hosts, list[Selector]()
        for source, target in product(hosts.called(name.source), hosts.called(name.target)):
            parts = self._for_host(source, to_headers(name.match))
            if vlan_of(source) == vlan_of(target):
                found += (Selector(source, target, x if x != EVERYTHING else None) for x in parts)
                continue
            for address, part in product(map(ip_network, hosts.addresses(target)), parts):
                if headers := part.within(Headers(address.version, target_ip=address)):
                    found.append(Selector(source, target, headers, routed=True))
        return [x for x in found if not x.routed or self.is_flow(x)]

    def flow_of(self, port: Port, frame: Frame) -> Selector:
        selector = self.classify(frame.source, frame.target, frame.data)
        return self._view.hosts.through_port(selector, port)

    def is_flow(self, selector: Selector) -> bool:
        """False for one that an earlier plan, order, route or bond set apart, and none does now."""
        source, target, headers, via, routed = selector
        if via and via not in self._view.hosts.ports(source)[1:]:
            return False
        whole = Selector(source, target, headers, routed=routed)
        return headers is None or self.classify(source, target, headers, routed=routed) == whole

    def intent(self, flow: Selector) -> Intent:
        pair, headers, intent = flow.pair, with_vlan(flow), self._usual
        if self.plan:
            intent = self._with_plan(intent, self.plan, pair, headers)
        # Plain rules and shared ones would mix on a flow's way, and could make a loop.
        beside_shared = self.shares or flow.target in self.shared_targets
        if self.needs_labels or beside_shared or self._view.segments.legacy:
            intent = intent._replace(labelled=True)
        named = self._named(pair)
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
        exceptions = _exceptions(flow.headers or EVERYTHING, others) if others else ()
        return intent._replace(exceptions=exceptions) if exceptions else intent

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
        named = self._named(pair)
        found = named.headers if named else []
        if plan := self.plan:
            ends = self._ends(pair)
            chains, rates = plan.chains.get(ends, _UNPLANNED), plan.rates.get(ends, _UNPLANNED)
            found = found + chains.headers + rates.headers
        return found and [x for x in self._for_host(pair.source, found) if x != EVERYTHING]

    def _for_host(self, mac: str, matches: Iterable[Headers]) -> list[Headers]:
        """Where there are VLANs, a host's address says which it is in, and its flows need not."""
        if not self._context.vlans.is_on:
            return list(matches)
        return [x._replace(vlan=None) for x in matches if x.vlan in (None, vlan_of(mac))]

    def _named(self, pair: Selector) -> Choice[FlowSettings] | None:
        by_pair = self.orders.by_pair
        return by_pair.get(Selector(bare(pair.source), bare(pair.target))) if by_pair else None

    def _splits(self, pair: Selector) -> bool:
        """Flows that an operator has named stay whole, or they could not be kept or booked."""
        return self._by_connection and self._named(pair) is None


def with_vlan(flow: Selector) -> Headers:
    """What a user's match is held against."""
    headers, vlan = flow.headers or EVERYTHING, vlan_of(flow.source)
    return headers._replace(vlan=vlan) if vlan else headers


def _exceptions(headers: Headers, matches: Iterable[Headers]) -> tuple[Headers, ...]:
    overlaps = dict.fromkeys(filter(None, map(headers.within, matches)))
    overlaps.pop(headers, None)
    return tuple(x for x in overlaps if not any(y != x and y.covers(x) for y in overlaps))
