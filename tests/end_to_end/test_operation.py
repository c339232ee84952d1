"""The API, the limits and TLS, against Open vSwitch and etcd."""

import socket
import ssl
import subprocess
import threading
from pathlib import Path

import pytest
import requests

from controller_apps._core.frames import arp, mac_bytes
from netmodel import load_network
from signalbox import fetch_status, fetch_trace
from tests.end_to_end.tools import (
    await_flowing,
    holders,
    lost,
    ping,
    raw_socket,
    rules,
    traffic,
    until,
)

pytestmark = pytest.mark.sandboxed


def call(bed, method, path, **options):
    response = requests.request(
        method,
        f"http://127.0.0.1:{bed.controller.http_port()}/api/v1/{path}",
        headers={"Authorization": f"Bearer {bed.controller.token}"},
        proxies={"http": ""},
        timeout=20,
        **options,
    )
    assert response.ok, response.text
    return response.json() if response.content else None


def test_what_is_drained_can_be_unplugged_without_loss(build):
    bed = build("grid:3x3")
    bed.introduce_hosts()
    names = list(bed.switches)
    first, middle, last = names[0], names[4], names[8]
    pairs = [(a, b) for a in names for b in names if a != b and middle not in (a, b)][::4]

    def drained():
        return not any(drain["flows"] for drain in call(bed, "GET", "drains")["drains"])

    with traffic(bed, *pairs) as probes:
        await_flowing(bed, probes.traces)
        for source, target in pairs:
            way = {hop["switch"] for hop in fetch_trace(source, target)["hops"]}
            assert way == holders(bed, source, target)
        assert call(bed, "PUT", f"drains/switches/{middle}")["drains"][0]["flows"]
        until(bed, drained)
        bed.switch_down(middle)
        assert call(bed, "PUT", f"drains/links/{first}/{names[1]}")["drains"][0]["flows"]
        until(bed, drained)
        bed.link_down(*bed.between(first, names[1]))
        await_flowing(bed, probes.traces)
    assert lost(probes.traces) == 0

    assert (last, first) not in pairs
    call(bed, "POST", "flows", json={"source": last, "target": first})
    until(bed, lambda: len(holders(bed, last, first)) == 5)
    call(bed, "DELETE", f"flows/{last}/{first}")
    until(bed, lambda: not holders(bed, last, first))


def test_a_hostile_host_neither_starves_nor_poses_as_another(build):
    pin = {"mac": "02:00:00:00:00:02", "dpid": 2, "port": 1, "ip": "10.0.0.2"}
    bed = build("line:3", settings={"hosts": [pin]})
    hostile, victim, bystander = bed.hosts.values()
    raw, done = raw_socket(hostile, 0), threading.Event()
    ping(bystander, victim.ip)

    address = socket.inet_aton(victim.ip)
    raw.send(arp(hostile.mac, bystander.mac, address, address, reply=True))
    until(bed, lambda: "claims 10.0.0.2, which is pinned" in bed.controller.log)
    raw.send(mac_bytes(bystander.mac) + mac_bytes(victim.mac) + bytes(48))
    assert victim.mac in bystander.run("ip", "neighbour", "show", victim.ip)
    ping(bystander, victim.ip)

    def flood():
        for number in range(200_000):
            source = (0x0A << 40 | number).to_bytes(6, "big")
            raw.send(b"\xff" * 6 + source + b"\x08\x06" + bytes(number % 40))
            if number % 100 == 0 and done.wait(0.01):
                return

    bed.host_move("s3", "s1")  # it shares the flooded switch's control channel
    (flooder := threading.Thread(target=flood)).start()
    try:
        until(bed, lambda: any("drop" in rule for rule in rules(bed, "s1", "in_port=1")))
        until(bed, lambda: bystander.show_itself() or fetch_status()["hosts"] >= 256 + 2)
        ping(bystander, victim.ip)
    finally:
        done.set()
        flooder.join()
    assert fetch_status()["hosts"] == 256 + 2
    until(bed, lambda: not any("drop" in rule for rule in rules(bed, "s1", "in_port=1")))


def certify(folder, name, authority=None):
    """Return the files of a certificate and of its key."""
    cert, key = str(folder / f"{name}.crt"), str(folder / f"{name}.key")
    command = (
        f"openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN={name}"
    )
    signer = ["-CA", authority[0], "-CAkey", authority[1]] if authority else []
    uses = "subjectAltName=IP:127.0.0.1" if authority else "keyUsage=keyCertSign"
    files = ["-out", cert, "-keyout", key, "-addext", uses]
    files += ["-addext", "basicConstraints=critical,CA:FALSE"] if authority else []
    subprocess.run([*command.split(), *signer, *files], check=True, capture_output=True)
    return cert, key


@pytest.mark.parametrize("framework", ["ryu", "os-ken"])
def test_mutual_tls_with_switches_and_etcd(framework, tmp_path):
    from emulation._controller import FABRIC, ControllerProcess
    from emulation._etcd import Etcd
    from emulation._testbed import Testbed

    ca = certify(tmp_path, "ca")
    own, switch, store = (certify(tmp_path, name, ca) for name in ("own", "switch", "etcd"))
    stranger = certify(tmp_path, "stranger", certify(tmp_path, "other"))
    flags = ["--cert-file", store[0], "--key-file", store[1], "--trusted-ca-file", ca[0]]
    etcd = Etcd(1, "https", [*flags, "--client-cert-auth"])
    etcd.start()

    def member(name, identity):
        files = dict(zip(("ca", "cert", "key"), (ca[0], *identity), strict=True))
        http = {"cert": own[0], "key": own[1]}
        return {"cluster": {"name": name, "etcd": etcd.urls, **files}, "http": http}

    def show(switch, identity):
        switch.ovs("ovs-vsctl", "--no-wait", "set-ssl", *identity[::-1], ca[0])

    outsider = ControllerProcess(member("outsider", stranger), FABRIC, None, 1, framework)
    outsider.start()
    bed = Testbed(load_network("line:3"))
    tls = ["--ctl-cert", own[0], "--ctl-privkey", own[1], "--ca-certs", ca[0]]
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SIGNALBOX_FRAMEWORK", framework)
        for node in bed.switches.values():
            node.identity = (*switch[::-1], ca[0])
        bed.start(member("insider", own), arguments=[*FABRIC, "--ofp-ssl-listen-port=6653", *tls])
    ping(bed.hosts["s1"], bed.hosts["s3"].ip)

    bed.switch_down("s3")
    show(bed.switches["s3"], stranger)
    bed.switch_up("s3")
    until(bed, lambda: "refused a switch at 172.16.0.4: TLS failed" in bed.controller.log)
    until(bed, lambda: "refuses our certificate" in outsider.log)

    # A certified peer whose records turn to noise must not hang the controller.
    client = ssl.create_default_context(cafile=ca[0])
    client.load_cert_chain(*switch)
    client.check_hostname = False
    with client.wrap_socket(socket.create_connection(("172.16.0.1", 6653), 20)) as peer:
        peer.recv(8)
        socket.socket.sendall(peer, b"\x17\x03\x03\x00\x20" + bytes(32))
        with socket.create_connection(("127.0.0.1", 8653), 20) as plain:
            plain.sendall(b"GET / HTTP/1.0\r\n\r\n")
        status = fetch_status("https://127.0.0.1:8653", ca=Path(ca[0]))
    assert status["cluster"]["members"] == {"insider": 2}
    assert not rules(bed, "s3")
    assert "Traceback" not in bed.controller.log + outsider.log, bed.controller.log + outsider.log
