"""What holds for a plain flow holds for one that a plan steers, and for one in a hybrid network."""

from itertools import permutations

import pytest

from controller_apps._core import messages as m
from netmodel import Function
from solvers.routing import METHODS, _methods
from solvers.routing._problem import Answer
from tests.controller_apps.fake_api import Api
from tests.controller_apps.fake_cluster import FakeCluster
from tests.controller_apps.fake_network import FakeNetwork, line, ring
from tests.controller_apps.plans import chain, plan_of
from tests.controller_apps.test_restart import changes, lost, restart, streaming

# From 1 to 3 through a function at 5: three ways there, and two ways on.
MESH = [*ring(6), (2, 5), (1, 7), (7, 8), (8, 5)]
CHAINED = plan_of(MESH, chains=[chain([1, 6, 5], [5, 4, 3])])
F = [("f", 5)]
LONG_WAY = plan_of(ring(4), rates=[([1, 4, 3, 2], 10)])
KEPT = {"source": "02:00:00:00:00:01", "target": "02:00:00:00:00:03", "keep": True}


def hybrid(wiring, legacy, **options):
    return FakeNetwork(wiring, plan=plan_of(wiring, legacy=legacy), legacy=legacy, **options)


def survivable_cuts(net, source, target):
    """The cables on the way whose failure the rules survive, with no word to the controller."""
    before, found = net.journey(source, target), set()
    for port in (port for port in before.ports if port in net.peer):
        ends = port, net.peer[port]
        net.no_carrier.update(ends)
        if after := net.journey(source, target):
            assert (after.functions, after.mirrors) == (before.functions, before.mirrors)
            found.add(tuple(end.switch for end in ends))
        net.no_carrier.difference_update(ends)
    return found


@pytest.mark.parametrize("kind", [FakeNetwork, FakeCluster])
def test_a_restart_with_a_plan_takes_plain_flows_through_their_chain(kind):
    net = kind(MESH, functions=F)
    net.start_flows((1, 3), (3, 1))
    packets = net.stream(1, 3, 9, interval_s=0.02)
    net.plan = CHAINED
    if kind is FakeCluster:
        for name in "ABC":
            net.start(name)
    else:
        restart(net)
    net.run(9.5)
    assert net.journey(1, 3).functions == F
    assert all(net.functions_passed(x) == F and x in net.hosts[3].heard for x in packets[-100:])
    assert all(
        slot.table == 0 for _, slot in net.all_flow_rules() if net.key(1, 3)[:2] == slot.match[1:3]
    )


def test_labelled_rules_wait_all_of_reconnect_s_for_the_switch_that_leads_to_them():
    net = FakeNetwork(MESH, plan=CHAINED, functions=F, reconnect_s=4)
    streams = streaming(net, [(1, 3)], 8)
    net.kill_controller()
    for number in net.switches:
        net.later(3.5 * (number == 1), net.switch_up, number)
    net.run(9)
    assert (lost(net, streams), changes(net)) == (0, [])


def test_plain_rules_are_not_kept_for_a_chain_while_a_switch_on_their_way_is_missing():
    net = FakeNetwork(line(3), functions=[("f", 1)])
    net.start_flows((1, 3))
    net.plan = plan_of(line(3), chains=[chain([1], [1, 2, 3])])
    net.kill_controller()
    for number in (1, 3):
        net.switch_up(number)
    net.run(1)
    assert net.journey(1, 3) is None


@pytest.mark.parametrize("full", [1, 2, 3, 4])
def test_a_full_table_that_refuses_another_flow_leaves_a_planned_one_alone(full):
    net = FakeNetwork(line(4), plan=plan_of(line(4), rates=[([1, 2, 3, 4], 10)]))
    streams = streaming(net, [(1, 4)], 6)
    net.switches[full].flow_limit = 1
    net.stream(4, 1, 6, interval_s=0.1)
    net.run(7)
    assert (lost(net, streams), net.path(4, 1)) == (0, None)


