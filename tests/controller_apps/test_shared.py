"""`forwarding: shared` on the simulated network, which itself fails on any loop."""

from itertools import permutations

import networkx as nx
import pytest

from controller_apps._core import messages as m
from controller_apps._rules.shared import is_shared
from netmodel import Match
from tests.controller_apps.fake_api import Api
from tests.controller_apps.fake_cluster import FakeCluster
from tests.controller_apps.fake_network import FakeNetwork, line, ring
from tests.controller_apps.plans import chain, plan_of

MESH = [*ring(6), (2, 5), (1, 7), (7, 8), (8, 5)]
KINDS = [FakeNetwork, FakeCluster]
TELNET = {"protocol": "udp", "target_port": 23}


def shared(wiring, kind=FakeNetwork, **options):
    return kind(wiring, forwarding="shared", **options)


def logics(net):
    return list(map(net.logic, net.processes)) if isinstance(net, FakeCluster) else [net.controller]


def own_flows(net):
    return {(int(x.source[-2:]), int(x.target[-2:])) for c in logics(net) for x in c.flows.all}


def table_changes(net):
    """Without the deletions that only time a switch."""
    changes = (x for x in net.commands if isinstance(x, m.TableChange))
    return [x for x in changes if not (isinstance(x, m.DeleteRule) and x.slot.priority == 300)]


def shared_rules(net):
    switches = net.switches.values()
    return sum(len(x.branches) + sum(map(is_shared, x.rules)) for x in switches)


def stream_all(net, seconds, interval_s=0.02):
    pairs = permutations(net.hosts, 2)
    return {(a, b): net.stream(a, b, seconds, interval_s) for a, b in pairs}


def faults(net, streams):
    """The packets that did not arrive exactly once."""
    heard = {n: sorted(host.heard) for n, host in net.hosts.items()}
    return sum(heard[b].count(x) != 1 for (_, b), packets in streams.items() for x in packets)


def assert_shortest(net):
    for a, b in permutations(net.hosts, 2):
        ends = (net.hosts[n].port.switch for n in (a, b))
        assert len(net.path(a, b) or ()) == 1 + nx.shortest_path_length(net.graph(), *ends), (a, b)


def restart(net, **changes):
    if isinstance(net, FakeCluster):
        for name in net.processes:
            net.reconfigure(name, **changes)
            net.run(1.5)
        return
    net.settings = net.settings.model_copy(update=changes)
    net.kill_controller()
    for position, number in enumerate(net.switches):
        net.later(0.2 * position, net.switch_up, number)


@pytest.mark.parametrize("kind", KINDS)
def test_all_pairs_talk_by_shortest_ways_without_a_new_rule_or_the_controller(kind):
    net = shared(MESH, kind)
    streams = stream_all(net, 0.1)
    net.run(1)
    assert (faults(net, streams), table_changes(net), own_flows(net)) == (0, [], set())
    assert all(frame[12:14] == b"\x88\xb5" for frame in net.punted)
    assert_shortest(net)
    for switch in net.switches.values():
        assert (sum(map(is_shared, switch.rules)), len(switch.branches)) == (8 + 1, 7)


def test_first_packets_arrive_while_the_rules_are_being_laid():
    net = shared(ring(4), announce=False, rule_s=0.05)
    for host in net.hosts.values():
        host.announce()
    net.run(0.01)
    streams = stream_all(net, 1)
    net.run(2)
    assert (faults(net, streams), own_flows(net)) == (0, set())


def test_connections_spread_over_equal_ways_where_a_switch_has_select_groups(caplog):
    net = shared(ring(4), start=False)
    net.switches[2].takes_select = False
    net.boot()

    def ways(a, b):
        return {tuple(net.path(a, b, protocol="tcp", source_port=port)) for port in range(20)}

    assert ways(1, 3) == {(1, 2, 3), (1, 4, 3)}
    [(_, through, _)] = ways(2, 4)
    assert caplog.messages.count("switch 0x2 has no select groups, and spreads no traffic") == 1
    net.frozen = True
    net.cut(net.cable(2, through))
    assert ways(2, 4) == {(2, 4 - through, 4)}


def test_backups_carry_all_pairs_over_any_cut_of_a_full_mesh_without_the_controller():
    net = shared([(1, 2), (1, 3), (1, 4), (2, 3), (2, 4), (3, 4)])
    for cable in net.cables:
        net.no_carrier.update(cable)
        assert all(net.path(a, b) for a, b in permutations(net.hosts, 2))
        net.no_carrier.clear()


@pytest.mark.parametrize("kind", KINDS)
def test_a_cut_is_mended_in_one_round_by_groups_alone_and_the_way_back_loses_nothing(kind):
    net = shared(ring(6), kind)
    net.cut(cable := net.cable(1, 2))
    net.run(0.03 if kind is FakeCluster else 0.006)
    assert all(net.path(a, b) for a, b in permutations(net.hosts, 2))
    streams = stream_all(net, 4)
    net.run(1)
    assert_shortest(net)
    net.mend(cable)
    net.run(4)
    assert_shortest(net)
    assert faults(net, streams) == 0
    assert {type(command) for command in table_changes(net)} == {m.AddBranch}


