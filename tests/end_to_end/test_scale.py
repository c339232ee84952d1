"""Shared rules, multicast trees, table sizes and ordered moves, on Open vSwitch."""

import re
from itertools import permutations

import pytest

from emulation._probes import Probe
from emulation._scenario import FlowSpec
from netmodel import Chain, Function, Link, Match, Network, Node, Plan, Services, load_network
from solvers.chains import plan_chains
from tests.end_to_end.cast import Cast
from tests.end_to_end.test_cluster import cluster_of
from tests.end_to_end.test_engine import ways
from tests.end_to_end.test_operation import call
from tests.end_to_end.test_reload import reconfigure
from tests.end_to_end.tools import (
    await_flowing,
    holders,
    identities,
    lost,
    ping,
    rules,
    traffic,
    transfer,
    until,
)

pytestmark = pytest.mark.sandboxed


def acquaint(bed):
    for host in bed.hosts.values():
        host.know(other for other in bed.hosts.values() if other is not host)
    bed.introduce_hosts()


def groups(bed):
    dumps = (
        x.ovs("ovs-ofctl", "-OOpenFlow13", "dump-groups", x.name) for x in bed.switches.values()
    )
    return [sorted(dump.splitlines()[1:]) for dump in dumps]


def flows_of(bed):
    return {(x["source_switch"], x["target_switch"]) for x in call(bed, "GET", "flows")["flows"]}


def test_a_running_network_turns_to_shared_rules_survives_cuts_and_a_restart_and_turns_back(build):
    bed = build("grid:2x3", settings={"stats_interval_s": 1})
    acquaint(bed)
    pairs, (a, b, c, d, e, _) = list(permutations(bed.hosts, 2)), bed.hosts
    with traffic(bed, *pairs, interval_s=0.05) as probes:
        await_flowing(bed, probes.traces)
        reconfigure(bed, forwarding="shared", heavy_mbps=1)
        until(bed, lambda: bed.controller.shared_hosts() == 6 and not holders(bed, a, b))
        until(bed, lambda: not any("priority=100,dl_src" in rule for _, rule in identities(bed)))
        before, logged = (identities(bed), groups(bed)), len(bed.controller.log)
        bed.controller.kill()
        bed.controller.start()
        until(bed, lambda: "shared forwarding" in bed.controller.log[logged:])
        assert (identities(bed), groups(bed)) == before
        with traffic(bed, (a, e), interval_s=0.0001):  # its probes are 50 bytes
            until(bed, lambda: (a, e) in flows_of(bed))
        until(bed, lambda: not flows_of(bed))
    assert lost(probes.traces) == 0
    before = bed.sent_packets()
    for _ in range(24):
        assert transfer(bed.hosts[a], bed.hosts[e], bed.hosts[e].ip, bytes(99_000)) == bytes(99_000)
    for cable in (*bed.between(a, b), *bed.between(a, d)):
        assert bed.sent_packets()[cable] > before[cable] + 60, "connections take both equal ways"

    with traffic(bed, *pairs, interval_s=0.05) as probes:
        [process] = bed.controller.running
        process.pause()
        bed.link_down(*bed.between(a, b))
        await_flowing(bed, [probes.traces[pairs.index((a, e))]])
        process.pause(False)
        await_flowing(bed, probes.traces)
    assert not any(trace.duplicates for trace in probes.traces)
    assert not flows_of(bed)

    with traffic(bed, *pairs, interval_s=0.05) as probes:
        reconfigure(bed, forwarding="flows")
        until(bed, lambda: not any(groups(bed)))
        until(bed, lambda: len(holders(bed, a, c)) == 5)
    assert lost(probes.traces) == 0


def test_a_cluster_shares_rules_beside_a_chain_and_carries_multicast_between_its_domains(build):
    network = load_network("ring:4")
    chain = Chain("s1", "s2", ("firewall",), match=Match("udp", target_port=23))
    services = Services((Function("firewall", ("s3",)),), (chain,))
    plan = Plan(network, chains=plan_chains(network, services))
    cluster = cluster_of(network, controllers=("s1", "s3"))
    bed = build(network, plan=plan, cluster=cluster, settings={"forwarding": "shared"})
    acquaint(bed)
    until(bed, lambda: bed.controller.shared_hosts() == 4)
    found = ways(bed, ("s1", "s2", Probe(24)), ("s1", "s2", Probe(23)), ("s4", "s2", Probe(23)))
    assert [way.functions for way in found] == [(), ("firewall",), ()]
    assert flows_of(bed) == {("s1", "s2")}
    sender, *receivers = bed.hosts.values()
    with (
        Cast(sender, receivers, "239.1.2.3", mbps=1) as cast,
        traffic(bed, *permutations(bed.hosts, 2), interval_s=0.05) as probes,
    ):
        until(bed, lambda: cast.reaches(receivers, 100))
        bed.link_down(*bed.between("s1", "s2"))
        await_flowing(bed, probes.traces)
        until(bed, lambda since=cast.sent: cast.reaches(receivers, since))
    assert not cast.duplicates


