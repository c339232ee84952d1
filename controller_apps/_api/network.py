"""Operations on the network as a whole: its state, its switches and links, and its plan."""

import math
import time
from collections import Counter, defaultdict
from functools import cache
from importlib.metadata import version
from ipaddress import ip_address
from itertools import islice

from controller_apps._api import shapes
from controller_apps._api.live import Live, Refusal
from controller_apps._api.names import selectors
from controller_apps._core.addresses import bare, vlan_of
from controller_apps._core.context import NOTABLE, log
from controller_apps._core.messages import Port
from controller_apps._engine.export import live_network
from controller_apps._engine.trace import statuses, trees_using, users
from controller_apps._view.listeners import ROUTER
from netmodel import Network, Plan

_version = cache(version)


def health(live: Live) -> shapes.Health:
    """Whether the controller can do its work. If not, the status is 503."""
    return shapes.Health(live.problem is None, live.problem)


def status(live: Live) -> shapes.Status:
    """Count what the controller knows."""
    controller = live.controller
    topology, flows = controller.topology, controller.flows
    counts = statuses(controller, selectors(live))
    return shapes.Status(
        version=_version("signalbox"),
        framework=live.framework,
        uptime_s=round(time.monotonic() - live.started, 1),
        healthy=live.problem is None,
        problem=live.problem,
        switches=len(topology.switches),
        switches_down=len(live.known_switches()) - len(topology.switches),
        links=len(topology.links),
        links_down=len(topology.cables) // 2 - len(topology.links),
        hosts=len(controller.hosts),
        flows=len(flows.all.keys() | flows.foreign.keys()),
        flows_refused=len(flows.refused) + sum(x.route is None for x in flows.foreign.values()),
        drains=len(controller.orders.drained),
        plan=_plan_state(live),
        cluster=_cluster(live),
        flows_installing=counts["installing"],
        flows_failed=counts["failed"],
        forwarding=live.settings.forwarding,
        shared_hosts=len(controller.intents.shared_targets),
        streams=len(controller.writer.strays.streams),
        switches_closed=len(live.closed),
        access_rules=len(live.settings.access),
        vlans=len(live.settings.vlans),
        routes=len(live.settings.routes),
    )


def topology(live: Live) -> shapes.Topology:
    """List the switches and links, with their load."""
    controller, name = live.controller, live.name
    ledger, drained = controller.flows.ledger, controller.orders.drained
    links = [
        shapes.Link(
            source=name(a.switch),
            source_port=a.number,
            target=name(b.switch),
            target_port=b.number,
            up=controller.topology.is_usable(a),
            drained=a in drained or b in drained,
            capacity_mbps=controller.flows.router.capacity_mbps(a),
            load_mbps=(round(ledger.load_mbps(a), 6), round(ledger.load_mbps(b), 6)),
            flows=(ledger.flows_on(a), ledger.flows_on(b)),
            booked_mbps=(round(ledger.reserved_mbps(a), 6), round(ledger.reserved_mbps(b), 6)),
        )
        for a, b in sorted({link.ends for link in controller.topology.cables.values()})
    ]
    segments = controller.view.segments.borders()
    return shapes.Topology(
        _switches(live), links, [sorted({name(port.switch) for port in x}) for x in segments]
    )


def network(live: Live) -> Network:
    """Give the network that works now, with the measured demands, as a network file."""
    if not live.controller.topology.switches:
        raise Refusal(404, "no switch has connected to the controller")
    return live_network(live.controller)


def hosts(live: Live, query: shapes.Page) -> shapes.Hosts:
    """List the hosts, and where they are."""
    known = live.controller.hosts
    page = [
        shapes.Host(
            bare(mac),
            live.name(port.switch),
            port.number,
            [str(ip_address(x)) for x in addresses],
            [live.port_name(other) for other in known.ports(mac)[1:]],
            vlan_of(mac),
        )
        for mac in islice(known, query.offset, query.offset + query.limit)
        for port, addresses in [(known.port(mac), known.addresses(mac))]
        if port
    ]
    return shapes.Hosts(len(known), page)


def multicast(live: Live) -> shapes.Multicast:
    """List the groups that hosts have joined, or send streams to."""
    listeners, senders = live.controller.view.listeners, defaultdict(set)
    for entry in live.controller.writer.strays.streams:
        senders[entry.slot.match.eth_dst or ""].add(entry.slot.match.eth_src or "")

    def ports(group: str) -> list[str]:
        return [live.port_name(port) for port in sorted(listeners.of(group))]

    groups = sorted({*listeners.groups, *senders} - {ROUTER})
    return shapes.Multicast(
        [
            shapes.Group(bare(x), ports(x), sorted(map(bare, senders[x])), vlan_of(x))
            for x in groups
        ],
        ports(ROUTER),
    )


def alerts(live: Live, query: shapes.AlertQuery) -> shapes.Alerts:
    """List the latest failures, refusals and warnings, oldest first."""
    return shapes.Alerts([alert for alert in live.alerts.recent if alert.id > query.after])


