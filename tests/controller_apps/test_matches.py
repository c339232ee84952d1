"""Flows that are finer than a pair of hosts."""

import pytest

from netmodel import Match
from tests.controller_apps.fake_api import Api
from tests.controller_apps.fake_cluster import FakeCluster
from tests.controller_apps.fake_network import FakeNetwork, ring
from tests.controller_apps.plans import chain, plan_of
from tests.controller_apps.test_restart import changes, lost, restart

FUNCTIONS = [("f", 4), ("g", 3)]
TELNET = {"protocol": "udp", "target_port": 23}
DNS = {"protocol": "udp", "target_port": 53}
LEGS = {
    "": [[1, 2]],
    "f": [[1, 4], [4, 3, 2]],
    "g": [[1, 2, 3], [3, 2]],
    "fg": [[1, 4], [4, 3], [3, 2]],
    "gf": [[1, 2, 3], [3, 4], [4, 1, 2]],
}


def plan(**chains):
    """From s1 to s2. Each key spells a chain's functions, and each value is its match."""
    made = [chain(*LEGS[x], functions=x, match=Match(**keys)) for x, keys in chains.items()]
    return plan_of(ring(4), chains=made)


def network(kind=FakeNetwork, settings=None, **chains):
    return kind(ring(4), plan=plan(**chains), functions=FUNCTIONS, **settings or {})


def passed(net, packet):
    return "".join(name for name, _ in net.functions_passed(packet))


def treatment(net, *kinds):
    """The functions that a packet of each kind passes: first as a new flow, then by its rules."""
    found = []
    for kind in kinds:
        first, second = (net.start_flows((1, 2), **kind)[0] for _ in range(2))
        assert [net.hosts[2].heard.count(x) for x in (first, second)] == [1, 1]
        assert passed(net, first) == passed(net, second)
        assert net.journey(1, 2, **kind)
        found.append(passed(net, first))
    return found


@pytest.mark.parametrize("kind", [FakeNetwork, FakeCluster])
@pytest.mark.parametrize("order", [1, -1], ids=["narrow first", "wide first"])
def test_only_the_matching_packets_take_the_chain(kind, order):
    net = network(kind, f=TELNET)
    kinds = [TELNET, DNS, {**TELNET, "protocol": "tcp"}, {}]
    assert treatment(net, *kinds[::order])[::order] == ["f", "", "", ""]
    assert (net.path(1, 2, **TELNET), net.path(1, 2, **DNS)) == ([1, 4, 4, 3, 2], [1, 2])


@pytest.mark.parametrize("order", [1, -1], ids=["narrow first", "wide first"])
def test_the_more_specific_chain_wins_also_where_they_share_functions(order):
    net = network(g={}, fg={"protocol": "udp"}, gf=TELNET)
    assert treatment(net, *[TELNET, DNS, {}][::order])[::order] == ["gf", "fg", "g"]


def test_of_equally_specific_chains_the_first_takes_their_overlap():
    net = network(f={"dscp": 10}, g={"vlan": 5})
    kinds = {**DNS, "vlan": 5}, {**DNS, "dscp": 10}, {**DNS, "vlan": 5, "dscp": 10}
    assert treatment(net, *kinds) == ["g", "f", "f"]


def test_prefixes_of_both_ip_versions_choose_the_longest():
    net = network(
        f={"target_ip": "10.1.0.0/16"}, g={"target_ip": "10.1.2.0/24"}, fg={"target_ip": "fd00::/8"}
    )
    ends = [("10.0.0.1", x) for x in ("10.1.9.9", "10.1.2.3", "10.2.0.1")]
    ends += [("fe80::1", x) for x in ("fd00::2", "fe80::2")]
    kinds = ({**DNS, "source_ip": a, "target_ip": b} for a, b in ends)
    assert treatment(net, *kinds) == ["f", "g", "", "fg", ""]


def test_a_finer_flow_costs_the_core_no_finer_rule():
    net = network(f=TELNET)
    treatment(net, TELNET)
    assert {n for n, slot in net.all_flow_rules() if slot.match.headers} == {1, 4}