def test_streams_follow_joins_leaves_a_cut_and_a_restart_in_the_switches(build):
    bed = build("ring:5")
    acquaint(bed)
    sender, first, second, outsider, _ = bed.hosts.values()
    second.sysctl("ipv4/conf/all/force_igmp_version", 2)

    def sends_to(host):
        switch, group = host.name.replace("h", "s"), "dl_dst=01:00:5e:01:02:03"
        return any(re.search(r"output:1\b", rule) for rule in rules(bed, switch, group))

    with (
        Cast(sender, [first, second], "239.1.2.3", mbps=2) as four,
        Cast(sender, [outsider], "ff15::1234", mbps=0.5) as six,
        Cast(second, [sender, outsider], "255.255.255.255", mbps=0.5) as everyone,
    ):
        casts = four, six, everyone

        def await_all():
            marks = [cast.sent + 20 for cast in casts]
            until(
                bed, lambda: all(x.reaches(x.heard, n) for x, n in zip(casts, marks, strict=True))
            )

        until(bed, lambda: call(bed, "GET", "status")["streams"] == 3 and not sends_to(outsider))
        await_all()
        start = four.sent
        bed.controller.kill()
        await_all()
        bed.controller.start()
        until(bed, bed.controller.is_listening)
        until(
            bed,
            lambda: (
                [len(x["listeners"]) for x in call(bed, "GET", "multicast")["groups"]] == [2, 1, 0]
            ),
        )
        end = four.sent
        await_all()
        bed.link_down(*bed.between("s1", "s2"))
        await_all()
        four.leave(second)
        until(bed, lambda: sends_to(first) and not sends_to(second))
    assert [four.lost(host, start, end) for host in (first, second)] == [0, 0]
    assert [cast.duplicates for cast in casts] == [0, 0, 0]


def test_a_full_table_is_routed_round_and_a_drain_makes_room_first(build):
    """From a to z there is a narrow way over each of p, q and r."""
    middles = {"p": 10, "q": 10, "r": 5}
    links = (Link(end, x, capacity_mbps=mbps) for x, mbps in middles.items() for end in "az")
    network = Network(tuple(map(Node, "apqrz")), tuple(links))
    flows = [FlowSpec("a", "z", rate_mbps=8), FlowSpec("q", "z", rate_mbps=4)]
    bed = build(network, flows=flows, settings={"method": "shortest"})
    acquaint(bed)
    with traffic(bed, ("q", "z")) as small:
        await_flowing(bed, small.traces)
        with traffic(bed, ("a", "z")) as large:
            await_flowing(bed, large.traces)
            assert holders(bed, "a", "z") == set("apz")
            call(bed, "PUT", "drains/links/p/z")
            until(bed, lambda: holders(bed, "a", "z") == set("aqz"))
            assert holders(bed, "q", "z") == set("qarz")
            ages = [
                float(
                    re.search(
                        r"duration=([\d.]+)", *rules(bed, x, f"table=1,dl_src={bed.hosts[x].mac}")
                    )[1]
                )
                for x in "aq"
            ]
            assert ages[1] > ages[0] + 0.09, "the small flow made way before the large one came"
    assert lost(small.traces + large.traces) == 0

    limit = "-- --id=@t create Flow_Table flow_limit=3 -- set Bridge s1 flow_tables:1=@t"
    bed.switches["a"].ovs("ovs-vsctl", *limit.split())
    reconfigure(bed, flows=[])
    until(bed, lambda: call(bed, "GET", "topology")["switches"][0]["free_rules"] is not None)
    call(bed, "DELETE", "drains/links/p/z")
    for source, target in permutations("pqr", 2):
        ping(bed.hosts[source], bed.hosts[target].ip)
    assert "refused a rule" not in bed.controller.log
