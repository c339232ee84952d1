"""Matches, backups and connections on Open vSwitch, for planned flows and in hybrid networks."""

import re
from dataclasses import replace

import pytest

from emulation._probes import Probe
from netmodel import Chain, Function, Link, Match, Network, Node, Plan, Services, load_network
from solvers.chains import plan_chains
from solvers.upgrade import plan_upgrade
from tests.end_to_end.tools import await_flowing, identities, lost, rules, traffic, transfer, until

pytestmark = pytest.mark.sandboxed


def ways(bed, *packets):
    from emulation._capture import ways

    found = ways(bed, packets)
    return [found.get(packet) for packet in packets]


def like_the_probes(traffic, pairs):
    """Packets to the probes' ports, which are open, so that no ICMP error starts a flow back."""
    probes = (Probe(probe.port) for probe in traffic.probes)
    return [(*pair, probe) for pair, probe in zip(pairs, probes, strict=True)]


def kill_once_protected(bed, traces):
    await_flowing(bed, traces)
    until(bed, lambda: bed.controller.protected_flows() >= len(traces))
    bed.controller.kill()


def test_the_most_specific_chain_wins_other_traffic_goes_straight_and_a_restart_changes_nothing(
    build,
):
    from emulation._traffic import Traffic

    network = load_network("ring:5")
    functions = Function("firewall", ("s4",)), Function("ids", ("s5",))
    chains = (
        Chain("s1", "s2", ("ids",), match=Match(dscp=46)),
        Chain("s1", "s2", ("firewall",), match=Match("udp", target_port=23)),
    )
    plan = Plan(network, chains=plan_chains(network, Services(functions, chains)))
    marked, telnet = (chain.path for chain in plan.chains.chains)
    bed = build(network, plan=plan)
    bed.introduce_hosts()
    a, b = bed.hosts["s1"], bed.hosts["s2"]
    a.know([b])
    b.know([a])
    # The general flow starts first: its rule must not take the packets of the chains.
    expected = {
        Probe(24): (("s1", "s2"), ()),
        Probe(24, dscp=46): (marked, ("ids",)),
        Probe(23): (telnet, ("firewall",)),
        Probe(23, dscp=46): (telnet, ("firewall",)),
    }
    packets = [("s1", "s2", probe) for probe in expected]
    with traffic(bed, ("s1", "s2")) as general:
        await_flowing(bed, general.traces)
    with Traffic([(a, b)] * len(expected), 0.02, list(expected)) as probes:
        await_flowing(bed, probes.traces)
        assert ways(bed, *packets) == list(expected.values())
        before, logged = identities(bed), len(bed.controller.log)
        bed.controller.kill()
        bed.controller.start()
        until(bed, bed.controller.matches_plan)
        until(bed, lambda: "adopted" in bed.controller.log[logged:])
        assert ways(bed, *packets) == list(expected.values())
        assert identities(bed) == before
    assert lost(probes.traces) == 0
    assert transfer(a, b, b.ip, bytes(100_000)) == bytes(100_000)


def test_a_chain_survives_a_cut_on_each_leg_while_the_controller_is_down(build):
    network = load_network("ring:6")
    services = Services((Function("firewall", ("s2",)),), (Chain("s1", "s3", ("firewall",)),))
    plan = Plan(network, chains=plan_chains(network, services))
    bed = build(network, plan=plan, settings={"failover": True})
    bed.introduce_hosts()
    bed.hosts["s1"].know([bed.hosts["s3"]])
    with traffic(bed, ("s1", "s3")) as probes:
        [packet] = like_the_probes(probes, [("s1", "s3")])
        kill_once_protected(bed, probes.traces)
        assert ways(bed, packet) == [(("s1", "s2", "s3"), ("firewall",))]
        for link in (("s1", "s2"), ("s2", "s3")):
            [cable] = bed.between(*link)
            bed.link_down(cable)
            await_flowing(bed, probes.traces)
            [way] = ways(bed, packet)
            assert ("s5" in way.path, way.functions) == (True, ("firewall",))
            bed.link_up(cable)
            until(bed, lambda: ways(bed, packet) == [(("s1", "s2", "s3"), ("firewall",))])
    assert not probes.traces[0].duplicates


def test_flows_of_a_hybrid_network_survive_a_cut_while_the_controller_is_down(build):
    """Two triangles, each of two SDN switches and a legacy one: a, b, x and c, d, y."""
    links = tuple(Link(*ends) for ends in ("ab", "ax", "xb", "bc", "cd", "cy", "yd"))
    network = Network(tuple(map(Node, "abcdxy")), links)
    upgrade = plan_upgrade(network, 1000)
    mapping = {switch: upgrade.mapping[switch] for switch in "abcd"}
    upgrade = replace(upgrade, switches=tuple("abcd"), mapping=mapping, backups={})
    bed = build(network, plan=Plan(network, upgrade), settings={"failover": True})
    bed.introduce_hosts()
    # The first flow's only detour crosses x. The second leaves the SDN switches for y's host.
    pairs = [("a", "b"), ("c", "y")]
    with traffic(bed, *pairs, interval_s=0.02) as probes:
        packets = like_the_probes(probes, pairs)
        kill_once_protected(bed, probes.traces)
        across, into = (way.path for way in ways(bed, *packets))
        assert across == ("a", "b")
        assert into in {("c", "y"), ("c", "d", "y")}
        for link in (across, into[-2:]):
            bed.link_down(*bed.between(*link))
        await_flowing(bed, probes.traces)
        around, beside = (way.path for way in ways(bed, *packets))
    assert around == ("a", "x", "b")
    assert {into[-2], beside[-2]} == {"c", "d"}
    assert not any(trace.duplicates for trace in probes.traces)


def test_each_connection_is_a_flow_of_its_own(build):
    bed = build("ring:4", settings={"granularity": "connections"})
    bed.introduce_hosts()
    a, b = bed.hosts["s1"], bed.hosts["s3"]
    for data in (b"first" * 50_000, b"second" * 50_000):
        assert transfer(a, b, b.ip, data) == data

    def carried(switch, source, target):
        """The pairs of ports whose own rule at the first switch has counted packets."""
        return {
            tuple(int(re.search(rf"{field}=(\d+)", rule)[1]) for field in ("tp_src", "tp_dst"))
            for rule in rules(bed, switch, f"tcp,dl_src={source.mac},dl_dst={target.mac}")
            if "tp_src" in rule and "n_packets=0," not in rule
        }

    until(bed, lambda: len(carried("s1", a, b)) == len(carried("s3", b, a)) == 2)
    assert {ports[::-1] for ports in carried("s1", a, b)} == carried("s3", b, a)
