"""What most real networks have, on Open vSwitch: full and long links, bridges, bonds and tags."""

import socket
import struct
import subprocess
import threading
import time
from collections import deque
from contextlib import contextmanager
from itertools import permutations

import pytest

from tests.end_to_end.test_operation import call
from tests.end_to_end.tools import await_flowing, lost, ping, raw_socket, rules, traffic, until

pytestmark = pytest.mark.sandboxed


def octets(mac):
    return bytes.fromhex(mac.replace(":", ""))


def drain(raw):
    raw.setblocking(False)
    frames = []
    while True:
        try:
            frames.append(raw.recv(2000))
        except BlockingIOError:
            return frames


@contextmanager
def running(host, *command):
    with host.popen(list(command), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.kill()


def assert_each_broadcast_arrives_once(bed):
    sockets = {name: raw_socket(host, 0x88B6) for name, host in bed.hosts.items()}
    heard = {name: [] for name in sockets}
    for name, raw in sockets.items():
        raw.send(b"\xff" * 6 + octets(bed.hosts[name].mac) + b"\x88\xb6" + name.encode() * 46)

    def are_all_in():
        for name, raw in sockets.items():
            heard[name] += (chr(frame[14]) for frame in drain(raw))
        return all(len(names) >= len(sockets) - 1 for names in heard.values())

    until(bed, are_all_in)
    for source, target in permutations(bed.hosts.values(), 2):  # time for copies to show
        ping(source, target.ip)
    are_all_in()
    assert {name: sorted(names) for name, names in heard.items()} == {
        name: sorted(set(sockets) - {name}) for name in sockets
    }


def test_a_full_link_stays_up_and_its_silent_death_is_found(build):
    from emulation._equipment import slow_queue

    bed = build("a-b", "b-c", "a-c")
    a, b, cable = bed.hosts["a"], bed.hosts["b"], bed.between("a", "b")[0]
    slow_queue(cable, 10, 1000)
    with running(b, "iperf3", "-s"):
        until(bed, lambda: ":5201" in b.run("ss", "-ltn"))
        a.run("iperf3", "-c", b.ip, "-C", "cubic", "-t", "6")
        slow_queue(cable, 10, 30)  # a longer one would fill the socket that all ports share
        with running(a, "iperf3", "-c", b.ip, "-u", "-b", "40M", "-t", "60"):
            near = cable.interfaces[0]

            def dropped():
                shown = near.node.run("tc", "-s", "qdisc", "show", "dev", near.name)
                return int(shown.split("dropped ")[1].split(",")[0])

            until(bed, lambda: dropped() > 10_000)
            assert "is down" not in bed.controller.log
            bed.link_silent(cable)
            until(bed, lambda: "do not arrive" in bed.controller.log)
    ping(a, b.ip)


def test_a_link_of_two_seconds_carries_traffic(build):
    bed = build("a-b")
    bed.link_down(bed.cables[0])
    ends, stop = [], threading.Event()
    for switch in bed.switches.values():
        switch.run("ip", "link", "add", "long", "up", "type", "veth", "peer", "name", "far")
        switch.run("ip", "link", "set", "far", "up")
        ends.append(switch.socket(socket.AF_PACKET, socket.SOCK_RAW))
        ends[-1].bind(("far", 3))

    def relay():
        line = deque()
        while not stop.wait(0.005):
            for near, far in (ends, ends[::-1]):
                line += ((time.monotonic() + 2, far, frame) for frame in drain(near))
            while line and line[0][0] <= time.monotonic():
                _, far, frame = line.popleft()
                far.send(frame)

    threading.Thread(target=relay, daemon=True).start()
    until(bed, lambda: "is down" in bed.controller.log)
    for switch in bed.switches.values():
        switch.ovs("ovs-vsctl", "add-port", switch.name, "long")
    with traffic(bed, ("a", "b"), ("b", "a"), interval_s=0.05) as probes:
        await_flowing(bed, probes.traces)
        await_flowing(bed, probes.traces)
    stop.set()
    assert bed.controller.log.count("is down") == 1


def test_a_stream_to_an_unplugged_host_leaves_its_sender_in_service(build):
    bed = build("a-b", "b-c", "c-d", "d-e")
    server, gone = bed.hosts["a"], bed.hosts["e"]
    server.know([gone])
    ping(server, gone.ip)
    stream = "iperf", "-u", "-c", gone.ip, "-b", "11M", "-t", "60"
    with running(server, *stream):
        gone.run("ip", "link", "set", gone.defaultIntf().name, "down")
        until(bed, lambda: any("drop" in rule for rule in rules(bed, "a", f"dl_dst={gone.mac}")))
        for _ in range(3):
            for name in "bcd":
                ping(bed.hosts[name], server.ip)
            time.sleep(1)
        gone.run("ip", "link", "set", gone.defaultIntf().name, "up")
        until(bed, lambda: any("output" in rule for rule in rules(bed, "a", f"dl_dst={gone.mac}")))
    assert "refusing packets" not in bed.controller.log


@pytest.mark.parametrize(
    ("links", "spanning_tree"), [(("a-b", "b-c"), False), (("a-b", "b-c", "a-c"), True)]
)
def test_a_linux_bridge_is_found_without_a_plan(build, links, spanning_tree):
    from emulation._equipment import make_bridge

    bed = build(*links)
    make_bridge(bed, "b", spanning_tree=spanning_tree)
    until(bed, lambda: call(bed, "GET", "topology")["islands"] == [["a", "c"]])
    pairs = list(permutations(bed.hosts, 2))
    for source, target in pairs:
        ping(bed.hosts[source], bed.hosts[target].ip)
    assert_each_broadcast_arrives_once(bed)
    with traffic(bed, *pairs, interval_s=0.02) as probes:
        await_flowing(bed, probes.traces)
        bed.controller.kill()
        await_flowing(bed, probes.traces)
        bed.controller.start()
        until(bed, lambda: "adopted" in bed.controller.log)
        await_flowing(bed, probes.traces)
    assert lost(probes.traces) == 0


def test_a_switchs_own_ports_are_hosts_and_tags_pass_unchanged(build):
    bed = build("a-b", "b-c")
    a, c = bed.hosts["a"], bed.hosts["c"]
    for name, address in (("a", "10.9.0.1"), ("b", "10.9.0.2")):
        switch = bed.switches[name]
        port = switch.name if name == "a" else "inner"
        if name == "b":
            inner = "add-port", switch.name, port, "--", "set", "Interface", port, "type=internal"
            switch.ovs("ovs-vsctl", *inner)
        switch.run("ip", "address", "add", f"{address}/24", "dev", port)
        switch.run("ip", "link", "set", port, "up")
    c.run("ip", "address", "add", "10.9.0.3/24", "dev", c.defaultIntf().name)
    ping(c, "10.9.0.1")
    ping(bed.switches["b"], "10.9.0.3")
    ping(bed.switches["a"], "10.9.0.2")

    # Linux takes a tag for VLAN 0 as a priority alone, and so answers what is asked under it.
    for tag, target in ((0xA000, a), (0x6000, bed.hosts["b"])):
        assert target.mac not in "".join(rules(bed, "c"))
        sender, listener = raw_socket(c, 0x88B6), raw_socket(target, 3)
        listener.setsockopt(263, 8, 1)  # SOL_PACKET, PACKET_AUXDATA: the kernel takes tags off
        if target is a:
            kind, head = 0x0800, struct.pack("!BxH4xBB2x", 0x45, 46, 64, 253)
            head += socket.inet_aton(c.ip) + socket.inet_aton(target.ip)
        else:
            kind, head = 0x86DD, struct.pack("!IHBB", 6 << 28, 26, 253, 64)
            head += b"".join(socket.inet_pton(socket.AF_INET6, x.ip6) for x in (c, target))
        head = octets(target.mac) + octets(c.mac) + struct.pack("!HHH", 0x8100, tag, kind) + head
        for number in range(100):
            sender.send(head + b"stream" + bytes([number]) * 20)
            time.sleep(0.02)
        arrived = []
        while len(arrived) < 100:
            frame, [(_, _, extra)], *_ = listener.recvmsg(2000, 100)
            if b"stream" in frame and frame.startswith(octets(target.mac)):
                arrived.append((frame[-1], struct.unpack_from("H", extra, 16)[0]))
        assert sorted(arrived) == [(number, tag) for number in range(100)]


def test_a_host_that_sends_by_two_switches_is_served_on_both(build):
    from emulation._equipment import make_bond

    bed = build("a-b", "b-c", "c-d", "d-a")
    a, c = bed.hosts["a"], bed.hosts["c"]
    make_bond(bed, "a", "d")
    for _ in range(5):
        ping(a, c.ip)
    until(bed, lambda: "at once" in bed.controller.log)
    with traffic(bed, ("a", "c"), ("c", "a"), ("a", "b")) as probes:
        await_flowing(bed, probes.traces)
        until(bed, lambda: all(len(trace.arrived) > 200 for trace in probes.traces))
        bed.controller.kill()
        await_flowing(bed, probes.traces)
    assert lost(probes.traces) == 0
    assert bed.controller.log.count(a.mac) == 2  # it has moved, and then it is on both
