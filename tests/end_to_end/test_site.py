"""The campus of examples/site on Open vSwitch, with dnsmasq, a trunk and an upstream router."""

import contextlib
import re
import signal
import socket
import time
from ipaddress import ip_interface
from pathlib import Path

import pytest

from emulation import load_scenario
from emulation._attachments import Addressing, Attachment
from netmodel.shared import read_settings
from tests.end_to_end.test_operation import call
from tests.end_to_end.tools import await_flowing, identities, lost, ping, transfer, until

pytestmark = pytest.mark.sandboxed

SITE = Path(__file__).parents[2] / "examples" / "site"
OUTSIDE = "198.51.100.2", "2001:db8::2"
TFTP, DNS, QUIC = 69, 53, 443
_LEASE_SCRIPT = """#!/bin/sh
[ "$1" = bound ] && ip address add $ip/$mask dev $interface && ip route add default via $router
echo $1 $ip $router $serverid >>$0.$interface
"""


@contextlib.contextmanager
def campus():
    """Its hosts are the scenario's, and its VLANs, routes and access rules the settings file's."""
    from emulation._testbed import Testbed

    scenario = load_scenario(SITE / "scenario.yaml")
    hosts = {name: host._replace(ports=()) for name, host in scenario.hosts.items()}
    bed = Testbed(scenario.network, attachments=hosts, mirrors=True)
    settings = read_settings(SITE / "settings.yaml").model_dump(mode="json", exclude_unset=True)
    bed.site = {key: settings[key] for key in ("vlans", "routes", "access")}
    bed.start({"rule_ms": 1, "stats_interval_s": 0.2, **bed.site})
    try:
        yield bed
    finally:
        print(bed.controller.log)
    assert "Traceback" not in bed.controller.log


def ip(host, *commands):
    host.run("ip", "-batch", "-", stdin="\n".join(commands))


def host_without_cable(bed, name, number, addresses, gateways=(None, None)):
    attachment = Attachment(*map(Addressing, map(ip_interface, addresses), gateways))
    return bed.net.addHost(name, number=number, attachment=attachment)


def probes(bed, *flows, interval_s=0.01):
    """Each flow is a source, a target, and the fields of its `Probe`."""
    from emulation._probes import Probe
    from emulation._traffic import Traffic

    pairs = [(bed.host(source), bed.host(target)) for source, target, *_ in flows]
    return Traffic(pairs, interval_s, [Probe(*fields) for _, _, *fields in flows])


def waiting(listener):
    """What a socket has received so far."""
    found = []
    with contextlib.suppress(BlockingIOError):
        while True:
            found.append(listener.recv(2000, socket.MSG_DONTWAIT))
    return found


def hops(host, address):
    output = host.run("traceroute", "-n", "-N1", "-q1", "-w10", "-m4", address)
    return [line.split()[1] for line in output.splitlines()[1:]]


def leases_are_given_and_renewed(bed, folder):
    script = folder / "lease"
    script.write_text(_LEASE_SCRIPT)
    script.chmod(0o755)
    ranges = (f"--dhcp-range=10.0.{n}.50,10.0.{n}.50,255.255.255.0,1h" for n in (10, 20))
    alone = "--no-daemon", "--conf-file=/dev/null", "--port=0", "--no-ping", "--leasefile-ro"
    bed.host("dhcp").popen(["dnsmasq", *alone, *ranges])
    until(bed, lambda: ":67 " in bed.host("dhcp").run("ss", "-uln"))
    for name, subnet in (("librarian", "10.0.10"), ("reader", "10.0.20")):
        host = bed.host(name)
        (told := Path(f"{script}.{host.device}")).touch()
        host.run("ip", "-4", "address", "flush", "dev", host.device)
        client = host.popen(
            ["busybox", "udhcpc", "-f", "-T1", "-t15", f"-s{script}", f"-i{host.device}"]
        )
        lease = f"{subnet}.50 {subnet}.1 10.0.30.2"
        until(bed, lambda told=told, lease=lease: f"bound {lease}" in told.read_text())
        ping(host, bed.host("server").ip)
        client.send_signal(signal.SIGUSR1)
        until(bed, lambda told=told, lease=lease: f"renew {lease}" in told.read_text())