@pytest.mark.parametrize("plan", [None, LONG_WAY], ids=["plain", "planned"])
def test_a_flow_that_a_full_table_keeps_from_moving_stays_and_moves_later(plan):
    net = FakeNetwork(ring(4), plan=plan, failover=False)
    streams = streaming(net, [(1, 2)], 9)
    before = net.path(1, 2)
    for switch in net.switches.values():
        switch.flow_limit = sum(n == switch.number for n, _ in net.all_flow_rules())
    net.controller.orders.drain(net.journey(1, 2).ports[0], True)
    net.run(3)
    assert net.path(1, 2) == before
    for switch in net.switches.values():
        switch.flow_limit = 9
    net.run(7)
    assert (net.path(1, 2) != before, lost(net, streams)) == (True, 0)


def test_the_hop_limit_holds_against_a_planned_path():
    net = FakeNetwork(ring(4), plan=LONG_WAY, max_hops=2)
    net.start_flows((1, 2))
    assert net.path(1, 2) == [1, 2]


def test_the_hop_limit_counts_all_legs_and_the_links_of_a_segment(caplog):
    net = FakeNetwork(MESH, plan=CHAINED, functions=F, max_hops=3)
    net.start_flows((1, 3))
    assert net.path(1, 3) is None
    assert "is dropped: no path through f is within 3 hops" in caplog.text
    net = hybrid(line(5), {2, 3, 4}, max_hops=3)
    net.start_flows((1, 5), (1, 4), (2, 5), (3, 1), wait_s=3)
    assert [bool(net.path(*x)) for x in [(1, 5), (1, 4), (2, 5), (3, 1)]] == [
        False,
        True,
        False,
        True,
    ]


@pytest.mark.parametrize("over_http", [False, True])
def test_a_chained_flow_is_kept(over_http):
    net = FakeNetwork(MESH, plan=CHAINED, functions=F, idle_timeout_s=1, flows=[KEPT][over_http:])
    if over_http:
        Api(net.controller)("POST flows", {"source": "s1", "target": "s3"})
    net.run(4)
    assert net.journey(1, 3).functions == F


@pytest.mark.parametrize("kind", [FakeNetwork, FakeCluster])
def test_a_chained_flow_survives_any_cut_without_the_controller(kind):
    net = kind(MESH, plan=CHAINED, functions=F, failover=True)
    net.start_flows((1, 3), wait_s=2)
    assert survivable_cuts(net, 1, 3) == {(1, 6), (6, 5), (5, 4), (4, 3)}


def test_a_watched_flow_stays_watched_when_one_cut_hits_both_its_legs():
    plan = plan_of(ring(5), sensors=[3], targets=[2])
    net = FakeNetwork(ring(5), plan=plan, mirrors=[3], failover=True)
    net.start_flows((1, 2), wait_s=2)
    assert net.path(1, 2) == [1, 2, 3, 2]
    assert survivable_cuts(net, 1, 2) == {(1, 2), (2, 3), (3, 2)}


def test_detours_cross_legacy_segments_and_replace_the_way_into_one():
    net = hybrid(ring(5), {4, 5}, failover=True)
    net.start_flows((1, 3), (1, 5), wait_s=3)
    assert survivable_cuts(net, 1, 3) == {(1, 2), (2, 3)}
    assert survivable_cuts(net, 1, 5) == {(1, 5)}


def test_backups_of_a_chain_are_adopted_as_they_are_and_a_cut_then_loses_little():
    net = FakeNetwork(MESH, plan=CHAINED, functions=F, failover=True)
    streams = streaming(net, [(1, 3)], 14)
    restart(net, every_s=0.3)
    net.run(13)
    assert changes(net) == []
    net.cut(net.cable(5, 6))
    net.run(3)
    assert lost(net, streams) <= 1
    assert len(survivable_cuts(net, 1, 3)) == 4


@pytest.mark.parametrize("plan", [None, plan_of(line(3), rates=[([1, 2, 3], 10)])])
def test_the_api_claims_only_the_backups_that_are_there(plan):
    net = FakeNetwork(line(3), plan=plan, failover=True)
    api = Api(net.controller)

    def claims():
        flow, way = api("flows/0x1/0x3"), api("trace?source=0x1&target=0x3")
        assert (flow["failover"], flow["unprotected"]) == (way["failover"], way["unprotected"])
        assert flow["failover_wanted"]
        backups = sum(hop["backup_port"] is not None for hop in way["hops"])
        assert backups == len(survivable_cuts(net, 1, 3)) == 2 - len(flow["unprotected"])
        return flow["failover"], backups

    net.start_flows((1, 3), wait_s=1)
    assert claims() == (False, 0)
    for ends, expected in (((1, 2), (False, 1)), ((2, 3), (True, 2))):
        cable = net.wire(*ends)
        net.run(2)
        assert claims() == expected
    net.cut(cable)
    net.run(0.005)
    assert api("flows/0x1/0x3")["failover"] is False