def test_a_link_that_dies_in_silence_leaves_the_select_groups():
    net = shared(ring(4))
    net.mute.update(net.cable(1, 2))
    net.run(2)
    assert {tuple(net.path(1, 3, protocol="tcp", source_port=n)) for n in range(20)} == {(1, 4, 3)}


@pytest.mark.parametrize("kind", KINDS)
def test_a_host_that_moves_is_followed_and_one_that_goes_leaves_no_rule(kind):
    net = shared(MESH, kind)
    before = shared_rules(net)
    streams = {(n, 3): net.stream(n, 3, 1) for n in (1, 5)}
    net.run(0.2)
    net.move(3, 8, unplug=False)
    net.hosts[3].send(net.hosts[4])
    net.run(1.5)
    assert_shortest(net)
    assert all(packets[-200] in net.hosts[3].heard for packets in streams.values())
    net.cut([net.hosts[3].port])
    net.run(1)
    assert shared_rules(net) == before - 8


@pytest.mark.parametrize("what", [5, m.Port(2, 4)], ids=["switch", "link"])
def test_a_drain_moves_the_trees_without_loss(what):
    net = shared(MESH)
    streams, api = stream_all(net, 2), Api(net.controller)
    net.run(0.2)
    net.controller.orders.drain(what, True)
    assert api("drains")["drains"][0]["flows"] > 0
    net.run(2)
    assert faults(net, streams) == 0
    assert api("drains")["drains"][0]["flows"] == 0
    for a, b in permutations(net.hosts, 2):
        journey = net.journey(a, b)
        assert what not in (journey.nodes[1:-1] if what == 5 else journey.ports)


def test_a_restart_changes_no_rule_and_loses_no_packet():
    plan = plan_of(MESH, chains=[chain([1, 6, 5], [5, 4, 3], match=Match("udp", target_port=23))])
    net = shared(MESH, plan=plan, functions=[("f", 5)])
    streams = stream_all(net, 4)
    restart(net)
    net.run(15)
    assert (faults(net, streams), table_changes(net)) == (0, [])


def test_trees_whose_numbers_collide_keep_them_through_a_restart_in_another_order(monkeypatch):
    monkeypatch.setattr("controller_apps._engine.forest._first_choice", lambda _: 7)
    net = shared(ring(4))
    net.kill_controller()
    for position, number in enumerate(reversed(net.switches)):
        net.later(0.3 * position, net.switch_up, number)
    net.run(15)
    assert table_changes(net) == []
    assert_shortest(net)


def test_a_switch_that_only_loses_its_connection_keeps_its_hosts_and_those_behind_it():
    net = shared(line(3))
    streams = stream_all(net, 4)
    net.disconnect(2)
    net.run(2)
    net.switch_up(2)
    net.run(3)
    assert faults(net, streams) == 0
    net.switch_down(3)
    net.run(13)
    assert shared_rules(net) == 2 * (2 + 1 + 1)


def test_the_trees_outlive_the_leader_and_its_successor_mends_them():
    net = shared(ring(6), FakeCluster)
    streams = stream_all(net, 5, 0.1)
    net.kill(next(name for name in net.processes if net.logic(name).context.leads))
    net.run(5.5)
    assert faults(net, streams) == 0
    net.cut(net.cable(1, 2))
    net.run(1)
    assert_shortest(net)