def hosts_give_themselves_ipv6_addresses(bed):
    for name, subnet in (("desk", 10), ("visitor", 20), ("server", 30)):
        host = bed.host(name)
        own = f"fd00:{subnet}::ff:fe00:{host.number:x}"

        def made(host=host):
            return re.findall(r"inet6 (\S+)/64 scope global dynamic", host.run("ip", "address"))

        until(bed, made)
        assert made() == [own], "it hears the advertisements of its own VLAN alone"
        assert "default via fe80::" in host.run("ip", "-6", "route", "show", "proto", "ra")
        ping(bed.host("dhcp"), own)


def add_the_outside(bed):
    router, gateways = bed.host("router"), ("198.51.100.1", "2001:db8::1")
    outside = host_without_cable(
        bed, "outside", 99, (f"{OUTSIDE[0]}/24", f"{OUTSIDE[1]}/64"), gateways
    )
    ip(
        router,
        f"link add uplink up type veth peer name downlink netns {outside.pid}",
        f"address add {gateways[0]}/24 dev uplink",
        f"address add {gateways[1]}/64 dev uplink",
    )
    outside.set_addresses("downlink")
    for name in ("ipv4/ip_forward", "ipv6/conf/all/forwarding"):
        router.sysctl(name, 1)
    router.run("ip", "-6", "address", "flush", "dynamic")  # a router heeds no advertisements
    return outside


def packets_are_routed(bed, outside):
    desk, server, router = map(bed.host, ("desk", "server", "router"))
    data = bytes(range(256)) * 1000
    for ipv6, gateway in enumerate(("10.0.10.1", "fd00:10::1")):
        for address in (gateway, server.address(ipv6), OUTSIDE[ipv6]):
            ping(desk, address)
        assert hops(desk, server.address(ipv6)) == [gateway, server.address(ipv6)]
        assert hops(desk, OUTSIDE[ipv6]) == [gateway, router.address(ipv6), OUTSIDE[ipv6]]
        for target in (server, outside):
            assert transfer(desk, target, target.address(ipv6), data) == data


def vlans_are_apart(bed):
    """The server and a guest of its hypervisor have the same MAC address and IP address."""
    server, shared = bed.host("server"), ("192.168.7.5", 7000)
    twin = host_without_cable(bed, "twin", server.number, (f"{shared[0]}/24", "fd07::5/64"))
    twin.set_addresses(server.trunk.add(10, twin))
    ip(server, f"address add {shared[0]}/24 dev {server.device}")
    assert twin.mac == server.mac
    listeners = {host: host.socket(socket.AF_INET, socket.SOCK_DGRAM) for host in (twin, server)}
    for listener in listeners.values():
        listener.bind(("", shared[1]))
    for name in ("visitor", "desk", "dhcp"):  # in VLANs 20, 10 and 30
        host = bed.host(name)
        ip(host, f"address add 192.168.7.9/24 dev {host.device}")
        if name == "visitor":  # nobody answers it, so it is told
            ip(host, f"neighbour add {shared[0]} lladdr {server.mac} dev {host.device}")
        else:
            ping(host, shared[0])
        with host.socket(socket.AF_INET, socket.SOCK_DGRAM) as sender:
            sender.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
            for address in (shared[0], "192.168.7.255"):
                sender.sendto(name.encode(), (address, shared[1]))
    heard = {twin: [], server: []}

    def both_have_two():
        for host, listener in listeners.items():
            heard[host] += waiting(listener)
        return min(map(len, heard.values())) >= 2

    until(bed, both_have_two)
    assert heard == {twin: [b"desk"] * 2, server: [b"dhcp"] * 2}


def hits(bed, name):
    return next(x["packets"] for x in call(bed, "GET", "access")["access"] if x["name"] == name)


