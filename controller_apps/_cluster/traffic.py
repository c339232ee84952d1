"""Share the hosts, the flows and the blocks.

A host belongs to the master of its switch, and so do the flows that it sends. Hosts on legacy
switches, the flows that the plan steers, and blocks belong to the leader.
"""

from collections.abc import Sequence
from itertools import pairwise

from controller_apps._cluster import codec
from controller_apps._cluster import records as r
from controller_apps._cluster.store import Change, Store
from controller_apps._core.addresses import vlan_of
from controller_apps._core.messages import Port
from controller_apps._core.selector import Selector
from controller_apps._engine.controller import Controller
from controller_apps._engine.flows import Flows
from controller_apps._intents.intent import Reservation
from controller_apps._routing.ledger import Flow, rate_to_tell, volumes
from controller_apps._routing.route import Route
from controller_apps._rules.compiler import is_plain
from controller_apps._view.view import Hop


class SharedTraffic:
    def __init__(self, controller: Controller, store: Store) -> None:
        self.blocks: set[Selector] = set()
        self._controller = controller
        self._store = store
        self._hosts: dict[str, r.HostRecord] = {}
        self._misplaced: set[str] = set()  # by other settings, which gave their ports other VLANs
        self._flows: dict[Selector, tuple[str, r.FlowRecord]] = {}  # each with its kind of key
        self._new_hosts = controller.hosts.changes.follow()
        self._new_flows = controller.flows.ledger.changes.follow()

    def on_change(self, change: Change) -> None:
        if change.own:
            return
        if change.kind in r.HOSTS:
            self._on_host(change.name, change.record)
        elif change.kind in r.FLOWS:
            self._on_flow(codec.read_flow(change.name), change.kind, change.record)
        else:
            (self.blocks.add if change.record else self.blocks.discard)(
                codec.read_flow(change.name)
            )

    def publish(self) -> None:
        for mac in list(self._new_hosts):
            self._publish_host(mac)
        for flow in list(self._new_flows):
            self._publish_flow(flow)
        self._new_hosts.clear()
        self._new_flows.clear()
        if self._controller.context.leads:
            blocked = set(self._controller.intents.blocked)
            for pair in blocked ^ self.blocks:
                mark = r.Mark() if pair in blocked else None
                self._store.put(f"blocks/{codec.flow_name(pair)}", mark)
            self.blocks = blocked

    def sweep(self) -> None:
        """Find the flows that have become ours, and the records that their owners left behind."""
        flows = self._controller.flows
        self._controller.recovery.sweep()
        self._new_flows.update(filter(flows.owns, flows.foreign))
        self._misplaced.intersection_update(self._hosts)
        self._new_hosts.update(self._misplaced)

    def _on_host(self, mac: str, record: r.HostRecord | None) -> None:
        controller = self._controller
        self._misplaced.discard(mac)
        if record:
            self._hosts[mac] = record
            ports = tuple(map(Port._make, (record.port, *record.others)))
            if all(controller.context.vlans.carries(port, vlan_of(mac)) for port in ports):
                controller.presence.mirror(mac, ports, record.addresses, record.legacy)
            else:
                self._misplaced.add(mac)
        elif self._hosts.pop(mac, None) and controller.hosts.port(mac):
            controller.presence.forget(mac)
        self._new_hosts.discard(mac)

    def _on_flow(self, selector: Selector, kind: str, record: r.FlowRecord | None) -> None:
        if record:
            self._flows[selector] = kind, record
        elif selector in self._flows and self._flows[selector][0] == kind:
            del self._flows[selector]
        if selector in self._controller.flows.all:
            self._new_flows.add(selector)  # its last owner's word came late
        else:
            self._mirror(selector)
            self._new_flows.discard(selector)

    def _publish_host(self, mac: str) -> None:
        controller, before = self._controller, self._hosts.get(mac)
        hosts = controller.hosts
        port, others = hosts.port(mac), hosts.ports(mac)[1:]
        record = port and r.HostRecord(
            port, tuple(hosts.addresses(mac)), mac in hosts.legacy, others
        )
        if record == before or not (known := record or before):
            return
        had = (before.port, *before.others) if before and before.others else ()
        is_here = any(controller.tables.is_local(x[0]) for x in (known.port, *known.others, *had))
        if controller.context.leads if known.legacy else is_here:
            self._store.put(f"{r.HOSTS[bool(vlan_of(mac))]}/{mac}", record)
            self._hosts.pop(mac, None)
            self._hosts.update({mac: record} if record else {})
        elif before and (port, others) != (before.port, before.others):
            # What we may not tell the others, we must not go by. A host's place decides who owns
            # its flows, and we would delete, again and again, the rules that their owner lays.
            self._on_host(mac, before)

    def _publish_flow(self, selector: Selector) -> None:
        controller, before = self._controller, self._flows.get(selector)
        flow = controller.flows.all.get(selector)
        if flow is None and (
            controller.recovery.awaits(selector) or not controller.flows.owns(selector)
        ):
            # It has, or will have, another owner. Until that speaks, it keeps its capacity.
            self._mirror(selector)
            return
        now = _record(controller.flows, flow, before and before[1]) if flow else None
        if flow is None:
            controller.flows.mirror(selector, None)
        if now == before:
            return
        name = codec.flow_name(selector)
        if before:
            self._store.put(f"{before[0]}/{name}", None)
            del self._flows[selector]
        if now:
            self._store.put(f"{now[0]}/{name}", now[1])
            self._flows[selector] = now

    def _mirror(self, selector: Selector) -> None:
        """Every member has the same plan and orders, so a record need not repeat the intent."""
        controller = self._controller
        if selector not in self._flows:
            controller.flows.mirror(selector, None)
            return
        _, record = self._flows[selector]
        source, intent = Port(*record.source), controller.intents.intent(selector)
        booked = None
        if record.reserved_mbps is not None:
            booked = (intent.reservation or Reservation(0))._replace(mbps=record.reserved_mbps)
        route = self._route(source, record.hops)
        flow = Flow(
            selector,
            source,
            route.exit if route else source,
            intent._replace(reservation=booked),
            record.measured_mbps,
            refusal=record.refusal,
            installing=record.installing,
            home=self._route(source, record.home),
        )
        shares: dict[object, float] = {}
        volume, *later = volumes(flow)
        for hop in route.hops if route else ():
            if hop.function:
                volume = later.pop(0) if later else volume
            else:
                shares[hop.leaves] = shares.get(hop.leaves, 0.0) + volume
        controller.flows.mirror(selector, flow, route, shares)

    def _route(self, source: Port, records: Sequence[r.PortRecord]) -> Route | None:
        """Where a hop's far end is not known, the next hop still says which switch it is on."""
        view, ports = self._controller.view, list(map(Port._make, records))
        hops = (
            view.hop_from(leaves, "") or Hop(leaves, Port(after.switch, 0))
            for leaves, after in pairwise(ports)
        )
        return Route(source, tuple(hops), ports[-1]) if ports else None


def _record(
    flows: Flows, flow: Flow, before: r.FlowRecord | None
) -> tuple[str, r.FlowRecord] | None:
    if not (flow.route or flow.refusal):
        return None
    mbps = rate_to_tell(flow.measured_mbps, before.measured_mbps) if before else flow.measured_mbps
    hops, home = (tuple(route.ports) if route else () for route in (flow.route, flow.home))
    reserved_mbps = flow.reservation.mbps if flow.reservation else None
    state = flows.trouble(flow), not flows.is_installed(flow)
    record = r.FlowRecord(flow.source, hops, reserved_mbps, mbps, home, *state)
    return "flows" if is_plain(flow) and not vlan_of(flow.selector.source) else "routes", record
