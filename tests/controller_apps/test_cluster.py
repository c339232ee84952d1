"""Several controllers, in simulated time. `FakeNetwork` itself fails on any loop."""

import json
from dataclasses import replace
from itertools import permutations
from pathlib import Path

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller_apps._core import messages as m
from netmodel import Plan, load_network
from netmodel._sections.common import Controller
from simulation._packets import BROADCAST, IPV4, frame
from solvers.upgrade import plan_upgrade
from tests.controller_apps.fake_cluster import LEASE_S, FakeCluster
from tests.controller_apps.fake_network import ring
from tests.controller_apps.test_plan import GUARDED, LONG_WAY, NAMES
from tests.controller_apps.test_properties import PICK, pick, suffer
from tests.controller_apps.test_restart import changes, lost, streaming

TAKEOVER_S = LEASE_S + 0.5
DOMAINS = {1: "s1", 2: "s1", 3: "s3", 4: "s3", 5: "s5", 6: "s5"}
SITES = ("s1", "s3", "s5")
PAIRS = list(permutations(DOMAINS, 2))


def placed(plan, domains):
    """Each switch's backups are the other sites, from the next one on."""
    sites = sorted(set(domains.values()))
    upgrade = replace(
        plan_upgrade(plan.network, 1000),
        controllers=tuple(Controller(site, 0) for site in sites),
        mapping={f"s{n}": site for n, site in domains.items()},
        backups={
            f"s{n}": tuple((sites * 2)[sites.index(site) + 1 :][: len(sites) - 1])
            for n, site in domains.items()
        },
    )
    return replace(plan, upgrade=upgrade)


PLAN = placed(Plan(load_network("ring:6")), DOMAINS)


def three_domains(extra=(), **options):
    names = [{"dpid": n, "name": f"s{n}"} for n in DOMAINS]
    return FakeCluster([*ring(6), *extra], SITES, plan=PLAN, switches=names, **options)


def test_masters_follow_the_plan_and_every_member_knows_the_whole_network():
    net = three_domains()
    assert net.masters() == DOMAINS
    packets = net.start_flows(*PAIRS)
    assert all(net.hosts[b].heard.count(p) == 1 for (_, b), p in zip(PAIRS, packets, strict=True))
    for site in SITES:
        logic = net.logic(site)
        assert (len(logic.topology.links), len(logic.hosts)) == (6, 6)
        assert (len(logic.flows.all), len(logic.flows.foreign)) == (10, 20)
    net.forget()
    shout = net.hosts[1].emit(frame(net.hosts[1].mac, BROADCAST, IPV4, b"all"))
    net.run(40)
    assert [host.heard.count(shout) for host in net.hosts.values()] == [0, 1, 1, 1, 1, 1]
    assert not net.flow_rules()
    assert not [key for key in net.store if key.startswith(("flows/", "rules/"))]


def test_without_a_plan_the_switches_are_shared_out():
    net = FakeCluster(ring(9))
    assert len(net.masters()) == 9
    assert set(net.masters().values()) == set("ABC")


@pytest.mark.parametrize("failover", [False, True])
def test_a_death_and_a_return_lose_nothing_and_write_nothing(failover):
    net = three_domains([(1, 4)], failover=failover)
    streams = streaming(net, PAIRS, 9)
    net.kill("s3")
    net.run(TAKEOVER_S)
    assert net.masters() == {**DOMAINS, 3: "s5", 4: "s5"}
    assert len(net.logic("s5").flows.all) == 20
    net.start("s3")
    net.run(6)
    assert net.masters() == DOMAINS
    assert lost(net, streams) == 0
    assert changes(net) == []


def test_flows_across_domains_are_rerouted_and_go_home_without_loss():
    net = three_domains()
    net.start_flows((1, 3), (2, 4), (4, 2))
    net.cut(net.cable(2, 3))
    net.run(0.2)
    assert net.path(1, 3) == [1, 6, 5, 4, 3]
    streams = {pair: net.stream(*pair, 3, interval_s=0.002) for pair in [(1, 3), (2, 4), (4, 2)]}
    net.forget()
    net.mend(net.cable(2, 3))
    net.run(3.5)
    assert net.path(1, 3) == [1, 2, 3]
    assert lost(net, streams) == 0
    assert net.flow_rules()[net.key(1, 3)] == {1, 2, 3}


def test_capacity_is_booked_across_domains():
    net = three_domains(flow_rate_mbps=600)
    net.start_flows((2, 4))
    net.start_flows((3, 4))
    assert net.path(3, 4) == [3, 2, 1, 6, 5, 4]


