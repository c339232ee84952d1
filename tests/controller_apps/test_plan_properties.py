"""Plans, matches, failures, moved cables and restarts, drawn together.

`FakeNetwork` itself fails on any loop.
"""

from collections import Counter
from itertools import pairwise, permutations

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller_apps._rules.slots import plain_slot
from netmodel import Match
from tests.controller_apps.fake_cluster import FakeCluster
from tests.controller_apps.fake_network import FakeNetwork
from tests.controller_apps.plans import chain, plan_of
from tests.controller_apps.test_properties import PICK, pick, suffer

MATCHES = [None, None, Match("udp"), Match("udp", target_port=23), Match(dscp=10), Match(vlan=5)]
KINDS = [
    {},
    {"protocol": "udp", "target_port": 53},
    {"protocol": "udp", "target_port": 23},
    {"protocol": "udp", "target_port": 23, "dscp": 10},
    {"protocol": "tcp", "target_port": 23, "vlan": 5},
]
MISHAPS = [
    *["flow"] * 5,
    *("cut", "cut", "mute", "mend", "kill", "unplug control", "revive", "fill", "delete"),
    *("restart", "recable", "function", "drain", "plan", "move"),
]
PAUSES = st.sampled_from([0, 0.003, 0.02, 0.15, 0.7, 3])
CAPACITY_MBPS = 1000


@st.composite
def plans(draw, wiring, legacy, functions):
    graph = nx.Graph(wiring)
    node, sdn = st.sampled_from(sorted(graph)), sorted(set(graph) - legacy)
    # Two hosts on legacy switches may be neighbours, which can always talk directly.
    ends = st.sampled_from([x for x in permutations(graph, 2) if not legacy.issuperset(x)][:4])
    chains = {}
    for (a, b), match in draw(st.lists(st.tuples(ends, st.sampled_from(MATCHES)), max_size=4)):
        stops = draw(st.lists(st.sampled_from(functions), max_size=2, unique=True))
        legs = [nx.shortest_path(graph, *x) for x in pairwise([a, *(n for _, n in stops), b])]
        options = {"match": match, "rate_mbps": draw(st.sampled_from([1, 1, 400, 700]))}
        chains[a, b, match] = chain(*legs, functions=[name for name, _ in stops], **options)
    rates = [
        (nx.shortest_path(graph, *pair), 600, match)
        for pair, match in draw(st.lists(st.tuples(ends, st.sampled_from(MATCHES)), max_size=2))
    ]
    sensors = draw(st.lists(st.sampled_from(sdn), max_size=2, unique=True))
    extras = {"rates": rates, "sensors": sensors, "targets": [draw(node)]}
    return plan_of(wiring, legacy=legacy, chains=list(chains.values()), **extras)


@st.composite
def planned_networks(draw, kind, hybrid, forwarding):
    size = draw(st.integers(3, 6))
    node = st.integers(1, size)
    tree = [(draw(st.integers(1, n - 1)), n) for n in range(2, size + 1)]
    wiring = tree + [x for x in draw(st.lists(st.tuples(node, node), max_size=5)) if x[0] != x[1]]
    legacy = draw(st.sets(node, min_size=1, max_size=size - 2)) if hybrid else set()
    sdn = st.sampled_from(sorted(set(range(1, size + 1)) - legacy))
    instance = st.tuples(st.sampled_from("fg"), sdn)
    functions = draw(st.lists(instance, min_size=1, max_size=4, unique=True))
    first, second = (draw(plans(wiring, legacy, functions)) for _ in range(2))
    net = kind(
        wiring,
        plan=first,
        legacy=legacy,
        functions=functions,
        method=draw(st.sampled_from(["balanced", "shortest", "minimax"])),
        failover=draw(st.booleans()),
        granularity=draw(st.sampled_from(["hosts", "hosts", "connections"])),
        max_hops=draw(st.sampled_from([None, None, 4])),
        forwarding=forwarding,
        hold_down_ms=10,
        idle_timeout_s=8,
        reconnect_s=3,
    )
    for switch in net.switches.values():
        switch.rule_s = draw(st.sampled_from([0.0002, 0.004, 0.02]))
    return net, second


