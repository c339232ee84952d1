"""A member takes new settings while it runs."""

from dataclasses import replace

import pytest

from controller_apps._core import messages as m
from controller_apps._view.ports import Role
from netmodel import InputError, Plan
from tests.controller_apps.fake_cluster import FakeCluster
from tests.controller_apps.fake_network import ring
from tests.controller_apps.test_cluster import (
    DOMAINS,
    PAIRS,
    SITES,
    leader,
    planned,
    three_domains,
)
from tests.controller_apps.test_plan import GUARDED, LONG_WAY, NAMES
from tests.controller_apps.test_restart import changes, lost, streaming


def posts(net):
    return {k: v[:2] for k, v in net.store.items() if k.startswith(("masters/", "steward"))}


@pytest.mark.parametrize(("failover", "names"), [(False, SITES), (True, ["s3"])])
def test_nothing_is_lost_written_or_given_up(failover, names, caplog):
    net = three_domains([(1, 4)], failover=failover)
    streams, before = streaming(net, PAIRS, 2), posts(net)
    caplog.set_level("INFO")
    caplog.clear()
    for name in names:
        net.reconfigure(name, batch_ms=7)
    net.run(2.5)
    assert [net.logic(name).context.settings.batch_ms for name in names] == [7] * len(names)
    assert (lost(net, streams), changes(net), posts(net)) == (0, [], before)
    assert [len(net.logic(site).flows.all) for site in SITES] == [10, 10, 10]
    assert net.masters() == DOMAINS
    assert "is down" not in caplog.text


@pytest.mark.parametrize("after_s", [0, 0.004, 0.012, 0.03])
def test_flows_that_start_meanwhile_lose_no_packet(after_s):
    net = three_domains(rule_s=0.002)
    streams = {pair: net.stream(*pair, 0.4, interval_s=0.02) for pair in PAIRS}
    net.run(after_s)
    for batch_ms in (7, 8):
        net.reconfigure("s3", batch_ms=batch_ms)
        net.run(0.011)
    net.run(2)
    assert net.logic("s3").context.settings.batch_ms == 8
    assert lost(net, streams) == 0


def test_the_new_settings_reach_flows_that_run():
    net = three_domains([(1, 4)])
    streams = streaming(net, PAIRS, 2)
    for site in SITES:
        net.reconfigure(site, failover=True)
    net.run(2.5)
    assert all(switch.groups for switch in net.switches.values())
    assert lost(net, streams) == 0


def test_a_leader_keeps_its_planned_flows():
    net = planned(LONG_WAY)
    streams = streaming(net, [(1, 2)], 3)
    net.reconfigure(leader(net), batch_ms=7)
    net.run(3.5)
    assert (lost(net, streams), changes(net)) == (0, [])
    assert net.key(1, 2) in net.logic(leader(net)).flows.all


def test_a_leader_keeps_its_blocks():
    net = planned(GUARDED, floods={"limit_mbps": 1, "block_s": 8})
    net.stream(1, 2, 3, interval_s=0.005, size=1400)
    net.run(3)
    net.reconfigure(leader(net), batch_ms=7)
    net.run(2)
    assert net.path(1, 2) is None


def test_a_port_is_reserved_and_set_free():
    net = planned(Plan(GUARDED.network))
    port = net.hosts[1].port
    mirrored = [{**x, "mirror_port": port.number} if x["dpid"] == 1 else x for x in NAMES]
    for switches, role in ((mirrored, Role.RESERVED), (NAMES, Role.EDGE)):
        for name in net.processes:
            net.reconfigure(name, switches=switches)
        net.run(2)
        assert {net.logic(name).discovery.ports.role(port) for name in net.processes} == {role}


def test_what_was_ordered_over_http_stays():
    net = FakeCluster(ring(4), "AB", switches=NAMES)
    member = net.processes["A"].member
    member.apply(LONG_WAY, everywhere=True)
    member.controller.orders.drain(m.Port(1, 2), True)
    net.reconfigure("A", batch_ms=7)
    net.run(1)
    assert member.controller.context.settings.batch_ms == 7
    assert member.controller.orders.drained == {m.Port(1, 2)}
    assert member.controller.intents.plan
    with pytest.raises(InputError):
        net.reconfigure("A", switches=[])
    member.reconfigure(net.settings_of("A"), Plan(LONG_WAY.network))
    net.run(1)
    assert "plan" not in net.store
    assert member.controller.intents.plan.plan == Plan(LONG_WAY.network)


def test_it_needs_neither_a_lease_nor_the_store():
    net = three_domains(start=False)
    net.reconfigure("s1", batch_ms=7)
    net.boot()
    streams = streaming(net, PAIRS, 5)
    net.store_up = False
    net.run(3.5)
    net.reconfigure("s3", batch_ms=7)
    net.run(1)
    assert [net.logic(site).context.settings.batch_ms for site in SITES] == [7, 7, 10]
    net.store_up = True
    net.run(1)
    assert (lost(net, streams), changes(net), net.masters()) == (0, [], DOMAINS)


def test_what_cannot_be_run_changes_nothing():
    net = planned(LONG_WAY)
    member = net.processes["s1"].member
    controller, settings = member.controller, net.settings_of("s1", batch_ms=7)
    with pytest.raises(InputError, match="`cluster` cannot change"):
        member.reconfigure(net.settings_of("s2"), net.plan)
    with pytest.raises(InputError):
        member.reconfigure(net.settings_of("s1", switches=[]), net.plan)
    net.run(1.5)
    assert member.controller is controller
    member.step([m.Expelled()], net.now)
    assert member.controller.context.settings != settings


def test_a_new_plan_alone_is_applied_in_place():
    net = planned(LONG_WAY)
    controller, net.plan = net.logic("s1"), replace(net.plan, chains=None)
    net.reconfigure("s1")
    net.run(0.1)
    assert net.logic("s1") is controller
    assert controller.intents.plan.plan is net.plan
