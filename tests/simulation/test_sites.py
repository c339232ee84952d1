"""Scenarios that give hosts VLANs and addresses: how they are read, and simulated."""

from pathlib import Path

import pytest

from emulation import load_scenario
from emulation._attachments import with_members
from netmodel import InputError
from netmodel.shared import Tuning, read_settings
from simulation import simulate

SITE = Path(__file__).parents[2] / "examples" / "site"
VLANS = [{"id": n, "gateways": [f"10.0.{n}.1/24", f"fd00:{n}::1/64"]} for n in (10, 20)]
HOSTS = {"s1": {"vlan": 10}, "s2": {"vlan": 10}, "s3": {"vlan": 20, "tagged": True}}
NO_TFTP = {"action": "deny", "match": {"protocol": "udp", "target_port": 69}}
ROUTED = [{"source": "s1", "target": "s3"}, {"source": "s3", "target": "s2", "ipv6": True}]


def ring(**keys):
    usual = {"controller": {"vlans": VLANS}, "hosts": HOSTS, "flows": ROUTED}
    return load_scenario(
        "ring:5", changes=usual | {k.replace("__", "."): v for k, v in keys.items()}
    )


def statuses(report):
    assert report.passed, report.failures
    return [flow.status for flow in report.flows]


def test_a_host_gets_an_address_and_a_gateway_from_its_vlan():
    hosts = ring(hosts__s2__address="10.0.10.101", hosts__s4={"vlan": 30}).hosts
    assert [tuple(map(str, hosts[name].ipv4)) for name in ("s1", "s2", "s3", "s4")] == [
        ("10.0.10.2/24", "10.0.10.1"),  # its usual address is taken
        ("10.0.10.101/24", "10.0.10.1"),
        ("10.0.20.103/24", "10.0.20.1"),
        ("10.0.0.4/8", "None"),
    ]
    assert tuple(map(str, hosts["s3"].ipv6)) == ("fd00:20::67/64", "fd00:20::1")


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"hosts__s9": {"vlan": 10}}, 'hosts.s9: no node "s9"'),
        ({"hosts__s4": {"tagged": True}}, "`tagged` needs a `vlan`"),
        ({"hosts__s1__address": "10.0.10"}, "hosts.s1.address: should be an address such as"),
        ({"hosts__s1__address": "10.9.9.9"}, "give its prefix"),
        ({"hosts__s1__address": "10.0.10.1/24"}, "the gateway has 10.0.10.1 too"),
        ({"hosts__s1__address": "10.0.10.255/24"}, "no address that a host can be given"),
        ({"hosts__s1__address": ["10.0.10.5", "10.0.10.6"]}, "one IPv4 address, not two"),
        ({"hosts__s1__address": "10.0.10.5", "hosts__s2__address": "10.0.10.5"}, '"s1" has'),
        ({"controller__vlans__0__gateways": "10.0.10.1/30"}, "10.0.10.0/30 has no address left"),
        ({"controller__vlans__0__tagged": {"dpid": 1, "port": 1}}, "VLAN under `hosts`"),
        ({"controller__access": [NO_TFTP | {"ports": {"dpid": 1, "port": 1}}]}, "match on `vlan`"),
        ({"events": [{"at": 1, "settings": {"acess": []}}]}, 'events[0].settings: no key "acess"'),
        ({"events": [{"at": 1, "settings": {"replan": {}}}]}, "`replan` cannot change"),
        (
            {"events": [{"at": 1, "settings": {"routes": [{"prefix": "::/0", "via": "fd09::1"}]}}]},
            "no gateway can reach it",
        ),
    ],
)
def test_bad_hosts_and_settings_are_named(keys, words):
    with pytest.raises(InputError) as raised:
        ring(**keys)
    assert words in str(raised.value)


