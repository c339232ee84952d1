"""Other people's apps and methods, on Open vSwitch."""

import json
import os
import signal
from pathlib import Path

import pytest

from tests.end_to_end.test_commands import ROOT
from tests.end_to_end.tools import await_flowing, holders, ping, traffic, until

pytestmark = pytest.mark.sandboxed

RYU_APP = """
import ryu
from ryu.base import app_manager
from ryu.controller import ofp_event
from ryu.controller.handler import CONFIG_DISPATCHER, set_ev_cls
from ryu.lib.packet import ethernet
from controller_apps import northbound

app_manager.require_app("ryu.controller.ofp_handler")

class Mine(app_manager.RyuApp):
    @set_ev_cls(ofp_event.EventOFPSwitchFeatures, CONFIG_DISPATCHER)
    def on_switch(self, event):
        self.logger.info("mine: switch %d on %s", event.msg.datapath.id, ryu.__name__)

    @set_ev_cls(northbound.HostEvent)
    def on_host(self, host):
        self.logger.info("mine: host at %s", host.switch)
"""
METHOD = """
import networkx as nx

def route(batch):
    ways = [max(nx.all_simple_paths(batch.graph, x.source, x.target), key=len) for x in batch.flows]
    return [["s3", "s1"] if way[0] == "s3" else way for way in ways]
"""


def test_an_app_for_ryu_the_example_app_and_a_method_of_ones_own_run_on_os_ken(build, monkeypatch):
    from emulation._events import FloodSpec
    from emulation._flood import Flood
    from emulation._instruments import sender
    from emulation._sandbox import SCRATCH

    monkeypatch.setenv("SIGNALBOX_FRAMEWORK", "os-ken")
    (SCRATCH / "mine.py").write_text(RYU_APP)
    (SCRATCH / "long_way.py").write_text(METHOD)
    apps = "controller_apps.fabric", "mine.py", str(ROOT / "examples/apps/heavy_flows.py")
    settings = {"method": "long_way:route", "stats_interval_s": 0.3, "solve_deadline_ms": 20_000}
    bed = build("ring:4", arguments=apps, settings=settings)
    bed.introduce_hosts()

    def says(words):
        until(bed, lambda: words in bed.controller.log)

    says("mine: switch 4 on os_ken")
    says("mine: host at s4")
    with traffic(bed, ("s1", "s2")) as probes:
        await_flowing(bed, probes.traces)
        assert holders(bed, "s1", "s2") == {"s1", "s2", "s3", "s4"}
        Flood(FloodSpec(source="s1", target="s2", rate_mbps=8, seconds=3), sender(bed), 1).finish()
        says("protecting 02:00:00:00:00:01 on s1 > s4 > s3 > s2")
        says("failover: 1 flows protected")
        says("releasing 02:00:00:00:00:01")
        await_flowing(bed, probes.traces)
    ping(bed.hosts["s3"], bed.hosts["s1"].ip)
    says("from s3 to s1, its answer s3 > s1 needs a link from s3 to s1, and there is none")
    bed.link_down(bed.cables[0])
    says("3 links are left")


def test_new_settings_start_an_app_whose_process_may_die_and_whose_plan_outlasts_a_restart(build):
    from emulation._replanning import plan_in_force, proposals
    from emulation._sandbox import SCRATCH

    bed = build("ring:3", settings={"state": str(SCRATCH / "state.json")})
    file = SCRATCH / "settings0.json"

    def guard(target):
        goals = {"sensors": {"targets": [target], "apply": True, "hold_s": 0}}
        file.write_text(json.dumps(json.loads(file.read_text()) | {"replan": goals}))
        bed.controller.signal(signal.SIGHUP)
        until(bed, lambda: (plan := plan_in_force(bed)) and plan.sensors.targets == (target,))

    guard("s1")
    pid = bed.controller.pid
    [planners] = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
    os.kill(int(planners), signal.SIGKILL)
    guard("s2")
    before = proposals(bed)
    bed.controller.kill()
    bed.controller.start()
    until(bed, lambda: proposals(bed))
    assert (proposals(bed), plan_in_force(bed).sensors.targets) == (before, ("s2",))
    assert "the planners' process ended with status -9" in bed.controller.log
