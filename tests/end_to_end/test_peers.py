"""Odd peers on loopback, before both frameworks. Ryu's topology app closes duplicates by itself."""

import os
import resource
import socket
import ssl
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from itertools import count
from pathlib import Path
from random import Random
from struct import pack

import pytest
import requests

from controller_apps._openflow.hello import is_failure
from controller_apps._openflow.wire import READ_RULES_XID
from tests.controller_apps import switch_messages as sm
from tests.controller_apps.test_framing import HANGS, passes
from tests.end_to_end.loopback import FRAMEWORKS, PATIENCE_S, Manager, Peer
from tests.end_to_end.test_operation import certify
from tests.end_to_end.tools import await_flowing, lost, traffic, until

_dpids = count(1)


@pytest.fixture(scope="module", params=FRAMEWORKS)
def manager(request, tmp_path_factory):
    package = request.param.replace("-", "_")
    apps = f"{package}.topology.switches", f"{package}.controller.dpset"
    with Manager(request.param, tmp_path_factory.mktemp("peers"), *apps) as manager:
        yield manager


def lines(manager, peer):
    return [line for line in manager.log.splitlines() if f"{peer.address}:" in line]


def test_legal_hellos(manager):
    unknown = sm.padded(sm.item(9, b"?"))
    for hello in (
        sm.hello(0b10000, 0),
        sm.hello(0b1110010, 0, 1, version=6),
        sm.hello(0b1010000, 0, version=6),
        sm.hello(version=5),
        sm.message(0, unknown + sm.hello(0b10000)[8:]),
    ):
        with Peer(manager.port) as peer:
            assert peer.join(next(_dpids), hello)


def test_legal_messages_in_any_pieces(manager):
    with Peer(manager.port) as peer:
        peer.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        assert peer.join(next(_dpids))
        stream = b"".join({**sm.LEGAL, "features": sm.features(peer.dpid)}.values())
        for size in (len(stream), 7):
            for start in range(0, len(stream), size):
                peer.send(stream[start : start + size])
        peer.send(sm.packet_in(bytes(65_000)))
        assert peer.is_served()
        assert not lines(manager, peer)


def test_a_legal_message_that_the_framework_cannot_read_is_skipped(manager):
    with Peer(manager.port) as peer:
        assert peer.join(next(_dpids))
        peer.send(sm.multipart(1, sm.rule(sm.MATCH, sm.item(0xFFFF, bytes(4))), xid=9) * 3)
        assert peer.is_served()
        assert manager.log.count(f"of type 19 from the switch at {peer.address}, which") == 1


def test_a_bad_message_costs_only_its_sender_the_connection(manager):
    bad = [
        *((data, " with a") for data in HANGS.values()),
        (pack("!BBHI", 4, 21, 0, 0), "a message of impossible length 0"),
        (sm.message(10, bytes(8)), "a packet-in of 16 bytes"),
        (sm.with_short(sm.LEGAL["packet-in"], 26, 999), "a match of impossible length 999"),
        (sm.message(14, bytes(64)), "type 14, which no switch sends"),
        (sm.features(999), "changed its datapath id to 0x3e7"),
        (sm.message(1, bytes(4) + b"\xff"), "it refuses OpenFlow 1.3"),
        *((sm.message(19, bytes(64), version=x), "after agreeing") for x in (1, 3, 5, 6, 99)),
    ]
    with Peer(manager.port) as bystander:
        assert bystander.join(next(_dpids))
        for data, words in bad:
            with Peer(manager.port) as peer:
                assert peer.join(next(_dpids))
                peer.send(data)
                assert not peer.serve()
                [line] = lines(manager, peer)
                assert f"dropped switch {peer.dpid:#x}" in line
                assert words in line
            assert bystander.is_served()


def test_spoilt_messages_that_pass_the_check_cause_no_error(manager):
    """Without packet-ins: Ryu's topology app fails by itself on a frame that is cut short."""
    random = Random(2)
    legal = [data for data in sm.LEGAL.values() if data[1] not in (6, 10, 12)]
    spoilt = (sm.spoilt(random.choice(legal), random) for _ in range(2000))
    with Peer(manager.port) as peer:
        assert peer.join(next(_dpids))
        for data in (x for x in spoilt if passes(x) and not is_failure(x)):
            peer.send(data + data[:4] + pack("!I", READ_RULES_XID) + data[8:])
        assert peer.is_served()
    assert "Traceback" not in manager.log