@pytest.mark.parametrize("kind", [FakeNetwork, FakeCluster])
def test_the_api_gives_each_flows_true_state(kind):
    net = kind(MESH, plan=CHAINED, functions=F, rule_s=0.1, start=False)
    net.boot()
    net.run(3)
    api = Api(net.processes["C"].member if kind is FakeCluster else net.controller)

    def state():
        [flow], counts = api("flows")["flows"], api("status")
        assert api("trace?source=s1&target=s3")["status"] == flow["status"]
        assert api(f"flows?status={flow['status']}")["total"] == 1
        assert [counts[f"flows_{x}"] for x in ("installing", "failed")] == [
            flow["status"] == x for x in ("installing", "failed")
        ]
        return flow["status"], flow["state"], flow["reason"]

    net.start_flows((1, 3), wait_s=0.08)
    assert state() == ("installing", "installing", None)
    net.run(1)
    assert state() == ("installed", "installed", None)
    net.functions["f", 5].working = False
    net.run(3)
    assert state() == ("failed", "refused", "it has no path through f")


@pytest.mark.parametrize("restarts", [False, True])
def test_a_flow_that_a_new_plan_no_longer_concerns_becomes_plain_without_loss(restarts):
    net = FakeNetwork(ring(4), plan=LONG_WAY)
    streams = streaming(net, [(1, 2)], 4)
    net.plan = plan_of(ring(4))
    restart(net) if restarts else net.controller.apply(net.plan)
    net.run(5)
    assert (net.path(1, 2), lost(net, streams)) == ([1, 2], 0)
    assert {(n, slot.table) for n, slot in net.all_flow_rules()} == {(1, 1), (2, 1)}
    assert not net.switches[1].meters
    assert not Api(net.controller)("flows/s1/s2")["planned"]


def test_a_plan_that_reorders_a_chain_lets_no_packet_skip_a_function():
    before = plan_of(ring(6), chains=[chain([1, 2], [2, 3], [3, 4], functions="fg")])
    net = FakeNetwork(ring(6), plan=before, functions=[("f", 2), ("g", 3)])
    net.start_flows((1, 4))
    packets = net.stream(1, 4, 3, interval_s=0.005)
    net.run(0.5)
    net.controller.apply(
        plan_of(ring(6), chains=[chain([1, 2, 3], [3, 2], [2, 3, 4], functions="gf")])
    )
    net.run(3)
    orders = {"".join(name for name, _ in net.functions_passed(packet)) for packet in packets}
    assert (orders, lost(net, {(1, 4): packets})) == ({"fg", "gf"}, 0)


def broken(problem, options):
    raise ZeroDivisionError("a bug")


def wrong(problem, options):
    return Answer([()] * len(problem.requests))


@pytest.mark.parametrize("fault", [broken, wrong])
@pytest.mark.parametrize("method", ["balanced", "shortest"])
def test_a_method_that_breaks_down_is_logged_once_and_replaced(method, fault, monkeypatch, caplog):
    net = FakeNetwork(ring(5), method=method)
    monkeypatch.setitem(_methods._TABLE, method, _methods.Method(fault, quick=True))
    net.start_flows((1, 3))
    net.cut(net.cable(1, 2))
    net.run(0.5)
    assert net.path(1, 3) == [1, 5, 4, 3]
    assert caplog.text.count(f"method {method} broke down") == 1


def test_flows_fail_with_the_reason_while_every_method_is_broken_and_then_recover(monkeypatch):
    net = FakeNetwork(ring(4))
    with monkeypatch.context() as patch:
        for method in METHODS:
            patch.setitem(_methods._TABLE, method, _methods.Method(broken, quick=True))
        net.start_flows((1, 3))
        assert "every routing method fails" in Api(net.controller)("flows/0x1/0x3")["reason"]
    net.wire(2, 4)
    net.run(2)
    assert net.path(1, 3)


