"""SIGHUP: on loopback, and with packets through Open vSwitch."""

import json
import os
import ssl
import subprocess
import sys
from pathlib import Path

import pytest

from controller_apps._core.messages import MAX_XID
from netmodel import load_network
from tests.controller_apps.test_solver_process import CONVERSATION
from tests.end_to_end.loopback import FRAMEWORKS, PATIENCE_S, Manager, Peer, eventually
from tests.end_to_end.test_cluster import cluster_of
from tests.end_to_end.test_operation import call, certify
from tests.end_to_end.tools import await_flowing, holders, identities, lost, ping, traffic, until

# Runs a command with its standard input as its terminal.
_ON_TERMINAL = """
import fcntl, os, signal, sys, termios
signal.signal(signal.SIGHUP, signal.SIG_DFL)  # the tests themselves may run under nohup
fcntl.ioctl(0, termios.TIOCSCTTY, 0)
os.execvp(sys.argv[1], sys.argv[1:])
"""
_FORGETTING = """
hear(), hear()
solver.submit(job(7)), solver.forget_jobs(), solver.submit(job(1))  # the first has no solution
hear(), hear()
print(json.dumps(heard))
"""


def on_terminal(framework, folder, *wrapper):
    """Return the controller, and the far side of its terminal."""
    far, near = os.openpty()
    launcher = [sys.executable, "-c", _ON_TERMINAL, *wrapper]
    manager = Manager(framework, folder, launcher=launcher, stdin=near)
    os.close(near)
    return manager, far


@pytest.mark.parametrize("framework", FRAMEWORKS)
def test_settings_change_over_the_same_connections_until_the_terminal_closes(framework, tmp_path):
    manager, terminal = on_terminal(framework, tmp_path)

    def names():
        return [switch["name"] for switch in manager.call("GET", "topology").json()["switches"]]

    with manager, Peer(manager.port) as peer:
        assert peer.join(1)
        assert manager.call("PUT", "drains/switches/0x1").ok
        manager.hang_up("SIGHUP changes nothing")

        # The switch answers only after the second change, so the first one's read is still open.
        for name in ("first", "second"):
            manager.configure(switches=[{"dpid": 1, "name": name}])
            manager.hang_up("with new switches")
        for _ in range(2):
            assert peer.serve(until=lambda data: data[1] == 18 and data[9] == 1)
            assert manager.call("GET", "status").json()["switches"] == 0
            assert peer.serve(until=lambda data: data[1] == 20 and _xid(data) > MAX_XID)
        eventually(lambda: manager.call("GET", "status").json()["switches"] == 1)
        assert [x["switch"] for x in manager.call("GET", "drains").json()["drains"]] == ["second"]
        assert "is drained" in manager.call("GET", "alerts").text

        manager.configure(max_hosp=3)
        assert 'no key "max_hosp"' in manager.hang_up("the new settings are refused")
        manager.configure(plan="missing.json")
        manager.hang_up("the new plan is refused, and the old one stays, as do the old settings")
        assert names() == ["second"]

        manager.token_file.write_text(token := "fedcba9876543210")
        manager.configure({"port": 1}, cluster={"name": "a"}, switches=[{"dpid": 1, "name": "s"}])
        assert "`cluster`, `http.port` cannot change" in manager.hang_up("with new switches")
        assert manager.call("GET", "status").status_code == 401
        assert manager.call("GET", "status", token).ok
        assert peer.is_served()

        os.close(terminal)
        assert manager.process.wait(PATIENCE_S) == 0


def _xid(message):
    return int.from_bytes(message[4:8], "big")


def test_under_nohup_it_outlasts_its_terminal_and_starts_and_stops_a_solver(tmp_path):
    manager, terminal = on_terminal("os-ken", tmp_path, "nohup")
    with manager:
        os.close(terminal)
        manager.expect("SIGHUP changes nothing")
        children = Path(f"/proc/{manager.process.pid}/task/{manager.process.pid}/children")
        manager.configure(method="exact")
        manager.hang_up("the solver is ready")
        assert children.read_text()
        manager.configure()
        manager.hang_up("with new method")
        eventually(lambda: not children.read_text())
        assert "ended with status" not in manager.log


def test_the_apis_certificate_is_renewed(tmp_path):
    old, new = (certify(tmp_path, name) for name in ("old", "new"))
    with Manager("ryu", tmp_path, settings={"http": {"cert": old[0], "key": old[1]}}) as manager:
        manager.configure({"cert": new[0], "key": old[1]})
        manager.hang_up("the new settings are refused")
        manager.configure({"cert": new[0], "key": new[1]})
        manager.hang_up("with new http")
        address = "127.0.0.1", manager.http_port
        eventually(lambda: ssl.get_server_certificate(address) == Path(new[0]).read_text())


def test_a_new_logic_gets_no_answer_to_the_old_ones_job():
    script = CONVERSATION.partition("hear(), solver.submit")[0] + _FORGETTING
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert json.loads(done.stdout) == ["not ready", "ready", "ready", "solved"], done.stderr


def reconfigure(bed, **changes):
    processes = bed.controller.running
    before = [process.log.count("applied the settings") for process in processes]
    bed.change_settings(changes)
    for process, count in zip(processes, before, strict=True):
        assert process.log.count("applied the settings") > count


def flow_rules(bed):
    return {rule for rule in identities(bed) if "table=1" in rule[1]}


@pytest.mark.sandboxed
def test_new_settings_lose_no_packet_and_no_order(build):
    bed = build("ring:4")
    bed.introduce_hosts()
    call(bed, "PUT", "drains/links/s1/s2")
    with traffic(bed, ("s1", "s2"), ("s3", "s4")) as probes:
        await_flowing(bed, probes.traces)
        before = flow_rules(bed)
        reconfigure(bed, idle_timeout_s=77)
        until(bed, lambda: "adopted 2 flows" in bed.controller.log)
        ping(bed.hosts["s2"], bed.hosts["s3"].ip)
        assert any("idle_timeout=77" in rule for _, rule in flow_rules(bed) - before)
        assert holders(bed, "s1", "s2") == set(bed.switches)
        call(bed, "DELETE", "drains/links/s1/s2")
        reconfigure(bed, failover=True)
        until(bed, lambda: bed.controller.protected_flows() >= 2)
        await_flowing(bed, probes.traces)
    assert lost(probes.traces) == 0
    assert "is down" not in bed.controller.log


@pytest.mark.sandboxed
def test_a_cluster_takes_new_settings_and_loses_no_packet(build):
    bed = build("ring:4", cluster=cluster_of(load_network("ring:4"), controllers=("s1", "s3")))
    bed.introduce_hosts()
    call(bed, "PUT", "drains/links/s1/s2")
    with traffic(bed, ("s1", "s2"), ("s3", "s4")) as probes:
        await_flowing(bed, probes.traces)
        reconfigure(bed, idle_timeout_s=77)
        until(bed, lambda: "adopted" in bed.controller.log)
        bed.await_masters()
        ping(bed.hosts["s2"], bed.hosts["s3"].ip)
        until(bed, lambda: any("idle_timeout=77" in rule for _, rule in flow_rules(bed)))
        assert call(bed, "GET", "drains")["drains"]
        await_flowing(bed, probes.traces)
    assert lost(probes.traces) == 0