@pytest.mark.parametrize(
    ("opening", "words"),
    [
        (sm.message(0, bytes(8)), "a HELLO with an element of impossible length 0"),
        (b"GET / HTTP/1.0\r\n\r\n", "did not begin with an OpenFlow HELLO"),
        (b"\x16\x03\x01\x02\x00\x01\x00\x01", "it speaks TLS"),
        (sm.hello() + sm.multipart(13, sm.port(1)), "its ports before its datapath id"),
        (sm.hello() + sm.features(7, auxiliary=1), "auxiliary connection"),
        (sm.hello(version=6), "it speaks OpenFlow 1.5, and this controller only 1.3"),
        (sm.hello(version=1), "it speaks OpenFlow 1.0, and this controller only 1.3"),
        (sm.hello(0b1100000, version=6), "OpenFlow 1.4 and 1.5, and this controller only 1.3"),
        (
            sm.hello(version=5) + sm.message(1, bytes(4), version=5),
            "it speaks OpenFlow 1.4, and this controller only 1.3",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_peer_that_is_refused_again_and_again_is_logged_once(manager, opening, words):
    for _ in range(3):
        with Peer(manager.port) as peer:
            peer.send(opening)
            with suppress(OSError):
                peer.socket.shutdown(socket.SHUT_WR)
            while peer.read():
                pass
    assert manager.log.count(words) == 1


def test_an_old_switch_is_told_why_in_its_own_version(manager):
    with Peer(manager.port) as peer:
        peer.send(sm.hello(version=3))
        assert peer.read()[:2] == b"\4\0"
        assert peer.read()[:2] == b"\3\1"


def test_the_first_switch_keeps_its_datapath_id(manager):
    with Peer(manager.port) as first, ThreadPoolExecutor() as pool:
        dpid = next(_dpids)
        assert first.join(dpid)
        serving = pool.submit(first.serve, lambda data: data.endswith(b"enough"))
        with ExitStack() as stack:
            seconds = [stack.enter_context(Peer(manager.port)) for _ in range(3)]
            joined = [seconds[0].join(dpid), *pool.map(lambda x: x.join(dpid), seconds[1:])]
        first.send(sm.message(2, b"enough"))
        assert serving.result()
        assert not any(joined)
        assert f"switch {dpid:#x} is down" not in manager.log
        assert manager.log.count(f"datapath id {dpid:#x} is in use") == 1
        assert first.address in lines(manager, seconds[0])[0]
    with Peer(manager.port) as heir:
        assert heir.join(dpid)


def test_a_switch_gets_in_while_its_dead_connection_is_still_open(manager):
    with Peer(manager.port) as old, Peer(manager.port) as new:
        dpid = next(_dpids)
        assert old.join(dpid)
        assert new.join(dpid)
        while old.read():
            pass
        assert new.is_served()
        assert f"silent at {old.address}, and has connected again from {new.address}" in manager.log
        assert "Multiple connections" not in manager.log


@pytest.mark.parametrize(("framework", "secure"), [("ryu", False), ("os-ken", True)])
def test_the_listeners_outlast_a_lack_of_file_descriptors(framework, secure, tmp_path):
    ca = certify(tmp_path, "ca")
    cert, key = certify(tmp_path, "own", ca)
    flags = ["--ctl-cert", cert, "--ctl-privkey", key] * secure
    settings = {"http": {"cert": cert, "key": key}} if secure else {}
    tls = ssl.create_default_context(cafile=ca[0]) if secure else None
    if tls:
        tls.check_hostname = False
    with Manager(framework, tmp_path, *flags, settings=settings) as manager:
        pid, ports = manager.process.pid, (manager.port, manager.http_port)
        limit = len(list(Path(f"/proc/{pid}/fd").iterdir())) + 6
        resource.prlimit(pid, resource.RLIMIT_NOFILE, (limit, limit))
        with Peer(manager.port, tls) as early, ExitStack() as crowd:
            assert early.join(1)
            for port in ports:
                for _ in range(12):
                    crowd.enter_context(socket.create_connection(("127.0.0.1", port)))
                manager.expect(f"to 127.0.0.1:{port} must wait: {os.strerror(24)}")
            assert early.is_served()
        with Peer(manager.port, tls) as late:
            assert late.join(2)
        url = f"http{'s' * secure}://127.0.0.1:{manager.http_port}/healthz"
        with requests.Session() as session:
            session.trust_env = False
            assert session.get(url, verify=ca[0], timeout=PATIENCE_S).ok
        assert manager.log.count("must wait") == 2


@pytest.mark.sandboxed
def test_real_switches_with_a_used_id_or_an_old_version_cost_the_others_no_packet(build):
    bed = build("line:4")
    bed.introduce_hosts()
    twin, old = bed.switches["s3"], bed.switches["s4"]

    def attempts(switch):
        return (switch._folder / "ovs-vswitchd.log").read_text().count("connection closed by peer")

    with traffic(bed, ("s1", "s2"), ("s2", "s1")) as probes:
        await_flowing(bed, probes.traces)
        twin.ovs("ovs-vsctl", "set", "Bridge", twin.name, f"other_config:datapath-id={1:016x}")
        old.ovs("ovs-vsctl", "set", "Bridge", old.name, "protocols=OpenFlow10")
        until(bed, lambda: attempts(twin) >= 2 and "OpenFlow 1.0" in bed.controller.log)
        await_flowing(bed, probes.traces)
    assert lost(probes.traces) == 0
    assert bed.controller.log.count("0x1 is in use by the switch at 172.16.0.2:") == 1
    assert bed.controller.log.count("it speaks OpenFlow 1.0, and this controller only 1.3") == 1
    assert "switch s1 is down" not in bed.controller.log
