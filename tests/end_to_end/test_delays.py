"""Links and control channels with their delays, on Open vSwitch."""

import subprocess

import pytest

from emulation import emulate
from tests.emulation.test_delays import HOSTS, LINE, scenario

DETOUR = [
    {"source": "a", "target": "d", "delay_ms": 40, "capacity_mbps": 10},
    {"source": "d", "target": "e", "delay_ms": 40},
    {"source": "e", "target": "c", "delay_ms": 40},
]


@pytest.mark.emulation
def test_links_of_20_and_30_ms_take_50_and_the_timeline_shows_a_cut(tmp_path):
    text = """
delays: true
controller: {method: shortest, site: e}
rule_ms: {d: 30}
flows: [{source: h1, target: h3}, {source: h2, target: h3}, {source: a, target: d}]
events: [{at: 2, link_down: [b, c]}]
duration_s: 3
"""
    network = {"links": LINE["links"] + DETOUR, "hosts": HOSTS}
    report = emulate(scenario(tmp_path, text, network))
    far, near, shaped = report.flows
    assert report.passed
    assert (far.source, far.target, far.status) == ("h1", "h3", "recovered")
    # Each link counts once. How little the machine adds is for `benchmarks.delays` to say.
    assert 50 <= far.delay_ms < 50 + 20
    assert near.delay_ms < 20
    assert 40 <= shaped.delay_ms < 40 + 20
    # News of the cut takes 40 ms from c to the controller, and a new rule 80 ms from there to a.
    assert far.outage_ms >= 120
    assert near.setup_ms >= 80

    timeline = report.timeline
    [cut] = timeline.events
    assert (cut.links, timeline.controllers) == ((1,), ("e",))
    assert ["".join(x.path) for x in timeline.paths if x.flow == 0] == ["abc", "adec"]
    assert far.outage_ms in [x.length_ms for x in timeline.outages if x.flow == 0]
    changed = {x.switch for x in timeline.rule_changes if x.time_s > cut.time_s}
    assert changed >= {"a", "d", "e"}
    # 50 probes a second, of 50 bytes each, and the controller's own
    assert 0.018 <= sorted(timeline.loads[0].forward_mbps)[-4] <= 0.03
    assert report.record.versions.keys() >= {"signalbox", "python", "open_vswitch", "kernel"}


@pytest.mark.emulation
@pytest.mark.thorough
def test_a_cluster_keeps_very_long_links_and_notices_a_silent_one(tmp_path):
    links = [{"source": a, "target": b, "delay_ms": 400} for a, b in ("ab", "bc", "ca")]
    text = """
delays: true
cluster: {controllers: [a, c]}
flows: [{source: a, target: b}, {source: b, target: c}]
events: [{at: 3, link_silent: [b, c]}]
"""
    report = emulate(scenario(tmp_path, text, {"links": links}), log=tmp_path / "log")
    assert [flow.status for flow in report.flows] == ["ok", "recovered"]
    assert 400 <= report.flows[0].delay_ms <= 410
    down = [x for x in (tmp_path / "log").read_text().splitlines() if " is down" in x]
    assert down
    assert not [line for line in down if "a:" in line.partition("link")[2]]


@pytest.mark.sandboxed
def test_tc_takes_the_commands_for_netem():
    """Without netem in the kernel, tc still reads them, and objects to nothing but its absence."""
    from emulation._cables import has_netem, queue_commands

    def tc(command):
        return subprocess.run(["tc", *command.split()], capture_output=True, text=True)

    delay, rate = queue_commands("lo", 10, 2.5)
    if has_netem():
        assert not tc(delay).returncode
        assert "delay 2.5ms" in tc("qdisc show dev lo").stdout
    else:
        assert "kind is unknown" in tc(delay).stderr or "No such file" in tc(delay).stderr
        tc("qdisc replace dev lo root handle 1: tbf rate 1gbit burst 1m limit 1m")  # one class too
    assert not tc(rate).returncode
    assert "parent 1:1 rate 10Mbit" in tc("qdisc show dev lo").stdout
