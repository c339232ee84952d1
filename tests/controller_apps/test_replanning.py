"""What each planning app reacts to, on the simulated network."""

from dataclasses import replace

import pytest

from controller_apps._core.messages import Port
from netmodel import Chain, Flow, Function, Part, Plan, Services, load_network
from netmodel.shared import with_capacity
from solvers.chains import plan_chains
from solvers.plan import add_section, evaluate
from solvers.rates import plan_rates
from solvers.sensors import plan_sensors
from solvers.upgrade import plan_upgrade
from tests.controller_apps.fake_cluster import FakeCluster
from tests.controller_apps.fake_network import FakeNetwork, line, ring
from tests.controller_apps.fake_planning import APPLY, Planning, keep_sending
from tests.controller_apps.plans import plan_of
from tests.controller_apps.test_restart import lost, streaming


def blank(wiring, mbps=10, **options):
    plan = plan_of(wiring, **options)
    if plan.upgrade:
        upgrade = plan_upgrade(plan.network, 1, existing=plan.switches, controller_capacity=999)
        plan = replace(plan, upgrade=upgrade)
    return replace(plan, network=with_capacity(plan.network, mbps))


def with_rates(plan, *pairs):
    flows = [Flow(f"s{a}", f"s{b}") for a, b in pairs]
    return add_section(plan, "rates", plan_rates(plan.network, flows, plan=plan))


def with_sensor(plan, target, site):
    sensing = plan_sensors(plan.network, [target], count=1, sites=[site], plan=plan)
    return add_section(plan, "sensors", sensing)


def with_chains(plan, at, *chains):
    services = Services((Function("f", tuple(f"s{n}" for n in at)),), chains)
    return add_section(plan, "chains", plan_chains(plan.network, services, plan=plan))


def shares(planning):
    rates = planning.plan.rates
    return {p: round(mbps, 1) for p, mbps in zip(rates.paths, rates.rates_mbps, strict=True) if p}


def test_a_dead_sensor_is_replaced_and_a_later_flood_is_cut():
    plan = with_sensor(blank(ring(5)), "s1", "s2")
    net = FakeNetwork(ring(5), plan=plan, floods={"limit_mbps": 1})
    planning = Planning(net, sensors=APPLY)
    net.start_flows((3, 1), wait_s=3)
    assert not planning.desk.proposals()
    net.switch_down(2)
    proposal = planning.await_one("applied", 5)
    assert proposal.reason == "the sensor at s2 is out of reach: switch s2 is down"
    assert (proposal.summary, proposal.after) == ("sensors at s5 instead of s2", 0)
    keep_sending(net, 4, 1, 4)
    net.run(2)
    assert net.key(4, 1) in net.controller.intents.blocked
    assert net.path(3, 1) == [3, 4, 5, 1]


def test_a_new_link_that_lets_floods_round_the_sensor_moves_it():
    net = FakeNetwork(line(5), plan=blank(line(5), sensors=[3], targets=[1]))
    planning = Planning(net, sensors={"sources": "s4,s5", "at_endpoints": "true", **APPLY})
    net.run(8)
    assert planning.plan.sensors.sensors == ("s3",)
    net.cables.append(net.wire(4, 2))
    proposal = planning.await_one("applied", 8)
    assert (proposal.before, proposal.after) == (10, 0)
    assert len(planning.plan.network.links) == 5
    assert not evaluate(planning.plan).findings


def test_a_changed_risk_moves_the_sensor(tmp_path):
    star = [(1, 2), (2, 3), (1, 4), (4, 5)]
    (risk := tmp_path / "risk.csv").write_text("node,risk\ns3,1\ns5,0.1\n")
    net = FakeNetwork(star, plan=blank(star))
    planning = Planning(net, sensors={"targets": "s1", "risk": str(risk), "hold_s": 0, **APPLY})
    planning.await_one("applied", 2)
    assert planning.plan.sensors.sensors[0] in ("s2", "s3")
    risk.write_text("node,risk\ns3,0.1\ns5,1\n")
    assert planning.await_one("applied", 6).reason == "the risks have changed"
    assert planning.plan.sensors.sensors[0] in ("s4", "s5")


def test_rates_follow_a_cut_and_return_once_the_link_is_trusted():
    net = FakeNetwork(ring(3), plan=with_rates(blank(ring(3)), (1, 2), (1, 3)))
    planning = Planning(net, rates=APPLY, trust_s=15)
    for target in (2, 3):
        keep_sending(net, 1, target, 0.3)
    net.run(3)
    net.cut(net.cable(1, 2))
    proposal = planning.await_one("applied", 2)
    assert (proposal.reason, proposal.after, proposal.rule_changes) == (
        "link s1 - s2 is down",
        5,
        2,
    )
    assert shares(planning) == {("s1", "s3", "s2"): 5, ("s1", "s3"): 5}
    net.mend(net.cable(1, 2))
    net.run(14)
    assert len(planning.desk.proposals()) == 1
    planning.await_one("applied", 8)
    assert shares(planning) == {("s1", "s2"): 10, ("s1", "s3"): 10}


