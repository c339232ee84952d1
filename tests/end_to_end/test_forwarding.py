"""Ordinary traffic on looped networks, through Open vSwitch."""

import random
import socket
import subprocess
import sys
from itertools import permutations

import pytest

from emulation._scenario import FlowSpec
from netmodel import Link, Network, Node
from tests.end_to_end.tools import (
    await_flowing,
    holders,
    packets,
    ping,
    raw_socket,
    rules,
    traffic,
    transfer,
    until,
)

pytestmark = pytest.mark.sandboxed

LOOPED = ("a-b", "a-b", "b-c", "c-d", "d-a", "a-c", "d-e", "e-b", "e-e")


def test_all_pairs_communicate_from_the_first_packet_and_by_the_switches_alone(build):
    bed = build(*LOOPED)
    pairs = list(permutations(bed.hosts, 2))
    with traffic(bed, *pairs, interval_s=0.02) as probes:
        await_flowing(bed, probes.traces)
        until(bed, lambda: all(len(trace.arrived) > 25 for trace in probes.traces))
        bed.controller.kill()
        await_flowing(bed, probes.traces)
    for trace in probes.traces:
        assert (len(trace.arrived), trace.duplicates) == (len(trace.sent), 0)


def test_tcp_over_ipv4_and_ipv6(build):
    bed = build(*LOOPED)
    a, c, e = (bed.hosts[name] for name in "ace")
    data = random.Random(1).randbytes(3_000_000)
    assert transfer(a, e, e.ip, data) == data
    assert transfer(c, e, e.ip6, data) == data
    for source, target in permutations(bed.hosts.values(), 2):
        ping(source, target.ip6)


def test_a_broadcast_reaches_each_host_once_and_never_crosses_a_link(build):
    bed = build(*LOOPED)
    sender, *listeners = (raw_socket(host, 0x88B6) for host in bed.hosts.values())
    source = bytes.fromhex(bed.hosts["a"].mac.replace(":", ""))
    frames = [b"\xff" * 6 + source + b"\x88\xb6" + bytes([n]) * 46 for n in range(50)]
    before = sum(bed.sent_packets().values())
    for frame in frames:
        sender.send(frame)
    for listener in listeners:
        assert sorted(listener.recv(100) for _ in frames) == frames
    crossed = sum(bed.sent_packets().values()) - before
    assert crossed < len(frames) * len(listeners)  # link probes only; a tree would carry these
    sender.send(last := frames[0][:-1] + b"!")
    assert [listener.recv(100) for listener in listeners] == [last] * len(listeners)


def test_dhcp(build, tmp_path):
    bed = build(*LOOPED)
    server, client = bed.hosts["a"], bed.hosts["e"]
    config = tmp_path / "udhcpd.conf"
    config.write_text(
        f"interface {server.defaultIntf()}\nstart 10.9.9.9\nend 10.9.9.9\nmax_leases 1\n"
        f"lease_file {tmp_path}/leases\npidfile {tmp_path}/pid\n"
    )
    server.popen(["busybox", "udhcpd", "-f", "-a", "100", str(config)])
    client.run("ip", "-4", "address", "flush", "dev", client.defaultIntf().name)
    asked = ["busybox", "udhcpc", "-fnq", "-T1", "-t15", "-s/bin/true", f"-i{client.defaultIntf()}"]
    output, _ = client.popen(asked, stderr=subprocess.STDOUT).communicate()
    assert b"lease of 10.9.9.9 obtained" in output


def test_a_silent_host_behind_a_static_arp_entry_is_found(build):
    bed = build("ring:4")
    source, target = bed.hosts["s1"], bed.hosts["s3"]
    neighbour = (target.ip, "lladdr", target.mac, "dev", source.defaultIntf().name)
    source.run("ip", "neighbour", "replace", *neighbour)
    with traffic(bed, ("s1", "s3"), interval_s=0.05) as probes:
        until(bed, lambda: len(holders(bed, "s1", "s3")) == 3)
    assert 0 in probes.traces[0].arrived


def test_a_host_cannot_forge_a_link(build):
    bed = build("line:3")
    ping(bed.hosts["s1"], bed.hosts["s3"].ip)
    one, three = (raw_socket(bed.hosts[name], 0x88B5) for name in ("s1", "s3"))
    probe = one.recv(100)
    three.send(probe)
    one.send(three.recv(100))
    until(bed, lambda: "ignored a probe on s3:1: one of the two ports serves" in bed.controller.log)
    raw_socket(bed.hosts["s2"], 0x88B5).send(probe[:21] + b"\3" + probe[22:])
    until(bed, lambda: "ignored a probe on s2:1: its signature" in bed.controller.log)
    ping(bed.hosts["s1"], bed.hosts["s3"].ip)
    assert bed.controller.topology() == (3, 2)
    assert holders(bed, "s1", "s3") == {"s1", "s2", "s3"}