def drains(live: Live) -> shapes.Drains:
    """List what is drained, and how many flows still use it. A tree counts as one."""
    controller, found = live.controller, []
    for what in controller.orders.drained:
        flows = len(users(controller, what)) + trees_using(controller, what)
        if isinstance(what, Port):
            far = controller.topology.beyond(what)
            neighbour = live.name(far.switch) if far else None
            found.append(shapes.Drain(live.name(what.switch), what.number, neighbour, flows))
        else:
            found.append(shapes.Drain(live.name(what), None, None, flows))
    return shapes.Drains(sorted(found, key=lambda drain: (drain.switch, drain.port or 0)))


def drain_switch(live: Live, switch: str) -> shapes.Drains:
    """Move the flows that pass through a switch away, without loss."""
    live.controller.orders.drain(live.switch(switch), True)
    return drains(live)


def restore_switch(live: Live, switch: str) -> shapes.Drains:
    """Let flows pass through a switch again."""
    live.controller.orders.drain(live.switch(switch), False)
    return drains(live)


def drain_link(live: Live, switch: str, neighbour: str, query: shapes.Parallel) -> shapes.Drains:
    """Move the flows that cross a link away, without loss."""
    for near, far in _cables(live, switch, neighbour, query.port):
        if far not in live.controller.orders.drained:
            live.controller.orders.drain(near, True)
    return drains(live)


def restore_link(live: Live, switch: str, neighbour: str, query: shapes.Parallel) -> shapes.Drains:
    """Let flows cross a link again."""
    for ends in _cables(live, switch, neighbour, query.port):
        for end in filter(None, ends):
            live.controller.orders.drain(end, False)
    return drains(live)


def plan(live: Live) -> Plan:
    """Give the plan that runs, as a plan file."""
    if (running := live.controller.intents.plan) is None:
        raise Refusal(404, "the controller runs no plan")
    return running.plan


def apply_plan(live: Live, body: Plan) -> shapes.Status:
    """Run another plan, without loss. One that is refused changes nothing."""
    live.desk.run(body)
    log.info("applied the plan that came over HTTP", extra=NOTABLE)
    return status(live)


def _switches(live: Live) -> list[shapes.Switch]:
    controller, found = live.controller, []
    places: dict[int, tuple[float | None, float | None]]
    places = {x.dpid: (x.lat, x.lon) for x in live.settings.switches if x.lat is not None}
    if running := controller.intents.plan:
        nodes, dpids = running.plan.network.nodes, running.dpids
        places = {dpids[x.id]: (x.lat, x.lon) for x in nodes if x.id in dpids} | places
    for switch in live.known_switches():
        up = switch in controller.tables
        room = min(controller.tables.room(switch).values(), default=math.inf)
        lat, lon = places.get(switch, (None, None))
        found.append(
            shapes.Switch(
                name=live.name(switch),
                dpid=f"{switch:016x}",
                up=up,
                drained=switch in controller.orders.drained,
                rules=controller.tables.count(switch) if up else 0,
                rule_ms=controller.speeds.rule_ms(switch) if up else None,
                master=live.lease.mastership.master(switch) if live.lease else None,
                lat=lat,
                lon=lon,
                free_rules=None if math.isinf(room) else max(0, int(room)),
                closed=up and switch in controller.hits.closed,
            )
        )
    return found


def _cables(
    live: Live, switch: str, neighbour: str, number: int | None
) -> list[tuple[Port, Port | None]]:
    """A drained port counts although its cable has gone, or it could never be restored."""
    topology, near, far = live.controller.topology, live.switch(switch), live.switch(neighbour)
    ports = {*topology.cables, *(x for x in live.controller.orders.drained if isinstance(x, Port))}
    ends = ((x, topology.beyond(x)) for x in ports if x.switch == near)
    found = [
        (a, b)
        for a, b in ends
        if (number in (None, a.number) and b.switch == far if b else number == a.number)
    ]
    if not found:
        where = f" on port {number}" if number else ""
        raise Refusal(404, f'no link joins "{switch}" and "{neighbour}"{where}')
    return found


def _plan_state(live: Live) -> shapes.PlanState | None:
    if live.controller.intents.plan is None:
        return None
    running = live.controller.intents.plan.plan
    sections = (k for k, x in vars(running).items() if x and k not in ("network", "placed_by"))
    return shapes.PlanState(running.network.name, list(sections), live.controller.differences.found)


def _cluster(live: Live) -> shapes.Cluster | None:
    if live.settings.cluster is None:
        return None
    if live.lease is None:
        return shapes.Cluster(live.settings.cluster.name, {}, None, None)
    mastership = live.lease.mastership
    held = Counter(name for name, _ in mastership.holders.values())
    members = {name: held[name] for name in sorted(mastership.members)}
    return shapes.Cluster(live.settings.cluster.name, members, mastership.leader, mastership.leader)