def test_demands_that_come_get_a_share_and_those_that_go_give_it_back():
    net = FakeNetwork(line(3), plan=with_rates(blank(line(3)), (1, 3)))
    planning = Planning(net, rates={"idle_s": 4, "hold_s": 3, **APPLY})
    keep_sending(net, 1, 3, 0.3)
    stop = keep_sending(net, 2, 3, 1)
    assert planning.await_one("applied", 15).reason == "the demands have changed (new: s2 > s3)"
    assert shares(planning) == {("s1", "s2", "s3"): 5, ("s2", "s3"): 5}
    stop()
    assert planning.await_one("applied", 25).reason == "the demands have changed (gone: s2 > s3)"
    assert shares(planning) == {("s1", "s2", "s3"): 10}


def test_a_link_that_is_slower_than_planned_has_less_to_share():
    plan = with_rates(blank(line(2)), (1, 2))
    net = FakeNetwork(line(2), plan=plan, links=[{"dpid": 1, "port": 2, "capacity_mbps": 4}])
    planning = Planning(net, rates=APPLY)
    keep_sending(net, 1, 2, 0.3)
    assert planning.await_one("applied", 3).reason == "a link has less room than planned"
    assert shares(planning) == {("s1", "s2"): 4}


def test_a_failed_function_moves_its_chain_and_no_packet_bypasses_it():
    plan = with_chains(blank(ring(5)), (2, 4), Chain("s1", "s2", ("f",), 3, 5))
    net = FakeNetwork(ring(5), plan=plan, functions=[("f", 2), ("f", 4)])
    planning = Planning(net, chains=APPLY)
    packets = net.stream(1, 2, 6, 0.02)
    net.run(1)
    net.functions["f", 2].working = False
    assert planning.await_one("applied", 4).reason == "function f at s2 is down"
    net.run(5)
    assert net.journey(1, 2).nodes == [1, 5, 4, 4, 3, 2]
    arrived = [x for x in packets if x[12:] in {frame[12:] for frame in net.hosts[2].frames}]
    assert packets[-1] in arrived
    assert all(net.functions_passed(x) for x in arrived)
    assert not evaluate(planning.plan).findings


def test_an_overloaded_function_sheds_a_chain():
    chains = Chain("s1", "s2", ("f",), 0.1), Chain("s3", "s2", ("f",), 0.1)
    plan = with_chains(blank(ring(4), 100), (2,), *chains)
    net = FakeNetwork(ring(4), plan=plan, functions=[("f", 2), ("f", 4)])
    planning = Planning(net, chains={"function_mbps": 3, **APPLY})
    for source in (1, 3):
        keep_sending(net, source, 2, 2)
    proposal = planning.await_one("applied", 20)
    assert proposal.reason == "function f at s2 is overloaded"
    assert proposal.before > 0.95 > proposal.after
    net.run(1)
    assert {net.journey(source, 2).functions[0][1] for source in (1, 3)} == {2, 4}


def test_a_chain_leaves_a_link_that_has_become_too_slow():
    plan = with_chains(blank(ring(4)), (2,), Chain("s1", "s2", ("f",), 1, 20))
    net = FakeNetwork(ring(4), plan=plan, functions=[("f", 2)])
    planning = Planning(net, chains=APPLY)
    net.start_flows((1, 2))
    net.delay_s.update(dict.fromkeys(net.cable(1, 2), 0.04))
    planning.await_one("applied", 10)
    assert planning.survey().links[0].delay_ms == pytest.approx(40, abs=5)
    net.run(1)
    assert net.journey(1, 2).nodes == [1, 4, 3, 2, 2]


def test_without_a_plan_or_names_the_apps_make_the_first_one():
    net = FakeNetwork(ring(4))
    planning = Planning(net, sensors=APPLY, rates=APPLY, controllers=APPLY)
    keep_sending(net, 1, 3, 1)
    net.run(20)
    plan = planning.plan
    assert {x.planner for x in planning.having("applied")} == {"controllers", "rates", "sensors"}
    assert (plan.sensors.targets, len(plan.controllers.mapping)) == (("0x3",), 4)
    assert [f"{n:#x}" for n in net.journey(1, 3).nodes] == list(plan.rates.paths[0])
    assert plan.sensors.sensors[0] in plan.rates.paths[0]
    assert (evaluate(plan).findings, plan.stale, net.controller.differences.found) == ((), (), [])


@pytest.mark.parametrize("goals", [{"upgrade": {"budget": 6}}, {"protect": {"switches": 1}}])
def test_an_upgrade_follows_the_measured_flows_and_is_only_advice(goals):
    wiring = [(1, 2), (2, 3), (1, 4), (4, 5)]
    net = FakeNetwork(wiring, plan=blank(wiring, legacy=(2, 3, 4, 5)), legacy=(2, 3, 4, 5))
    net.start_flows((5, 4), (5, 1), (4, 1), wait_s=2)
    planning = Planning(net, **goals)
    proposal = planning.await_one("open", 6)
    assert proposal.advice
    assert proposal.summary in ("replace s4", "replace s5")
    assert "only advice" in planning.api("POST proposals/1/apply", status=409)
    advised = planning.api("proposals/1/plan")[next(iter(goals))]["switches"]
    assert {"s1", proposal.summary[-2:]} == set(advised)


