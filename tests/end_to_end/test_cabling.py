"""A cabling plan on Open vSwitch, and a network that we wrote on Mininet."""

import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest

from netmodel import Flow, Plan, load_network, save_network
from solvers.rates import plan_rates
from tests.end_to_end.test_plans import way
from tests.end_to_end.tools import await_flowing, traffic, until

pytestmark = pytest.mark.sandboxed

CABLING = """graph {
  north [dpid=1]; "Zürich Ost" [dpid=2]; south [dpid=3]
  north:"s1-eth2" -- "Zürich Ost":swp2
  "Zürich Ost":3 -- south:2
  south:swp3 -- north:3
}"""


def test_a_cabling_plan_ties_a_plan_to_switches_and_finds_a_wrong_cable(build, tmp_path):
    (path := tmp_path / "cabling.dot").write_text(CABLING)
    network = load_network(path)
    long_way = ("north", "Zürich Ost", "south")
    rates = replace(plan_rates(network, [Flow("north", "south")]), paths=(long_way,))
    plan = Plan(network, rates=rates)
    bed = build(network, plan=plan, settings={"switches": [], "check_ports": True})
    bed.introduce_hosts()
    with traffic(bed, ("north", "south")) as probes:
        await_flowing(bed, probes.traces)
    assert way(bed, "north", "south").path == long_way

    path.write_text(CABLING.replace("s1-eth2", "s1-eth7"))
    assert bed.apply_plan(replace(plan, network=load_network(path)))
    wrong = "link north:s1-eth7 - Zürich Ost:swp2 is cabled as north:2 (s1-eth2) - Zürich Ost:2"
    until(bed, lambda: wrong in bed.controller.log)


# `mn` itself, with Linux bridges made by `ip`. It must not raise the whole machine's limits, nor
# answer an error by killing processes by name.
_MN = """
import runpy, sys
import mininet.clean
from mininet.net import Mininet
mininet.clean.cleanup = lambda: None
Mininet.inited = True
runpy.run_path(sys.argv.pop(1), run_name="__main__")
"""
_BRIDGE = """
from mininet.node import Switch
class Bridge(Switch):
    def start(self, controllers):
        self.cmd(f"ip link add {self} up type bridge")
        for port in self.intfNames()[1:]:
            self.cmd(f"ip link set {port} master {self}")
switches = {"bridge": Bridge}
"""


def test_mininet_runs_the_file_that_we_write(tmp_path):
    (tmp_path / "line.dot").write_text('graph { "New York":swp7 -- "東京" -- c0 [bw=10] }')
    save_network(load_network(tmp_path / "line.dot"), tmp_path / "line.py")
    (tmp_path / "bridge.py").write_text(_BRIDGE)
    flags = "--custom line.py,bridge.py --topo network --switch bridge --controller none"
    mn = Path(sys.executable).with_name("mn")
    command = [sys.executable, "-c", _MN, mn, *flags.split()]
    done = subprocess.run(
        command, cwd=tmp_path, input="net\npingall\n", capture_output=True, text=True, timeout=120
    )
    assert "s1-eth7:s2-eth1" in done.stdout + done.stderr
    assert "0% dropped (6/6 received)" in done.stdout + done.stderr
