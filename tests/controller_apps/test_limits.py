"""One host can neither exhaust the controller, nor starve others, nor pose as one of them."""

import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller_apps._core import held
from controller_apps._core.frames import arp, mac_bytes
from netmodel._settings import Settings
from simulation._packets import BROADCAST, IPV4, frame
from tests.controller_apps.fake_network import FakeNetwork, line
from tests.controller_apps.test_restart import lost, streaming

VICTIM_IP = bytes([10, 0, 0, 1])
PIN = {"mac": "02:00:00:00:00:01", "dpid": 1, "port": 1, "ip": "10.0.0.1"}


def made_up(number):
    return (0x0A << 40 | number).to_bytes(6, "big").hex(":")


def flood(net, host, make, seconds, per_second=2000):
    for number in range(round(seconds * per_second)):
        net.later(number / per_second, net.hosts[host].emit, make(number))


@pytest.mark.parametrize(
    "make",
    [
        lambda n: frame(made_up(n), BROADCAST, IPV4, b"new source"),
        lambda n: frame("02:00:00:00:00:01", made_up(n), IPV4, b"new target"),
        lambda n: frame("02:00:00:00:00:01", BROADCAST, 0x88B5, b"probe %d" % n),
        lambda n: bytes(n % 14),
    ],
    ids=["sources", "targets", "probes", "runts"],
)
def test_a_flood_is_stopped_at_its_switch_and_harms_no_flow(make, caplog):
    net = FakeNetwork(line(3), limits={"packet_ins_per_s": 100, "hosts_per_port": 20})
    streams = streaming(net, [(1, 3)], 7)
    flood(net, 1, make, seconds=7, per_second=1000)
    net.run(2)
    [packet] = net.start_flows((2, 1))
    assert packet in net.hosts[1].heard
    net.run(6)
    probes = sum(data[12:14] == b"\x88\xb5" and b"probe" not in data for data in net.punted)
    assert len(net.punted) - probes < 600
    assert len(net.controller.hosts) <= 22
    assert lost(net, streams) == 0
    assert "refusing packets from 0x1:1: it sends the controller over 100" in caplog.text
    net.run(5)
    [packet] = net.start_flows((1, 2))
    assert packet in net.hosts[2].heard


def test_a_fast_flow_that_waits_for_slow_switches_is_no_flood():
    net = FakeNetwork(line(2), limits={"packet_ins_per_s": 10})
    net.switches[1].rule_s = 0.2
    packets = net.stream(1, 2, 0.4, interval_s=0.002)
    net.run(1)
    assert set(packets) <= set(net.hosts[2].heard)


def test_caps_on_flows_leave_room_for_other_ports():
    net = FakeNetwork(line(5), limits={"flows_per_port": 2, "flows": 3})
    net.start_flows((1, 2), (1, 3), (1, 4))
    net.start_flows((2, 1))
    net.start_flows((3, 1))
    assert set(net.controller.flows.all) == {net.key(1, 2), net.key(1, 3), net.key(2, 1)}


def test_frames_that_wait_are_capped(monkeypatch):
    monkeypatch.setattr(held, "MAX_BYTES", 10_000)
    frames = held.HeldFrames()
    for flow in range(100):
        frames.add(flow, 1, bytes(900))
    assert sum(len(frames.take(flow)) for flow in range(100)) == 10
    frames.add(0, 1, b"room again")
    assert frames.take(0) == [(1, b"room again")]


@pytest.mark.parametrize("tags", [b"", b"\x81\0\0\0"], ids=["plain", "tagged"])
@pytest.mark.parametrize("to", [BROADCAST, "02:00:00:00:00:02"])
def test_a_pinned_address_cannot_be_claimed(to, tags, caplog):
    net = FakeNetwork(line(3), hosts=[PIN])
    net.start_flows(*[(3, 2)] * (not tags))  # its rules must not carry the claim past the check
    claim = arp(net.hosts[3].mac, to, VICTIM_IP, VICTIM_IP, reply=True)
    claim = net.hosts[3].emit(claim[:12] + tags + claim[12:])
    net.run(0.5)
    assert claim not in net.hosts[2].heard
    assert net.controller.hosts.owner(VICTIM_IP) == PIN["mac"]
    assert "claims 10.0.0.1, which is pinned to" in caplog.text


def test_a_pinned_host_cannot_be_moved():
    net = FakeNetwork(line(3), hosts=[PIN])
    net.start_flows((1, 2), (2, 1))
    forged = net.hosts[3].emit(frame(PIN["mac"], net.hosts[2].mac, IPV4, b"forged"))
    net.run(0.5)
    assert forged not in net.hosts[2].heard
    assert net.path(2, 1) == [2, 1]


def test_pins_that_contradict_each_other():
    with pytest.raises(ValueError, match=r"10\.0\.0\.1 is pinned to"):
        Settings(hosts=[PIN, {"mac": made_up(1), "ip": "10.0.0.1"}])


@given(st.integers())
def test_no_mangled_frame_breaks_anything(seed):
    draw, net = random.Random(seed), FakeNetwork(line(2), hosts=[PIN])
    attacker, kinds = net.hosts[2], ("0806", "0800", "86dd", "88b5", "8100", "0026")
    for _ in range(60):
        target = draw.choice([BROADCAST, PIN["mac"], attacker.mac, "01:80:c2:00:00:00"])
        body = bytes(draw.choice([0, 1, 0x3A, 0x87, 0x88, 0x42, 255]) for _ in range(80))
        data = (
            mac_bytes(target) + mac_bytes(attacker.mac) + bytes.fromhex(draw.choice(kinds)) + body
        )
        net.arrive(attacker.port, data[: draw.randrange(len(data))])
    net.hosts[1].receive = net.hosts[1].heard.append
    [packet] = net.start_flows((2, 1))
    assert packet in net.hosts[1].heard