def test_an_error_in_one_part_keeps_no_command_from_the_switches(monkeypatch, caplog):
    net = FakeNetwork(ring(3))
    monkeypatch.setattr(net.controller.flows.dispatch, "next_batch", lambda idle: 1 / 0)
    steps = [net.controller.step([], net.now + n) for n in range(1, 4)]
    assert all(any(isinstance(x, m.SendFrame) for x in commands) for commands in steps)
    assert caplog.text.count("internal error") == 1


def test_a_chain_is_embedded_again_within_capacity():
    other = {"source": "02:00:00:00:00:02", "target": "02:00:00:00:00:05", "rate_mbps": 500}
    plan = plan_of(MESH, chains=[chain([1, 6, 5], [5, 4, 3], rate_mbps=600)])
    net = FakeNetwork(MESH, plan=plan, functions=F, flows=[other])
    net.start_flows((1, 3), (2, 5))
    net.cut(net.cable(1, 6))
    net.run(0.5)
    assert net.path(1, 3) == [1, 7, 8, 5, 5, 4, 3]


def test_a_leg_books_what_its_function_makes_of_the_traffic(caplog):
    chains = [chain([1, 2], [2, 3], rate_mbps=400)]
    plan = plan_of(line(3), chains=chains, functions=[Function("f", ("s2",), compression=2)])
    net = FakeNetwork(line(3), plan=plan, functions=[("f", 2)], flow_rate_mbps=300)
    net.start_flows((1, 3))
    net.start_flows((1, 2), (2, 3))
    assert (net.path(1, 2), net.path(2, 3)) == ([1, 2], None)
    booked = [link["booked_mbps"] for link in Api(net.controller)("topology")["links"]]
    assert booked == [[700, 0], [800, 0]]


def test_a_chain_is_embedded_again_within_its_latency_or_not_at_all(caplog):
    chains = [chain([1, 6, 5], [5, 4, 3], max_latency_ms=8)]
    plan = plan_of(MESH, chains=chains, ms={(2, 5): 9, (2, 3): 9})
    net = FakeNetwork(MESH, plan=plan, functions=F)
    net.start_flows((1, 3))
    net.cut(net.cable(1, 6))
    net.run(0.5)
    assert net.path(1, 3) == [1, 7, 8, 5, 5, 4, 3]
    net.cut(net.cable(7, 8))
    net.run(0.5)
    assert net.path(1, 3) is None
    assert "no path through f is within 8 ms" in caplog.text


def test_a_planned_rate_is_booked_and_goes_on_without_a_booking_where_it_must(caplog):
    plan = plan_of(ring(4), rates=[([1, 2], 900), ([4, 3], 900)])
    net = FakeNetwork(ring(4), plan=plan, flow_rate_mbps=200)
    net.start_flows((1, 2), (4, 3))
    net.start_flows((1, 3))
    assert net.path(1, 3) is None
    net.cut(net.cable(1, 2))
    net.run(0.5)
    assert net.path(1, 2) == [1, 4, 3, 2]
    assert "goes without a booking" in caplog.text


@pytest.mark.parametrize("has_spare", [False, True])
def test_a_fair_share_gives_way_to_a_chain_that_has_no_other_room(has_spare, caplog):
    wiring = [*ring(4), *[(4, 5), (5, 6), (6, 3)] * has_spare]
    chains = [chain([1, 2], functions=(), rate_mbps=400, max_latency_ms=3)]
    plan = plan_of(wiring, chains=chains, rates=[([4, 3], 1000), ([3, 4], 1000)])
    net = FakeNetwork(wiring, plan=plan)
    net.start_flows((1, 2), (4, 3), (3, 4))
    net.cut(net.cable(1, 2))
    net.run(2)
    assert (net.path(1, 2), net.path(3, 4)) == ([1, 4, 3, 2], [3, 4])
    assert net.path(4, 3) == ([4, 5, 6, 3] if has_spare else [4, 3])
    assert caplog.text.count("goes without a booking") == 1
    links = Api(net.controller)("topology")["links"]
    assert max(mbps for link in links for mbps in link["booked_mbps"]) == 1000
    net.mend(net.cable(1, 2))
    net.run(3)
    assert (net.path(1, 2), net.path(4, 3)) == ([1, 2], [4, 3])


