"""Which chain applies to a probe, and which probes a plan gets."""

import pytest

from emulation import load_scenario
from emulation._probes import Probe, promises_of
from emulation._scenario import FlowSpec, flow_keys
from netmodel import Chain, Function, InputError, Match, Plan, Services, load_network, save_plan
from solvers.chains import plan_chains
from solvers.upgrade import plan_upgrade

RING = load_network("ring:4")
TELNET = Match("udp", target_port=23)


def plan_of(*matches, **sections):
    chains = tuple(Chain("s1", "s2", ("f",), name=str(n), match=m) for n, m in enumerate(matches))
    services = Services((Function("f", ("s3",)),), chains)
    return Plan(RING, chains=plan_chains(RING, services, method="greedy"), **sections)


def test_the_most_specific_chain_that_matches_applies():
    matches = None, Match("udp"), Match(target_port=23), TELNET, Match("tcp", target_port=80)
    matches += Match(target_ip="fd00::2"), Match("udp", source_port=7, dscp=8), Match(vlan=1)
    promises = promises_of(plan_of(*matches))["s1", "s2"]
    for probe, names in {
        Probe(): "1",
        Probe(80): "1",
        Probe(23): "3",
        Probe(23, ipv6=True): "3",
        Probe(80, ipv6=True): "5",
        Probe(23, 7): "3",
        Probe(23, 7, 8): "6",
    }.items():
        assert "".join(chain.name for chain in promises.chains_for(probe)) == names


def test_of_equally_specific_chains_any_may_apply():
    promises = promises_of(plan_of(TELNET, Match("udp", source_port=7)))["s1", "s2"]
    assert len(promises.chains_for(Probe(23, 7))) == 2
    assert promises.chains_for(Probe(24, 8)) == []


@pytest.mark.parametrize(
    ("matches", "found"),
    [
        ([Match(source_port=5, target_port=6, dscp=7)], Probe(6, 5, 7)),
        ([Match(source_ip="10.0.0.0/24")], Probe()),
        ([Match(target_ip="fd00::/64")], Probe(ipv6=True)),
        ([Match("udp"), Match(target_ip="10.0.0.2")], Probe(ipv6=True)),
        ([Match("tcp")], "probes are UDP"),
        ([Match(vlan=10)], "probes have no VLAN tag"),
        ([Match(target_port=0)], "no socket has port 0"),
        (
            [Match(source_ip="192.0.2.0/24")],
            "the emulated hosts, 10.0.0.1 and 10.0.0.2, are outside its prefixes",
        ),
        ([Match(target_port=23), TELNET], "a more specific match takes its probes"),
    ],
)
def test_a_probe_for_a_chain_or_why_there_is_none(matches, found):
    promises = promises_of(plan_of(*matches))["s1", "s2"]
    assert promises.probe_for(promises.chains[0]) == found


def test_a_plan_gets_a_flow_for_each_match_that_a_probe_can_meet(tmp_path):
    save_plan(plan_of(None, TELNET, Match("tcp"), Match(dscp=46)), tmp_path / "p.json")
    assert load_scenario(tmp_path / "p.json").flows[10:] == (
        FlowSpec("s1", "s2", port=23),
        FlowSpec("s1", "s2", dscp=46),
    )
    (tmp_path / "s.yaml").write_text("plan: p.json\nfunctions: {f: {block_ports: [23]}}")
    assert [f.blocked for f in load_scenario(tmp_path / "s.yaml").flows[10:]] == [True, False]


def test_flows_are_one_to_the_controller_unless_a_match_or_the_granularity_parts_them():
    flows = [FlowSpec("s1", "s2", port=port) for port in (23, 24, 25)]
    assert len(set(flow_keys(flows, None, {}))) == 1
    assert [key[2] for key in flow_keys(flows, plan_of(TELNET), {})] == [TELNET, None, None]
    assert len(set(flow_keys(flows, None, {"granularity": "connections"}))) == 3


def test_a_scenario_tells_flows_apart_by_their_probes(tmp_path):
    def load(*flows):
        listed = ", ".join(f"{{target: s2, {flow}}}" for flow in flows)
        text = f"plan: p.json\ncontroller: {{granularity: connections}}\nflows: [{listed}]"
        (tmp_path / "s.yaml").write_text(text)
        return load_scenario(tmp_path / "s.yaml")

    save_plan(Plan(RING, plan_upgrade(RING, "50%")), tmp_path / "p.json")
    scenario = load("source: s1, port: 23", "source: s3, port: 23", "source: s1, port: 23, dscp: 1")
    assert scenario.controller == {"granularity": "connections"}
    assert scenario.flows[0].match == TELNET
    with pytest.raises(InputError, match=r"flows\[1\]: another flow between these nodes has port"):
        load("source: s1, port: 23", "source: s1, port: 23")
    anywhere = load(*(f"source: {node}, ipv6: true" for node in ("s1", "s3", "s4")))
    assert [flow.ipv6 for flow in anywhere.flows] == [True] * 3