@pytest.mark.parametrize("ends", [(3, 4), (2, 3)], ids=["within", "border"])
@pytest.mark.parametrize("how", ["cut", "mute"])
def test_a_link_that_fails_during_a_takeover_is_repaired(ends, how):
    net = three_domains()
    net.start_flows(*PAIRS)
    net.kill("s3")
    net.run(1)
    (net.cut if how == "cut" else net.mute.update)(net.cable(*ends))
    net.run(TAKEOVER_S + 1)
    assert all(net.path(*pair) for pair in PAIRS)


def test_a_member_that_joins_after_a_silent_failure_does_not_wait_for_the_link():
    net = three_domains()
    net.start_flows(*PAIRS)
    net.kill("s3")
    net.run(TAKEOVER_S)
    net.kill("s5")
    net.mute.update(net.cable(2, 3))
    net.run(1)
    net.start("s3")
    net.run(TAKEOVER_S + 1)
    assert all(net.path(*pair) for pair in PAIRS)


def test_a_border_link_is_found_at_once_when_both_its_switches_reconnect():
    net = three_domains()
    for step in (net.disconnect, net.switch_up):
        step(2)
        step(3)
        net.run(2)
    assert [len(net.logic(site).topology.links) for site in SITES] == [6, 6, 6]


@pytest.mark.parametrize("after_s", [0.003, 0.02, 0.06, 0.12])
def test_a_half_made_update_is_finished_or_undone(after_s):
    net = three_domains(rule_s=0.02)
    net.start_flows((3, 2), (3, 1), (4, 2))
    net.cut(net.cable(2, 3))
    net.start_flows((4, 6), (4, 1), wait_s=after_s)
    net.kill("s3")
    net.run(TAKEOVER_S + 1)
    assert all(net.path(*pair) for pair in [(3, 2), (3, 1), (4, 2)])
    for a, b in PAIRS:
        assert net.flow_rules().get(net.key(a, b), set()) == set(net.path(a, b) or ())


def test_a_master_that_was_paused_past_its_lease_changes_nothing():
    net = three_domains()
    net.start_flows(*PAIRS)
    sleeper = net.processes["s3"]
    sleeper.paused = sleeper.cut_off = True
    net.cut(net.cable(3, 4))  # it will hear of this when it wakes, and act on it
    net.run(TAKEOVER_S + 1)
    net.mend(net.cable(3, 4))
    net.run(3)
    net.forget()
    sleeper.paused = False
    net.run(5)
    assert any(isinstance(command, m.AddRule) for command in net.refusals)
    assert changes(net) == []
    assert net.masters() == {**DOMAINS, 3: "s5", 4: "s5"}
    sleeper.cut_off = False
    net.run(1)
    assert net.masters() == DOMAINS
    assert changes(net) == []


def test_without_the_store_traffic_flows_and_each_master_repairs_its_own():
    net = three_domains([(1, 2)])
    streams = streaming(net, [(3, 5), (6, 4)], 12)
    net.start_flows((1, 3))
    net.store_up = False
    net.run(5)
    first = net.switches[1].rules
    [output] = (e.rule.output for s, e in first.items() if s.match[1:3] == net.key(1, 3)[:2])
    net.cut(next(cable for cable in net.cables if m.Port(1, output) in cable))
    net.start_flows((5, 6), (2, 5))
    assert (net.path(1, 3), net.path(5, 6), net.path(2, 5)) == ([1, 2, 3], [5, 6], None)
    net.run(5)
    net.store_up = True
    net.run(3)
    assert net.path(2, 5)
    assert net.masters() == DOMAINS
    assert lost(net, streams) == 0


def test_a_switch_goes_to_the_first_controller_that_it_reaches():
    net = three_domains()
    streams = streaming(net, PAIRS, 2)
    net.unplug("s3", 3)
    net.unplug("s5", 3)
    net.run(2.5)
    assert net.masters() == {**DOMAINS, 3: "s1"}
    assert (lost(net, streams), changes(net)) == (0, [])


def test_a_host_takes_its_flows_to_another_domain():
    net = three_domains()
    net.start_flows((1, 3), (3, 1))
    net.move(1, 5, unplug=False)
    net.run(0.5)
    net.start_flows((1, 3), wait_s=2)
    assert (net.path(1, 3), net.path(3, 1)[-1]) == ([5, 4, 3], 5)
    assert net.flow_rules() == {net.key(1, 3): {3, 4, 5}, net.key(3, 1): set(net.path(3, 1))}
    assert list(net.logic("s5").flows.all) == [net.key(1, 3)]


def planned(plan, **options):
    plan = placed(plan, {1: "s1", 2: "s2", 3: "s3", 4: "s3"})
    return FakeCluster(ring(4), ("s3", "s2", "s1"), plan=plan, switches=NAMES, **options)


def leader(net):
    return json.loads(net.store["steward"][0])["name"]