@pytest.mark.parametrize("method", METHODS)
def test_every_method_routes_through_functions_sensors_and_segments(method, caplog):
    wiring, legacy = [*MESH, (3, 6)], {7, 8}
    chains = [chain([1, 6, 5], [5, 4, 3])]
    plan = plan_of(wiring, legacy=legacy, chains=chains, sensors=[4], targets=[2])
    net = FakeNetwork(wiring, plan=plan, legacy=legacy, functions=F, method=method)
    net.cut(net.cable(1, 6))
    net.start_flows((1, 3), (1, 2), (7, 3), (3, 8), wait_s=3)
    assert net.journey(1, 3).functions == F
    assert 4 in net.path(1, 2)
    assert net.path(7, 3) and net.path(3, 8)
    assert "falling back" not in caplog.text


def test_a_leg_goes_round_a_switch_that_is_measured_to_be_slow():
    plan = plan_of(MESH, sensors=[5], targets=[4])
    net = FakeNetwork(MESH, plan=plan, start=False, rule_s=0.01)
    net.switches[2].rule_s = net.switches[6].rule_s = 0.15
    net.boot()
    net.start_flows((1, 4))
    assert net.path(1, 4) == [1, 7, 8, 5, 4]


def test_balanced_spreads_a_batch_in_a_hybrid_network():
    wiring = [(1, spoke) for spoke in range(2, 12)] + [(a + 1, b + 1) for a, b in ring(10)]
    pairs = [(a, (a + 2) % 10 + 2) for a in range(2, 12)]

    def busiest(method):
        net = hybrid([*wiring, (2, 12), (12, 7)], {12}, method=method, rule_ms=50)
        net.start_flows(*pairs)
        assert all(net.path(*pair) for pair in pairs)
        return max(net.writes().values())

    assert busiest("balanced") <= 6 < 9 <= busiest("shortest")


def test_a_reroute_leaves_most_of_a_labelled_flows_switches_alone():
    wiring = [*line(7), (3, 8), (8, 4)]
    net = FakeNetwork(wiring, plan=plan_of(wiring, rates=[(range(1, 8), 10)]))
    net.start_flows((1, 7))
    net.forget()
    net.cut(net.cable(3, 4))
    net.run(1)
    assert net.writes() == {3: 1, 8: 1, 4: 2}


@pytest.mark.parametrize("slow", [1, 2, 3, 4])
def test_a_labelled_flows_first_packets_wait_for_a_slow_switch(slow):
    plan = plan_of(line(4), chains=[chain([1, 2], [2, 3, 4])])
    net = FakeNetwork(line(4), plan=plan, functions=[("f", 2)])
    net.switches[slow].rule_s = 0.2
    packets = net.stream(1, 4, 0.6, interval_s=0.005)
    net.run(1.5)
    assert sorted(net.hosts[4].heard) == sorted(packets)


def test_a_drain_moves_a_chain_and_a_flow_across_a_segment_without_loss():
    wiring, legacy = ring(7), {7}
    plan = plan_of(wiring, legacy=legacy, chains=[chain([1, 2, 3], [3, 4])])
    net = FakeNetwork(wiring, plan=plan, legacy=legacy, functions=[("f", 3)])
    streams = streaming(net, list(permutations((1, 4, 7), 2)), 3)
    api = Api(net.controller)
    api("PUT drains/switches/s2")
    net.run(4)
    assert api("drains")["drains"][0]["flows"] == 0
    assert all(2 not in net.path(*pair) for pair in streams)
    assert lost(net, streams) == 0


def test_a_remembered_route_whose_ports_now_lead_elsewhere_is_not_taken():
    net = FakeNetwork(ring(5))
    net.start_flows((1, 3))
    flows = net.controller.flows
    [flow] = flows.all.values()
    flow.home = flow.route._replace(hops=flow.route.hops[1:])
    assert not flows.router.improve(flow)
