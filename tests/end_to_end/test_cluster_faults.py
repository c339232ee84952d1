"""Members that watch each other, and an etcd or a switch that refuses, with the real programs."""

import json
import signal
import socket
from base64 import b64decode, b64encode

import pytest
import requests

from emulation._cluster import ClusterEntry, read_cluster
from netmodel import load_network
from tests.end_to_end.test_upgrade import build_old, restart  # noqa: F401 - a fixture
from tests.end_to_end.tools import await_flowing, lost, ping, traffic, until

pytestmark = pytest.mark.sandboxed

RING = load_network("ring:6")
# Longer than a test waits for anything, so that no takeover here is the lease's doing.
LEASE_S = 60
BEACON = {"watch_host": "127.0.0.7", "watch_port": 6600}


def members(*names):
    return read_cluster(ClusterEntry(controllers=names, lease_s=LEASE_S), RING, None)


def etcd(bed, path, **body):
    with requests.Session() as session:
        session.trust_env = False
        answer = session.post(f"{bed.controller.etcd.urls[0]}/v3/{path}", json=body, timeout=20)
    assert answer.ok, answer.text
    return answer.json()


def key(name):
    return b64encode(f"/signalbox/{name}".encode()).decode()


def stored(bed, name):
    [pair] = etcd(bed, "kv/range", key=key(name))["kvs"]
    return json.loads(b64decode(pair["value"])), int(pair["version"])


def await_heartbeats(bed, name, count):
    enough = stored(bed, f"mail/{name}")[1] + count
    until(bed, lambda: stored(bed, f"mail/{name}")[1] >= enough)


def test_only_a_member_that_is_dead_loses_its_lease_early(build):
    bed = build(RING, cluster=members("s1", "s3", "s5"))
    plane = bed.controller
    until(bed, lambda: plane.log.count("cluster: watching") >= 6)
    beacon, _ = stored(bed, "beacons/s3")
    assert beacon["host"] == "127.0.0.1"

    plane.sites["s3"].pause()
    await_heartbeats(bed, "s1", 5)
    plane.sites["s3"].pause(False)
    with socket.create_connection((beacon["host"], beacon["port"])) as visitor:
        visitor.sendall(b"anything at all")
    plane.hide("s3")
    until(bed, lambda: "has missed us, and we have answered" in plane.sites["s3"].log)
    await_heartbeats(bed, "s1", 3)
    assert "has gone" not in plane.log
    seen = plane.log.count("cluster: watching s3")
    plane.hide()
    until(bed, lambda: plane.log.count("cluster: watching s3") > seen)

    bed.introduce_hosts()
    with traffic(bed, ("s1", "s4"), ("s3", "s6"), ("s5", "s2")) as probes:
        await_flowing(bed, probes.traces)
        plane.kill("s5")
        bed.await_masters()
        # To the others, this is a machine that has lost its power.
        plane.sites["s3"].pause()
        plane.hide("s3")
        bed.await_masters()
        ping(bed.hosts["s2"], bed.hosts["s3"].ip)
        plane.sites["s3"].pause(False)
        until(bed, lambda: plane.sites["s3"].log.count("joined the cluster") == 2)
        bed.await_masters()
    assert lost(probes.traces) == 0


def test_a_member_of_the_release_follows_an_early_takeover(build_old):  # noqa: F811
    bed = build_old(RING, cluster=members("s1", "s3", "s5"))
    plane = bed.controller
    for site in ("s3", "s5"):
        plane.sites[site].signal(signal.SIGTERM)
        plane.sites[site].await_end()
    restart(bed, "s3", "s5")
    until(bed, lambda: "cluster: watching s5" in plane.log)
    bed.await_masters()
    plane.kill("s5")
    bed.await_masters()
    ping(bed.hosts["s2"], bed.hosts["s5"].ip)
    assert "ignored" not in plane.log
    assert "lost the lease" not in plane.sites["s1"].log


def test_an_etcd_that_is_behind_the_switches_and_refuses_writes(build):
    from emulation._etcd import Etcd

    bed = build(RING, cluster=members("s1"), settings={"cluster": BEACON})
    plane = bed.controller
    beacon, _ = stored(bed, "beacons/s1")
    assert (beacon["host"], beacon["port"]) == tuple(BEACON.values())
    plane.signal(signal.SIGTERM)
    plane.sites["s1"].await_end()
    # As if the cluster were founded anew by a clock that is wrong.
    charter = json.dumps(stored(bed, "cluster")[0] | {"epoch": 1})
    etcd(bed, "kv/put", key=key("cluster"), value=b64encode(charter.encode()).decode())
    plane.etcd.kill()
    plane.etcd = Etcd(1, flags=["--max-txn-ops", "4", "--max-request-bytes", "800"])
    plane.etcd.start()
    plane.start()
    until(bed, lambda: plane.log.count("joined the cluster") == 2)
    bed.await_discovery()
    bed.await_masters()
    ping(bed.hosts["s1"], bed.hosts["s4"].ip)
    assert plane.log.count("but etcd says that it is ours") == 6
    assert "refused a transaction as too large" in plane.log
    assert "left out" not in plane.log
    assert "cannot watch" not in plane.log

    alarm = {"memberID": etcd(bed, "maintenance/status")["header"]["member_id"], "alarm": "NOSPACE"}
    etcd(bed, "maintenance/alarm", action="ACTIVATE", **alarm)
    until(bed, lambda: "database space exceeded" in plane.log)
    etcd(bed, "maintenance/alarm", action="DEACTIVATE", **alarm)
    await_heartbeats(bed, "s1", 2)
    assert "lost the lease" not in plane.log

    etcd(bed, "auth/user/add", name="root", options={"no_password": True})
    etcd(bed, "auth/role/add", name="root")
    etcd(bed, "auth/user/grant", user="root", role="root")
    etcd(bed, "auth/enable")
    until(bed, lambda: "refuses our writes" in plane.log and "lost the lease" in plane.log)
