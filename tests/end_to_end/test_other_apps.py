"""Ryu's own apps beside ours."""

import json
import socket

import pytest
import requests

from controller_apps._openflow.wire import COOKIE
from tests.controller_apps import switch_messages as sm
from tests.end_to_end.loopback import FRAMEWORKS, PATIENCE_S, Manager, Peer, eventually
from tests.end_to_end.tools import await_flowing, lost, packets, ping, rules, traffic, until

_APPS = [f"ryu.app.{x}" for x in ("simple_monitor_13", "ofctl_rest", "gui_topology.gui_topology")]
_OF_RULES = "flow", "aggregateflow", "table", "tablefeatures"
_OF_SWITCHES = "desc", "port", "portdesc", "queue", "role"
_OF_GROUPS = "group", "groupdesc", "groupfeatures"
_OF_METERS = "meter", "meterconfig", "meterfeatures"
_WEBSOCKET = (
    b"GET /v1.0/topology/ws HTTP/1.1\r\nHost: localhost\r\nConnection: Upgrade\r\n"
    b"Upgrade: websocket\r\nSec-WebSocket-Version: 13\r\n"
    b"Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n\r\n"
)
_STUCK_APP = """
from controller_apps._openflow.framework import App, handler, hub, ofp_event

class Stuck(App):
    @handler.set_ev_cls(ofp_event.EventOFPPacketIn, handler.MAIN_DISPATCHER)
    def on_packet(self, event):
        self.logger.info("stuck on %s", event.msg.data[12:14].hex())
        hub.Queue().get()
"""


def rest(path, body=None):
    url, method = f"http://127.0.0.1:8080/{path}", "POST" if body else "GET"
    response = requests.request(method, url, json=body, proxies={"http": ""}, timeout=PATIENCE_S)
    assert response.ok, response.text
    return response.json() if response.content else None


@pytest.mark.sandboxed
def test_ryus_monitor_rest_api_and_topology_viewer_on_a_ring(build, monkeypatch):
    monkeypatch.setenv("SIGNALBOX_FRAMEWORK", "ryu")
    bed = build("ring:4", arguments=["--observe-links", "controller_apps.fabric", *_APPS])
    first, second, third, fourth = bed.hosts.values()
    until(bed, lambda: len(rest("v1.0/topology/links")) == 8)
    with traffic(bed, ("s1", "s3"), ("s2", "s1")) as probes:
        await_flowing(bed, probes.traces)
        ping(first, second.ip)
        seen = {host["mac"] for host in rest("v1.0/topology/hosts")}
        assert {first.mac, second.mac} <= seen <= {host.mac for host in bed.hosts.values()}

        for kind in (*_OF_RULES, *_OF_SWITCHES, *_OF_GROUPS, *_OF_METERS):
            assert "1" in rest(f"stats/{kind}/1")
        assert any(rule["cookie"] >> 32 == COOKIE >> 32 for rule in rest("stats/flow/1")["1"])

        # A rule that copies a flow to the controller, and one that the switch refuses.
        copy = [{"type": "OUTPUT", "port": "CONTROLLER"}, {"type": "GOTO_TABLE", "table_id": 1}]
        theirs = {"dpid": 1, "priority": 1000, "match": {"eth_src": first.mac}, "cookie": 7}
        rest("stats/flowentry/add", theirs | {"actions": copy})
        rest("stats/flowentry/add", {"dpid": 1, "actions": [{"type": "GROUP", "group_id": 9}]})
        until(bed, lambda: sum(map(packets, rules(bed, "s1", "cookie=7/-1"))) > 20)

        with socket.create_connection(("127.0.0.1", 8080), PATIENCE_S) as viewer:
            viewer.sendall(_WEBSOCKET)
            stream = viewer.makefile("rb")
            while stream.readline().strip():
                pass
            ping(fourth, third.ip)
            length = stream.read(2)[1]
            length = int.from_bytes(stream.read(2), "big") if length == 126 else length
            assert json.loads(stream.read(length))["method"] == "event_host_add"
            stream.close()
        until(bed, lambda: "rx-pkts" in bed.controller.log and "eth-dst" in bed.controller.log)
    assert lost(probes.traces) == 0
    assert rules(bed, "s1", "cookie=7/-1")
    assert not any("priority=1,in_port" in x for name in bed.switches for x in rules(bed, name))
    assert "refus" not in bed.controller.log

    cleared = requests.delete("http://127.0.0.1:8080/stats/flowentry/clear/2", proxies={"http": ""})
    assert cleared.ok
    ping(second, fourth.ip)


@pytest.mark.parametrize("framework", FRAMEWORKS)
def test_an_app_that_is_stuck_holds_up_no_switch_and_sees_no_probe(framework, tmp_path):
    (app := tmp_path / "stuck.py").write_text(_STUCK_APP)
    with Manager(framework, tmp_path, str(app)) as manager, Peer(manager.port) as peer:
        assert peer.join(1)
        peer.send(sm.packet_in(bytes(12) + b"\x88\xb5" + bytes(46), cookie=COOKIE))
        peer.send(sm.packet_in(bytes(12) + b"\x88\xcc" + bytes(46)) * 5000)
        assert peer.is_served()
        eventually(lambda: "stuck on 88cc" in manager.log)
        assert manager.log.count("the app Stuck does not keep up") == 1
