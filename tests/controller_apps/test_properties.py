"""Random topologies, flows and failures. `FakeNetwork` itself fails on any loop."""

from collections import Counter
from itertools import pairwise, permutations

import networkx as nx
import pytest
from hypothesis import given
from hypothesis import strategies as st

from simulation._packets import BROADCAST, IPV4, frame
from tests.controller_apps.fake_network import FakeNetwork

PICK = st.integers(0, 1000)
MISHAPS = [
    *["flow"] * 4,
    *("cut", "mute", "mend", "kill", "unplug control", "revive", "move", "fill", "delete"),
    "restart",
]
STEPS = st.lists(
    st.tuples(st.sampled_from(MISHAPS), PICK, PICK, st.sampled_from([0, 0.003, 0.02, 0.15, 0.7])),
    max_size=25,
)


@st.composite
def networks(draw, methods=("balanced", "shortest", "minimax"), **settings):
    size = draw(st.integers(2, 7))
    switch = st.integers(1, size)
    tree = [(draw(st.integers(1, n - 1)), n) for n in range(2, size + 1)]
    wiring = tree + draw(st.lists(st.tuples(switch, switch), max_size=7))
    net = FakeNetwork(wiring, method=draw(st.sampled_from(methods)), **settings)
    for state in net.switches.values():
        state.rule_s = draw(st.sampled_from([0.0002, 0.004, 0.03]))
    return net


def pick(items, number):
    return list(items)[number % len(items)]


def suffer(net, mishap, first, second):
    a, b, cable = pick(net.switches, first), pick(net.switches, second), pick(net.cables, first)
    switch = net.switches[a]
    if mishap == "flow" and a != b:
        net.stream(a, b, seconds=0.1, interval_s=0.02)
    elif mishap == "cut":
        net.cut(cable)
    elif mishap == "mute":
        net.mute.update(cable[: 1 + second % 2])
    elif mishap == "mend":
        net.mend(cable)
    elif mishap == "kill":
        net.switch_down(a)
    elif mishap == "unplug control":
        net.disconnect(a)
    elif mishap == "revive":
        net.switch_up(a)
    elif mishap == "restart":
        net.kill_controller()
        for number in (n for n, switch in net.switches.items() if switch.alive):
            if (first >> number) % 2:
                net.switch_up(number)
    elif mishap == "move":
        net.move(a, b, unplug=bool(second % 3))
    elif mishap == "fill":
        switch.flow_limit = second % 3
    elif mishap == "delete" and switch.rules:
        net.remove_rule(a, pick(switch.rules, second))


@pytest.mark.parametrize(
    "settings",
    [{}, {"failover": True}, {"disruptive": True, "methods": ["balanced", "restricted-rounding"]}],
    ids=["plain", "failover", "disruptive"],
)
@given(st.data(), STEPS)
def test_once_it_settles_connected_pairs_are_served_and_no_rule_is_stray(settings, data, steps):
    net = data.draw(networks(hold_down_ms=10, idle_timeout_s=15, reconnect_s=4, **settings))
    for mishap, first, second, pause_s in steps:
        suffer(net, mishap, first, second)
        net.run(pause_s)
    for number, switch in net.switches.items():
        switch.flow_limit = float("inf")
        if switch.alive and not switch.connected:
            net.switch_up(number)
    net.run(6)
    for host in net.hosts.values():
        host.announce()
        # A host that moved to a dead switch can only be missed by its old port going down.
        known = net.controller.hosts.port(host.mac)
        if known not in (None, host.port) and not net.switches[host.port.switch].alive:
            net.cut([known])
    net.run(1.5)
    net.forget()

    graph = net.graph()
    pairs = list(permutations(net.hosts, 2))
    packets = net.start_flows(*pairs, wait_s=4)
    rules = net.flow_rules()
    for (a, b), packet in zip(pairs, packets, strict=True):
        source, target = net.hosts[a].port.switch, net.hosts[b].port.switch
        holders = rules.pop(net.key(a, b), set())
        if source in graph and target in graph and nx.has_path(graph, source, target):
            assert net.hosts[b].heard.count(packet) == 1
            detours = holders - set(net.path(a, b))
            assert not detours or "failover" in settings
        else:
            assert packet not in net.hosts[b].heard
            assert holders <= {source}
    assert not rules

    net.run(20)
    assert not net.flow_rules()
    assert not net.controller.flows.all


@given(
    networks(), st.lists(st.tuples(PICK, PICK), min_size=1, max_size=3), st.sets(PICK, max_size=3)
)
def test_flows_that_work_lose_nothing_when_links_return(net, picks, broken):
    pairs = {(pick(net.hosts, a), pick(net.hosts, b)) for a, b in picks}
    pairs = [(a, b) for a, b in sorted(pairs) if a != b]
    net.start_flows(*pairs)
    cables = [pick(net.cables, number) for number in broken]
    for cable in cables:
        net.cut(cable)
    net.run(1.5)
    net.forget()
    streams = [(b, net.stream(a, b, 2, interval_s=0.004)) for a, b in pairs if net.path(a, b)]
    for cable in cables:
        net.mend(cable)
        net.run(0.05)
    net.run(2.5)
    for target, packets in streams:
        heard = Counter(net.hosts[target].heard)
        assert all(heard[packet] == 1 for packet in packets)
        assert set(packets).isdisjoint(net.punted)


@given(networks(flow_rate_mbps=400, max_hops=3), STEPS)
def test_no_link_is_overbooked_and_no_path_too_long(net, steps):
    net.start_flows(*permutations(net.hosts, 2))
    for mishap, first, second, pause_s in steps:
        suffer(net, mishap if mishap in ("cut", "mend") else "flow", first, second)
        net.run(pause_s)
    net.run(4)
    paths = list(filter(None, (net.path(*pair) for pair in permutations(net.hosts, 2))))
    assert all(len(path) <= 4 for path in paths)
    for (a, b), flows in Counter(hop for path in paths for hop in pairwise(path)).items():
        assert flows <= 2 * net.graph().number_of_edges(a, b)  # two fit in 1000 Mbit/s


@given(networks(), STEPS)
def test_no_host_ever_hears_a_broadcast_twice(net, steps):
    shouts = []
    for mishap, first, second, pause_s in steps:
        suffer(net, mishap, first, second)
        host = pick(net.hosts.values(), second)
        shouts.append(host.emit(frame(host.mac, BROADCAST, IPV4, b"%d" % len(shouts))))
        net.run(pause_s)
    net.run(2)
    for host in net.hosts.values():
        assert all(host.heard.count(shout) <= 1 for shout in shouts)