def test_a_restart_keeps_every_matched_flow_and_writes_nothing():
    net = network(g={}, fg={"protocol": "udp"}, gf=TELNET)
    treatment(net, TELNET, DNS, {})
    net.forget()
    packets = [net.stream(1, 2, 6, interval_s=0.05, **kind) for kind in (TELNET, DNS, {})]
    restart(net, every_s=0.4)
    net.run(7)
    assert [{passed(net, x) for x in sent} for sent in packets] == [{"gf"}, {"fg"}, {"g"}]
    assert not any(lost(net, {(1, 2): sent}) for sent in packets)
    assert changes(net) == []


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ({"fg": {}}, {"fg": {}, "gf": TELNET}),
        ({"fg": {}, "gf": TELNET}, {"fg": {}}),
        ({"fg": {"protocol": "udp"}}, {"gf": TELNET}),
        ({"gf": TELNET}, {"fg": {"protocol": "udp"}}),
        ({"fg": {"dscp": 0}}, {"gf": {"protocol": "udp"}}),
    ],
    ids=["split", "joined", "narrowed", "widened", "shifted"],
)
@pytest.mark.parametrize("restarts", [False, True])
def test_packets_that_a_new_plan_gives_to_another_flow_skip_no_function(before, after, restarts):
    net = network(**before)
    net.cable_s = 0.004
    treatment(net, TELNET, DNS, {})
    packets = net.stream(1, 2, 4, interval_s=0.004, **TELNET)
    net.stream(1, 2, 4, interval_s=0.1, **DNS)
    net.run(0.3)
    net.plan = plan(**after)
    restart(net) if restarts else net.controller.apply(net.plan)
    net.run(5)
    heard = set(net.hosts[2].heard)
    assert {passed(net, packet) for packet in packets if packet in heard} == {"fg", "gf"}
    assert restarts or lost(net, {(1, 2): packets}) == 0


def test_every_rule_of_matched_flows_expires():
    net = network(settings={"idle_timeout_s": 5}, g={}, fg={"protocol": "udp"}, gf=TELNET)
    treatment(net, TELNET, DNS, {})
    net.stream(1, 2, 8, interval_s=0.5, **DNS)
    net.run(7.9)
    assert [str(flow.headers) for flow in net.controller.flows.all] == ["IPv4 udp"]
    assert net.journey(1, 2, **TELNET) is None  # it is not left to the wider chain
    net.run(7)
    assert not net.all_flow_rules()


@pytest.mark.parametrize("kind", [FakeNetwork, FakeCluster])
def test_a_match_over_http_books_its_own_rate_and_goes_when_it_is_withdrawn(kind):
    net = kind(ring(4), flow_rate_mbps=200)
    api = Api(net.processes["B"].member if kind is FakeCluster else net.controller)
    net.start_flows((1, 2), **DNS)
    api("POST flows", {"source": "0x1", "target": "0x2", "match": TELNET, "rate_mbps": 900})
    net.run(2)
    assert (net.path(1, 2, **TELNET), net.path(1, 2, **DNS)) == ([1, 4, 3, 2], [1, 2])
    assert api("flows/0x1/0x2?protocol=udp&target_port=23")["booked_mbps"] == 900
    api("DELETE flows/0x1/0x2?protocol=udp&target_port=23", status=204)
    net.run(2)
    assert net.path(1, 2, **TELNET) == [1, 2]
    assert {slot.table for _, slot in net.all_flow_rules()} == {1}


@pytest.mark.parametrize("kind", [FakeNetwork, FakeCluster])
def test_connections_between_two_hosts_take_different_paths(kind):
    net = kind(ring(4), granularity="connections", flow_rate_mbps=600)
    kinds = [{"protocol": "tcp", "source_port": port, "target_port": 80} for port in (1, 2, 3)]
    for kind in kinds:
        net.start_flows((1, 3), **kind)
    assert {tuple(net.path(1, 3, **kind)) for kind in kinds[:2]} == {(1, 2, 3), (1, 4, 3)}
    assert net.path(1, 3, **kinds[2]) is None


def test_connections_share_their_chains_booking():
    chains = [chain(*LEGS["f"], rate_mbps=700)]
    options = {"functions": FUNCTIONS, "granularity": "connections"}
    net = FakeNetwork(ring(4), plan=plan_of(ring(4), chains=chains), **options)
    assert treatment(net, TELNET, DNS, {}) == ["f"] * 3
    links = Api(net.controller)("topology")["links"]
    assert len(net.controller.flows.all) == 3
    assert sorted(max(link["booked_mbps"]) for link in links) == [0, 700, 700, 700]