def chain_for(net, a, b, kind):
    """Our own reading of the plan: the most specific chain that fits, or None."""
    ends = [f"s{net.hosts[n].port.switch}" for n in (a, b)]
    fitting = [
        x
        for x in (net.plan.chains.chains if net.plan.chains else ())
        if [x.source, x.target] == ends and (x.match or Match()).as_dict().items() <= kind.items()
    ]
    return max(fitting, key=lambda x: len((x.match or Match()).as_dict()), default=None)


def required(net, a, b, kind):
    found = chain_for(net, a, b, kind)
    return tuple(step.name for step in found.functions) if found else ()


def controllers(net):
    return (
        [x.member for x in net.processes.values()]
        if hasattr(net, "processes")
        else [net.controller]
    )


class Story:
    """Plays mishaps, and remembers each chain that a packet could rightly have been given."""

    def __init__(self, net, other_plan):
        self.net, self.other_plan = net, other_plan
        self.sent, self.allowed = [], {}
        self.note_the_chains()

    def note_the_chains(self):
        for pair in permutations(self.net.hosts, 2):
            for number, kind in enumerate(KINDS):
                self.allowed.setdefault((*pair, number), set()).add(required(self.net, *pair, kind))

    def play(self, mishap, first, second):
        net = self.net
        if mishap == "flow":
            a, b = pick(list(permutations(net.hosts, 2))[: 4 + first % 2 * 99], first // 2)
            kind = second % len(KINDS)
            self.sent.append(((a, b, kind), net.stream(a, b, 1, interval_s=0.02, **KINDS[kind])))
        elif mishap == "recable":
            self.recable(pick(net.cables, first), pick(net.cables, second))
        elif mishap == "function":
            function = pick(net.functions.values(), first)
            function.working = not function.working
        elif mishap == "drain":
            logic = controllers(net)[0]
            getattr(logic, "controller", logic).orders.drain(
                pick(net.switches, first), second % 3 > 0
            )
        elif mishap == "plan":
            net.plan, self.other_plan = self.other_plan, net.plan
            for logic in controllers(net):
                logic.apply(net.plan)
        elif mishap == "restart" and isinstance(net, FakeCluster):
            net.start(pick(net.processes, first))
        elif mishap == "move":
            if not net.bridges:
                suffer(net, mishap, first, second)
        else:
            suffer(net, mishap, first, second)
        self.note_the_chains()

    def recable(self, first, second):
        """Swap the far ends of two cables. Those of legacy switches stay where they are."""
        net, ports = self.net, (*first, *second)
        if first == second or any(port.switch in net.bridges for port in ports):
            return
        net.cut(ports)
        net.run(0.05)
        for old, (a, b) in ((first, (first[0], second[1])), (second, (second[0], first[1]))):
            net.cables[net.cables.index(old)] = a, b
            net.peer.update({a: b, b: a})
        net.mend(ports)

    def assert_no_function_was_bypassed(self):
        for (a, b, kind), packets in self.sent:
            for packet in set(packets).intersection(self.net.hosts[b].heard):
                passed = tuple(name for name, _ in self.net.functions_passed(packet))
                assert passed in self.allowed[a, b, kind]


def settle(net):
    for number, switch in net.switches.items():
        switch.flow_limit = float("inf")
        if not switch.connected:
            net.switch_up(number)
    net.run(9)
    for host in net.hosts.values():
        host.announce()
    net.run(2)
    net.forget()


def can_be_served(net, a, b, found):
    """Only where nothing but a missing link or function could stand in the way."""
    graph, ends = net.graph(), [net.hosts[n].port.switch for n in (a, b)]
    part = nx.node_connected_component(graph, ends[0])
    live = Counter(name for (name, n), f in net.functions.items() if f.working and n in part)
    wanted = Counter(step.name for step in found.functions) if found else Counter()
    is_free = not net.settings.max_hops and (found is None or not has_heavy_flows(net.plan))
    # Spanning tree does not notice a link that loses frames in silence.
    is_sound = not any(
        port.switch in net.bridges or net.peer[port].switch in net.bridges for port in net.mute
    )
    return (
        ends[1] in part
        and not part.isdisjoint(net.switches)
        and wanted <= live
        and is_free
        and is_sound
    )


def has_heavy_flows(plan):
    return plan.rates or any(x.rate_mbps > 1 for x in plan.chains.chains)


def assert_the_plan_holds(net):
    pairs = list(permutations(net.hosts, 2))[:6]
    for wait_s in (3, 2):  # the first round may be spent on ARP
        sent = [
            (a, b, kind, net.hosts[a].send(net.hosts[b], **kind))
            for a, b in pairs
            for kind in KINDS
        ]
        net.run(wait_s)
    booked = {}
    for a, b, kind, packet in sent:
        heard, found = net.hosts[b].heard.count(packet), chain_for(net, a, b, kind)
        assert heard == 1 if can_be_served(net, a, b, found) else heard <= 1, (a, b, kind)
        if not heard or not (journey := net.journey(a, b, **kind)):
            continue
        assert tuple(name for name, _ in journey.functions) == required(net, a, b, kind)
        links = [port for port in journey.ports if port in net.peer]
        if not net.bridges:  # inside a legacy segment the controller can only guess the way
            assert len(links) <= (net.settings.max_hops or 99)
        for port, times in Counter(links).items() if found else ():
            if port.switch in net.switches:
                booked[port, id(found)] = max(
                    booked.get((port, id(found)), 0), times * found.rate_mbps
                )
    for port in {port for port, _ in booked}:
        assert sum(mbps for (at, _), mbps in booked.items() if at == port) <= CAPACITY_MBPS


@pytest.mark.parametrize("forwarding", ["flows", "shared"])
@pytest.mark.parametrize(
    ("kind", "hybrid"),
    [(FakeNetwork, False), (FakeNetwork, True), (FakeCluster, False)],
    ids=["lone", "hybrid", "cluster"],
)
@settings(max_examples=settings().max_examples // 4)
@given(
    st.data(),
    st.lists(st.tuples(st.sampled_from(MISHAPS), PICK, PICK, PAUSES), min_size=8, max_size=25),
)
def test_no_loop_no_bypass_no_overbooking_and_no_rule_left(kind, hybrid, forwarding, data, steps):
    net, other_plan = data.draw(planned_networks(kind, hybrid, forwarding))
    story = Story(net, other_plan)
    for mishap, first, second, pause_s in steps:
        story.play(mishap, first, second)
        net.run(pause_s)
    net.run(1.5)
    story.assert_no_function_was_bypassed()
    settle(net)
    assert_the_plan_holds(net)
    net.run(15)
    assert not net.all_flow_rules()
    # A meter that no rule uses when its switch connects may be another app's, and is left alone.
    if {"restart", "unplug control", "revive"}.isdisjoint(step[0] for step in steps):
        assert not any(switch.meters for switch in net.switches.values())
    for logic in controllers(net):
        flows = getattr(logic, "controller", logic).flows
        assert not flows.all
        assert not flows.foreign


def test_an_old_rule_that_points_into_a_cable_moved_unseen_closes_no_loop():
    """Switch 1 still sends to where 3 was, which is now 2. Switch 2 must wait until it does not."""
    net = FakeNetwork([(1, 3), (1, 2), (1, 4), (4, 3)], method="shortest")
    net.start_flows((2, 3))
    net.switches[1].rule_s = 0.2
    near, far = net.cable(1, 3)
    net.mute.add(spare := net.new_port(2))
    del net.peer[far]
    net.peer.update({near: spare, spare: near})
    slot = plain_slot(net.key(2, 3))
    net.kill_controller()
    net.switches[2].rules[slot].rule = net.switches[2].rules[slot].rule._replace(output=None)
    hear = net.hear  # no probe is heard from the moved cable
    net.hear = lambda event: getattr(event, "port", None) == spare or hear(event)
    for number in net.switches:
        net.switch_up(number)
    net.run(15)
    assert net.path(2, 3) == [2, 1, 4, 3]