def test_a_full_table_is_routed_round_and_logged(build):
    bed = build("ring:5")
    limit = "-- --id=@t create Flow_Table flow_limit=1 overflow_policy=refuse"
    bed.switches["s2"].ovs(
        "ovs-vsctl", *limit.split(), *["--", "set", "Bridge", "s2", "flow_tables:1=@t"]
    )
    ping(bed.hosts["s1"], bed.hosts["s3"].ip)
    until(bed, lambda: holders(bed, "s1", "s3") == {"s1", "s5", "s4", "s3"})
    assert "switch s2 refused a rule in table 1 (table full)" in bed.controller.log


def test_capacity_holds_until_an_idle_flow_expires(build):
    links = (Link("a", "b"), Link("b", "c", capacity_mbps=10))
    flows = [FlowSpec("a", "c", 6), FlowSpec("b", "c", 6)]
    network = Network(tuple(map(Node, "abc")), links)
    bed = build(network, flows=flows, settings={"idle_timeout_s": 2})
    first, second = traffic(bed, ("a", "c")), traffic(bed, ("b", "c"))
    with first:
        await_flowing(bed, first.traces)
        second.__enter__()
        until(bed, lambda: any(packets(r) > 20 for r in rules(bed, "b") if "drop" in r))
        assert not second.traces[0].arrived
        assert "has no path: no path has 6 Mbit/s free" in bed.controller.log
    await_flowing(bed, second.traces)
    until(bed, lambda: not holders(bed, "a", "c"))


def test_a_slow_link_is_shaped(build):
    bed = build(Network((Node("a"), Node("b")), (Link("a", "b", capacity_mbps=0.1),)))
    a, b = bed.hosts.values()
    ping(a, b.ip)
    with a.socket(socket.AF_INET, socket.SOCK_DGRAM) as sender:
        for _ in range(50):
            sender.sendto(bytes(1400), (b.ip, 9))
    until(
        bed,
        lambda: (
            "dropped 0" not in bed.switches["a"].run("tc", "-s", "qdisc", "show", "dev", "s1-eth2")
        ),
    )


def test_other_apps_rules_survive_a_restart(build):
    bed = build("line:2")
    bed.switches["s1"].ovs("ovs-ofctl", "add-flow", "s1", "cookie=7,priority=0,actions=drop")
    bed.controller.kill()
    restarted = len(bed.controller.log)
    bed.controller.start()
    until(bed, lambda: "2 switches, 1 links" in bed.controller.log[restarted:])
    ping(bed.hosts["s1"], bed.hosts["s2"].ip)
    assert rules(bed, "s1", "cookie=7/-1")


@pytest.mark.parametrize("framework", ["ryu", "os-ken"])
def test_each_framework_beside_ryus_own_topology_app(build, monkeypatch, framework):
    monkeypatch.setenv("SIGNALBOX_FRAMEWORK", framework)
    package = framework.replace("-", "_")
    apps = ["controller_apps.fabric", f"{package}.topology.switches"]
    bed = build("ring:4", arguments=["--observe-links", "--verbose", *apps])
    assert f"loading app {package}.controller.ofp_handler" in bed.controller.log
    with traffic(bed, ("s1", "s2")) as probes:
        await_flowing(bed, probes.traces)
        bed.link_down(*bed.between("s1", "s2"))
        await_flowing(bed, probes.traces)


def test_a_users_own_mininet_torus_with_no_configuration(monkeypatch, tmp_path):
    """What `mn --controller remote --topo torus,3,3` builds: one daemon, every default."""
    from mininet.net import Mininet
    from mininet.node import OVSSwitch, RemoteController
    from mininet.topolib import TorusTopo

    from emulation._sandbox import run

    for kind in ("RUN", "DB", "LOG"):
        monkeypatch.setenv(f"OVS_{kind}DIR", str(tmp_path))
    run("ovsdb-tool", "create")
    run("ovsdb-server", "--remote=punix:db.sock", "--detach", "--pidfile")
    run("ovs-vswitchd", "--disable-system", "--detach", "--pidfile")
    manager = [f"{sys.prefix}/bin/ryu-manager", "controller_apps.fabric"]
    controller = subprocess.Popen(manager, stderr=subprocess.PIPE, text=True)
    assert any("listening on 127.0.0.1:6653" in line for line in controller.stderr)

    Mininet.inited = True
    net = Mininet(
        TorusTopo(3, 3),
        switch=lambda name, **params: OVSSwitch(name, datapath="user", **params),
        controller=RemoteController,
    )
    net.start()
    assert any("topology: 9 switches, 18 links" in line for line in controller.stderr)
    assert net.pingAll(timeout="10") == 0