def denied_packets_are_counted(bed):
    with probes(bed, ("desk", "server", TFTP)) as sent:
        until(bed, lambda: len(sent.traces[0].sent) >= 10)
    until(bed, lambda: hits(bed, "no-tftp") == len(sent.traces[0].sent))


def a_rule_mirrors(bed):
    monitor = bed.appliances.monitors["office"]
    tap = monitor.socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(3))
    with probes(bed, ("desk", "server", DNS), ("desk", "server", DNS + 1)) as sent:
        await_flowing(bed, sent.traces)
    ports = [int.from_bytes(x[36:38], "big") for x in waiting(tap) if x[12:14] == b"\x08\0"]
    assert ports == [DNS] * len(sent.traces[0].sent)


def a_rule_meters(bed):
    """1 Mbit/s is 100 of these frames a second. The staff's are not metered."""
    server, received = bed.host("server"), {}
    for name in ("visitor", "desk"):
        ping(bed.host(name), server.ip)
        with (
            server.bound_socket(QUIC, False) as sink,
            bed.host(name).bound_socket(0, False) as source,
        ):
            started, frames = time.monotonic(), []
            for _ in range(200):
                source.sendto(bytes(1208), (server.ip, QUIC))
                time.sleep(0.002)
                frames += waiting(sink)
            ping(bed.host(name), server.ip)  # which follows them
            received[name] = len(frames + waiting(sink)), time.monotonic() - started
    count, seconds = received["visitor"]
    assert 10 <= count <= 100 * seconds + 30
    assert received["desk"][0] >= 180


def a_denied_port_stays_shut(bed):
    """Through a cut, a restart, and two changes of the settings."""
    allowed = [
        ("desk", "server", 70),
        ("desk", "server", 70, 0, 0, True),
        ("desk", "librarian", 70, 0, 0, True),
    ]
    denied = [(source, target, TFTP, *rest) for source, target, _, *rest in allowed]
    denied += [("visitor", "desk", 70), ("visitor", "desk", 70, 0, 0, True)]

    def have_read(before):
        until(bed, lambda: bed.controller.log.count("adopted") > before)
        await_flowing(bed, stream.traces)

    with probes(bed, *denied) as shut:
        with probes(bed, *allowed) as stream:
            await_flowing(bed, stream.traces)
            for core in ("core-a", "core-b"):  # one of them carries the flows
                [cable] = bed.between("office", core)
                bed.link_down(cable)
                await_flowing(bed, stream.traces)
                if core == "core-a":
                    bed.link_up(cable)
                bed.await_discovery()
        with probes(bed, *allowed) as stream:
            await_flowing(bed, stream.traces)
            front = {
                x
                for x in identities(bed)
                if re.search("table=[0-3],", x[1]) and "in_port" not in x[1]
            }
            bed.controller.kill()
            await_flowing(bed, stream.traces)
            bed.controller.start()
            bed.await_discovery()
            have_read(0)
            assert front <= identities(bed)
            another = {"action": "deny", "match": {"protocol": "udp", "target_port": 71}}
            for changes in ({"access": [another, *bed.site["access"]]}, {"forwarding": "shared"}):
                before = bed.controller.log.count("adopted")
                bed.change_settings(changes)
                have_read(before)
            until(bed, bed.controller.shared_hosts)
            await_flowing(bed, stream.traces)
        with probes(bed, ("desk", "server", 71), ("desk", "server", 72)) as later:
            await_flowing(bed, later.traces[1:])
    assert lost(stream.traces) == 0
    assert all(trace.sent and not trace.arrived for trace in (*shut.traces, later.traces[0]))


def test_a_campus(tmp_path):
    with campus() as bed:
        outside = add_the_outside(bed)
        leases_are_given_and_renewed(bed, tmp_path)
        hosts_give_themselves_ipv6_addresses(bed)
        packets_are_routed(bed, outside)
        denied_packets_are_counted(bed)
        a_rule_mirrors(bed)
        a_rule_meters(bed)
        a_denied_port_stays_shut(bed)
        packets_are_routed(bed, outside)  # now with shared forwarding
        vlans_are_apart(bed)