@pytest.mark.parametrize("failover", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_a_running_network_changes_its_mode_both_ways_without_loss(kind, failover):
    net = kind([*ring(5), (1, 3)], failover=failover, stats_interval_s=1)
    streams = stream_all(net, 21, 0.1)
    net.run(2)
    restart(net, forwarding="shared")
    net.run(7)
    assert (net.all_flow_rules(), own_flows(net)) == (set(), set())
    restart(net, forwarding="flows")
    net.run(13)
    assert (shared_rules(net), len(own_flows(net))) == (0, 20)
    assert {slot.table for _, slot in net.all_flow_rules()} == {m.FORWARD}
    assert faults(net, streams) == 0


@pytest.mark.parametrize("match", [None, Match("udp", target_port=23)])
@pytest.mark.parametrize("kind", KINDS)
def test_only_a_chains_packets_get_rules_and_others_pass_through_its_first_switch(kind, match):
    plan = plan_of(line(4), chains=[chain([2, 3, 4], [4, 3], match=match)])
    net = shared(line(4), kind, plan=plan, functions=[("f", 4)])
    chained, other, passing = (
        net.stream(a, 3, 1, **x) for a, x in ((2, TELNET), (2, {}), (1, TELNET))
    )
    net.run(2)
    assert faults(net, {(0, 3): chained + other + passing}) == 0
    for packets, functions in ((chained, 1), (other, match is None), (passing, 0)):
        assert {len(net.functions_passed(packet)) for packet in packets} == {functions}
    assert own_flows(net) == {(2, 3)}
    assert set(net.punted).isdisjoint(passing + other * bool(match))


def test_a_new_plan_takes_running_traffic_to_its_sensor_and_the_next_gives_it_back():
    watched = plan_of(ring(4), sensors=[4], targets=[2])
    net = shared(ring(4), plan=plan_of(ring(4)), mirrors=[4], stats_interval_s=1)
    streams = stream_all(net, 6)
    net.controller.apply(watched)
    net.run(1)
    assert own_flows(net) == {(1, 2), (3, 2), (4, 2)}
    assert net.journey(1, 2).mirrors == [4]
    net.controller.apply(plan_of(ring(4)))
    net.run(6)
    assert (faults(net, streams), own_flows(net)) == (0, set())


def test_only_a_flow_that_is_named_for_something_gets_its_own_rules():
    macs = [f"02:00:00:00:00:0{n}" for n in range(5)]
    named = [{"source": macs[1], "target": macs[3], "rate_mbps": 5}]
    net = shared(ring(4), flows=[*named, {"source": macs[2], "target": macs[3]}])
    streams, api = stream_all(net, 2), Api(net.controller)
    api("POST flows", {"source": macs[4], "target": macs[1]})
    net.run(1)
    assert own_flows(net) == {(1, 3), (4, 1)}
    api(f"DELETE flows/{macs[4]}/{macs[1]}", status=204)
    net.run(8)
    assert (faults(net, streams), own_flows(net)) == (0, {(1, 3)})
    found = api(f"trace?source={macs[2]}&target={macs[4]}")
    assert (found["state"], found["shared"], len(found["hops"])) == ("delivered", True, 3)


@pytest.mark.parametrize("legacy", [set(), {4}], ids=["sdn", "hybrid"])
@pytest.mark.parametrize("kind", KINDS)
def test_a_heavy_flow_has_its_own_rules_for_as_long_as_it_is_heavy(kind, legacy):
    plan = plan_of(ring(4), legacy=legacy) if legacy else None
    net = shared(ring(4), kind, plan=plan, legacy=legacy, heavy_mbps=0.5, stats_interval_s=1)
    heavy = {(a, b): net.stream(a, b, 5, 0.01, size=1400) for a, b in ((1, 3), (2, 1), (3, 2))}
    light = {(a, b): net.stream(a, b, 11, 0.1) for a, b in permutations((1, 2, 3), 2)}
    net.run(5)
    assert own_flows(net) >= set(heavy)
    assert len(own_flows(net)) < len(light)
    net.run(7)
    assert (faults(net, heavy), faults(net, light), own_flows(net)) == (0, 0, set())


def test_shared_traffic_counts_as_load_on_its_links():
    net = shared(line(2), stats_interval_s=1)
    net.stream(1, 2, 4, 0.01, size=1250)
    net.run(3.5)
    assert Api(net.controller)("topology")["links"][0]["load_mbps"] == [1.0, 0]


def test_in_a_hybrid_network_only_flows_that_meet_a_legacy_switch_get_their_own_rules():
    net = shared(line(5), plan=plan_of(line(5), legacy={3}), legacy={3})
    streams = stream_all(net, 1, 0.1)
    net.run(3)
    assert faults(net, streams) == 0
    assert set(streams) - own_flows(net) == {(1, 2), (2, 1), (4, 5), (5, 4)}


@pytest.mark.parametrize("lack", [{"group_limit": 0}, {"tables": 1}, {"table_sizes": {1: 5}}])
def test_a_switch_that_cannot_hold_shared_rules_is_served_by_flows(lack):
    net = shared(ring(5), start=False)
    vars(net.switches[1]).update(lack)
    net.boot()
    streams = stream_all(net, 1, 0.1)
    net.run(2)
    assert faults(net, streams) == 0
    assert own_flows(net) == {pair for pair in streams if 1 in pair}


def test_a_silent_host_keeps_its_rules_for_as_long_as_it_answers():
    net = shared(line(3))
    net.hosts[3].ip = bytes(4)
    for number in (2, 3):
        [slot] = (x for x in net.switches[number].rules if x.priority == 100)
        net.remove_rule(number, slot, idle=True)
    net.run(6)
    assert (net.path(1, 2), net.path(1, 3)) == ([1, 2], None)


def test_no_tree_is_longer_than_max_hops():
    net = shared(ring(5), max_hops=2)
    net.cut(net.cable(1, 2))
    net.run(1)
    hops = dict(nx.shortest_path_length(net.graph()))
    for a, b in permutations(net.hosts, 2):
        assert bool(net.path(a, b)) == (hops[a][b] <= 2)


def test_a_shared_rule_that_someone_deletes_is_put_back():
    net = shared(line(3))
    for slot in list(filter(is_shared, net.switches[2].rules)):
        net.remove_rule(2, slot)
    streams = stream_all(net, 1)
    net.run(2)
    assert faults(net, streams) == 0
    assert_shortest(net)