def test_planned_flows_outlive_their_leader():
    net = planned(LONG_WAY, idle_timeout_s=5)
    assert leader(net) == "s3"
    streams = streaming(net, [(1, 2)], 16)
    assert net.path(1, 2) == [1, 4, 3, 2]
    assert net.switches[1].meters
    net.kill("s3")
    net.run(17)
    assert (lost(net, streams), changes(net)) == (0, [])
    net.run(12)
    assert not net.flow_rules()
    assert not net.switches[1].meters


def test_a_block_outlives_its_leader():
    net = planned(GUARDED, floods={"limit_mbps": 1, "block_s": 8})
    net.stream(1, 2, 3, interval_s=0.005, size=1400)
    net.run(3)
    assert net.path(1, 2) is None
    net.kill(leader(net))
    net.run(TAKEOVER_S + 2)
    assert net.path(1, 2) is None
    net.run(8)
    assert 4 in net.path(1, 2)


def joined(plan, name):
    """The samples are as a release wrote them. Never regenerate them."""
    sample = json.loads(Path(__file__).with_name(name).read_text())
    logic = planned(plan, start=False).processes["s1"].member
    entries = tuple(m.Entry(key, text, revision) for key, (text, revision) in sample.items())
    logic.step([m.Joined(b"", 1, entries)], 0)
    return sample, logic.controller


def test_orders_of_format_1_are_read_whole():
    _, view = joined(Plan(GUARDED.network), "orders-1.json")
    assert view.orders.drained == {2, m.Port(3, 3)}
    assert [(flow.rate_mbps, flow.failover) for flow in view.orders.added.values()] == [(40, True)]
    assert view.intents.plan.plan.sensors.sensors == GUARDED.sensors.sensors


def test_a_store_of_format_1_is_read_whole(caplog):
    sample, view = joined(GUARDED, "store-1.json")
    assert (len(view.topology.links), len(view.hosts), len(view.flows.foreign)) == (4, 4, 1)
    assert sum(len(view.tables.rules(n)) for n in range(1, 5)) == sum("rules/" in k for k in sample)
    assert "ignored" not in caplog.text


MISHAPS = [
    *["flow"] * 5,
    *("cut", "mute", "mend", "kill", "revive", "move", "delete"),
    *("crash", "restart", "pause", "isolate", "unplug", "store", "reconfigure"),
]


def afflict(net, mishap, first, second):
    name = pick("ABC", first)
    process = net.processes.get(name)
    if mishap == "crash" and process:
        net.kill(name)
    elif mishap == "restart":
        net.start(name)
    elif mishap == "pause" and process:
        process.paused = not process.paused
    elif mishap == "isolate" and process:
        process.cut_off = not process.cut_off
    elif mishap == "unplug" and process:
        net.unplug(name, pick(net.switches, second))
    elif mishap == "reconfigure" and process:
        net.reconfigure(name, batch_flows=40 + second)
    elif mishap == "store":
        net.store_up = not net.store_up
    elif mishap != "restart":
        suffer(net, mishap, first, second)


@settings(max_examples=settings().max_examples // 4)
@given(
    st.booleans(),
    st.lists(
        st.tuples(st.sampled_from(MISHAPS), PICK, PICK, st.sampled_from([0, 0.01, 0.2, 1, 3.3])),
        min_size=5,
        max_size=20,
    ),
)
def test_whatever_happens_the_cluster_settles_with_no_stray_rule(failover, steps):
    net = FakeCluster(
        [*ring(5), (1, 3)], hold_down_ms=10, idle_timeout_s=8, reconnect_s=2, failover=failover
    )
    for mishap, first, second, pause_s in steps:
        afflict(net, mishap, first, second)
        net.run(pause_s)
    net.store_up = True
    for process in net.processes.values() or [net.start("A")]:
        process.paused = process.cut_off = False
        for number, switch in net.switches.items():
            if switch.alive and number not in process.roles:
                net.connect(process.name, number)
    net.run(8)
    for host in net.hosts.values():
        if not net.switches[host.port.switch].alive:
            net.switch_up(host.port.switch)
    net.run(2.5)
    for host in net.hosts.values():
        host.announce()
    net.run(1.5)
    net.forget()

    graph, pairs = net.graph(), list(permutations(net.hosts, 2))
    packets = net.start_flows(*pairs, wait_s=2)
    assert set(net.masters()) == set(graph)
    for (a, b), packet in zip(pairs, packets, strict=True):
        connected = nx.has_path(graph, net.hosts[a].port.switch, net.hosts[b].port.switch)
        assert net.hosts[b].heard.count(packet) == connected
    net.run(12)
    assert not net.flow_rules()
    assert not [key for key in net.store if key.startswith("flows/")]