def test_a_dead_link_into_a_legacy_segment_stays_dead_under_the_next_plan():
    plan = with_rates(blank(ring(4), legacy=(2,)), (1, 3), (1, 4))
    net = FakeNetwork(ring(4), plan=plan, legacy=(2,))
    planning = Planning(net, rates=APPLY)
    for target in (3, 4):
        keep_sending(net, 1, target, 0.3)
    net.run(2)
    assert shares(planning) == {("s1", "s2", "s3"): 10, ("s1", "s4"): 10}
    net.cut(net.cable(1, 2))
    planning.await_one("applied", 5)
    net.run(15)
    assert planning.survey().failed == {Part("link", ("s1", "s2"))}
    assert shares(planning) == {("s1", "s4", "s3"): 5, ("s1", "s4"): 5}


def test_one_of_two_parallel_links_is_known_by_its_capacity():
    network = load_network("line:2")
    links = tuple(
        replace(network.links[0], capacity_mbps=x, capacity_assumed=False) for x in (4, 9)
    )
    speeds = [{"dpid": 1, "port": port, "capacity_mbps": x} for port, x in ((2, 9), (3, 4))]
    net = FakeNetwork([(1, 2)] * 2, plan=Plan(replace(network, links=links)), links=speeds)
    planning = Planning(net)
    net.cut([Port(1, 2), Port(2, 2)])
    net.run(0.5)
    assert planning.survey().failed == {Part("link", ("s1", "s2"), 1)}


# Controllers


def cluster(**goal):
    net = FakeCluster(ring(6), ["s1", "s3", "s5"], plan=blank(ring(6)))
    goals = {"controllers": {"member_capacity": 100, "hold_s": 2, **APPLY, **goal}, "trust_s": 5}
    apps = {name: Planning(net, x.member, **goals) for name, x in net.processes.items()}
    apps["s1"].await_one("applied", 3)
    net.run(1)
    return net, apps, goals


def knock(net, switch, per_s, seconds):
    for n in range(per_s * seconds):
        net.later(n / per_s, net.hosts[switch].announce)


def follows_the_plan(net, planning):
    return {f"s{n}": x for n, x in net.masters().items()} == dict(planning.plan.placement.mapping)


def test_an_overloaded_member_sheds_switches_and_no_packet_is_lost():
    net, apps, _ = cluster()
    before = net.masters()
    busiest = max(apps, key=list(before.values()).count)
    loaded = [n for n, master in before.items() if master == busiest][:2]
    streams = streaming(net, [(1, 4), (5, 2), (loaded[0], loaded[1])], 12)
    for switch in loaded:
        knock(net, switch, 65, 12)
    proposal = apps["s5"].await_one("applied", 10)
    assert proposal.reason == f"member {busiest} is overloaded"
    assert proposal.before > 1 > 0.8 > proposal.after
    net.run(12)
    assert sum(before[n] != master for n, master in net.masters().items()) == 1
    assert all(follows_the_plan(net, x) for x in apps.values())
    assert lost(net, streams) == 0
    assert [name for name, x in apps.items() if x.calls] == ["s1"]


def test_when_the_leader_dies_another_plans_and_the_member_gets_switches_back():
    net, apps, goals = cluster()
    net.kill("s1")
    assert apps["s3"].await_one("applied", 8).reason == "member s1 is down"
    net.run(1)
    assert follows_the_plan(net, apps["s5"])
    assert [x.id for x in apps["s5"].having("applied")] == [1, 2]
    again = Planning(net, net.start("s1").member, **goals)
    net.run(2)
    assert again.await_one("applied", 12).reason == "member s1 has joined"
    net.run(1)
    assert follows_the_plan(net, again)
    assert "s1" in net.masters().values()


def test_a_switch_that_is_cut_off_from_its_master_is_planned_for_another():
    net, apps, _ = cluster()
    net.unplug(net.masters()[4], 4)
    assert apps["s1"].await_one("applied", 6).reason == "s4 cannot reach the planned master"
    net.run(1)
    assert follows_the_plan(net, apps["s1"])


def test_members_need_not_be_named_after_nodes():
    net = FakeCluster(ring(6), "AB")
    planning = Planning(net, net.processes["A"].member, controllers=APPLY)
    planning.await_one("applied", 4)
    net.run(1)
    placed = planning.plan.placement
    members = {x.site: x.member for x in placed.controllers}
    assert {f"{n:#x}": x for n, x in net.masters().items()} == {
        switch: members[site] for switch, site in placed.mapping.items()
    }


def test_robust_advises_sites_that_withstand_an_attack():
    net = FakeCluster(line(7), ["s1", "s2"], plan=blank(line(7)))
    goal = {"attack": 1, "sites": "s1,s2,s6,s7", **APPLY}
    planning = Planning(net, net.processes["s1"].member, robust=goal)
    proposal = planning.await_one("open", 3)
    assert (proposal.advice, proposal.after) == (True, 6)