def test_the_campus_scenario_is_the_site_of_its_settings_file():
    scenario, real = load_scenario(SITE / "scenario.yaml"), read_settings(SITE / "settings.yaml")
    filled = Tuning(**with_members(scenario.controller, scenario.hosts))
    staff = real.vlans[0].model_copy(update={"tagged": ()})  # a scenario's host has one VLAN
    assert (filled.access, filled.routes) == (real.access, real.routes)
    for ours, theirs in zip(filled.vlans, (staff, *real.vlans[1:]), strict=True):
        assert ours.model_copy(update={"untagged": theirs.untagged}) == theirs
        assert set(ours.untagged) == set(theirs.untagged)
    report = simulate(scenario)
    assert statuses(report).count("blocked") == 4
    assert [x.outages_ms for x in report.events[1:]] == [()] * 3


def test_vlans_without_a_gateway_are_apart_even_in_one_subnet():
    flows = [{"source": "s1", "target": x, "blocked": x != "s2"} for x in ("s2", "s3", "s4")]
    assert statuses(simulate(ring(controller={}, flows=flows))) == ["ok", "blocked", "blocked"]


@pytest.mark.parametrize("cluster", [False, {"controllers": ["s1", "s3"]}])
def test_new_settings_take_effect_and_other_flows_lose_nothing(cluster):
    flows = [*ROUTED, {"source": "s1", "target": "s3", "port": 69, "blocked_from": 2.5}]
    events = [{"at": 1, "settings": {"access": [NO_TFTP]}}]
    report = simulate(ring(flows=flows, events=events, cluster=cluster, duration_s=3))
    assert statuses(report) == ["ok", "ok", "blocked"]
    assert report.controlled == (5 if cluster else None)


@pytest.mark.parametrize(
    ("access", "since", "words"),
    [([], 0.1, "is not blocked"), ([NO_TFTP], 0.1, "never arrived"), ([], 9, "ended before")],
)
def test_a_flow_that_is_to_be_blocked_later_must_arrive_first_and_then_stop(access, since, words):
    flows = [{"source": "s1", "target": "s3", "port": 69, "blocked_from": since}]
    [failure] = simulate(ring(flows=flows, controller__access=access, duration_s=0.3)).failures
    assert words in failure


def test_a_controller_that_is_down_starts_with_the_new_settings():
    flows = [{"source": "s1", "target": "s3", "port": 69, "blocked_from": 3}]
    events = [
        {"at": 0.1, "controller_down": True},
        {"at": 0.2, "settings": {"access": [NO_TFTP]}},
        {"at": 0.5, "controller_up": True},
    ]
    report = simulate(ring(flows=flows, events=events, duration_s=3.5))
    assert statuses(report) == ["blocked"]
    assert report.flows[0].received > 1.5 / 0.02, "nothing changes until it has started"


def test_a_host_keeps_its_vlan_when_it_moves():
    moves = [
        {"at": at, "host_move": {"host": "s3", "to": to}}
        for at, to in enumerate(["s5", "s3", "s5"], 1)
    ]
    report = simulate(ring(events=moves))
    assert statuses(report) == ["recovered"] * 2
    assert [x.path for x in report.timeline.paths if x.flow == 0][-1] == ("s1", "s5")


def test_traffic_is_routed():
    traffic = [
        {"source": "s1", "target": "s3", "protocol": x, "rate_mbps": 1, "seconds": 1}
        for x in ("tcp", "udp")
    ]
    report = simulate(ring(traffic=traffic, scale=0.5, expect={"min_throughput_mbps": 0.8}))
    assert report.passed, report.failures


def test_a_chain_may_match_on_a_hosts_vlan_and_subnet(run):
    Path("chains.yaml").write_text("""
        functions: {firewall: {at: [s5]}}
        chains:
          - {name: staff, source: s1, target: s3, functions: [firewall],
             match: {vlan: 10, target_ip: 10.0.20.0/24}}""")
    assert run("plan", "chains", "ring:5", "--chains", "chains.yaml", "--plan", "plan.json")[0] == 0
    report = simulate(ring(plan="plan.json"))
    assert statuses(report) == ["ok", "ok"]
    assert [(x.chain, x.functions) for x in report.flows] == [("staff", ("firewall",)), (None, ())]
