"""Scenarios on the simulated network."""

import json
import logging
import os
import re
import shlex
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest

from controller_apps._engine.controller import Controller
from emulation import EmulationError, load_result, load_scenario
from netmodel import InputError
from simulation import simulate

EXAMPLES = Path(__file__).parents[2] / "examples"
ACROSS = [{"source": "s1", "target": "s3"}]
CLUSTER = {"controllers": ["s1", "s3"], "etcd": 3}


def play(network="ring:5", *events, **keys):
    changes = {key.replace("__", "."): value for key, value in keys.items()}
    timed = [{"at": at, kind: value} for at, kind, value in events]
    return simulate(load_scenario(network, changes={"flows": ACROSS, "events": timed} | changes))


@pytest.fixture
def example(run):
    def example(name):
        shutil.copytree(EXAMPLES / "running", Path(), dirs_exist_ok=True)
        text = Path(f"{name}.yaml").read_text()
        for command in re.findall(r"^# +signalbox (plan .*)", text, re.MULTILINE):
            assert run(*shlex.split(command))[0] == 0
        return lambda **changes: simulate(load_scenario(f"{name}.yaml", changes=changes))

    return example


def test_a_cut_link_shows_in_the_report_and_on_the_timeline():
    report = play("ring:5", (1, "link_down", "busiest"), rule_ms=50, expect={"max_outage_ms": 50})
    [flow], [event], timeline = report.flows, report.events, report.timeline
    assert 50 < report.setup_ms < 120
    assert (flow.status, event.outages_ms) == ("recovered", (flow.outage_ms,))
    assert not report.passed
    assert "max_outage_ms is 50" in report.failures[0]
    assert [x.path for x in timeline.paths] == [("s1", "s2", "s3"), ("s1", "s5", "s4", "s3")]
    assert {"s4", "s5"} <= {x.switch for x in timeline.rule_changes if x.time_s >= 1}
    assert len(timeline.loads) == 5
    assert report.record.engine == "simulation"


@pytest.mark.parametrize(
    ("events", "keys", "least_ms", "most_ms"),
    [
        ([(1, "link_silent", ["s1", "s2"])], {}, 100, 2500),
        ([(1, "switch_down", "s2"), (2, "switch_up", "s2")], {"rule_ms": 40}, 40, 200),
        ([(1, "link_down", ["s1", "s2"])], {"controller__failover": True, "rule_ms": 99}, 0, 21),
        (
            [(0, "controller_down", True), (1, "link_down", "busiest"), (2, "controller_up", True)],
            {},
            2000,
            6000,
        ),
        (
            [
                (0, "controller_pause", True),
                (1, "link_down", "busiest"),
                (2, "controller_resume", True),
            ],
            {},
            990,
            1100,
        ),
        (
            [(1, "controller_down", "s1"), (1, "link_down", "busiest")],
            {"cluster": CLUSTER},
            400,
            1000,
        ),
        ([(0, "etcd_down", 1), (1, "link_down", "busiest")], {"cluster": CLUSTER}, 0, 100),
        (
            [(0, "etcd_down", True), (1, "link_down", "busiest"), (2, "etcd_up", True)],
            {"cluster": CLUSTER, "flows": [{"source": "s1", "target": "s4"}]},
            990,
            2000,
        ),
        ([(1, "node_down", "s3"), (2, "node_up", "s3")], {"cluster": CLUSTER}, 1000, 6000),
        ([(1, "host_move", {"host": "s1", "to": "s4"})], {}, 0, 1000),
    ],
)
def test_a_flow_is_out_until_a_controller_can_mend_it(events, keys, least_ms, most_ms):
    report = play("ring:5", *events, **keys)
    assert report.passed, report.failures
    assert least_ms <= report.flows[0].outage_ms <= most_ms


def test_a_flow_that_nobody_mends_fails():
    report = play("ring:5", (0, "controller_down", True), (1, "link_down", "busiest"), duration_s=2)
    assert report.failures == ("s1 > s3 is down although a path exists",)


def test_links_and_control_channels_take_their_delays(tmp_path):
    (path := tmp_path / "n.csv").write_text("source,target,delay_ms\ns1,s2,20\ns2,s3,30\n")
    near, far = (play(path, delays=True, controller__site=site) for site in ("s1", "s3"))
    assert near.flows[0].delay_ms == far.flows[0].delay_ms == pytest.approx(50, abs=1)
    assert far.setup_ms > near.setup_ms + 40
    assert play(path).flows[0].delay_ms < 1


def test_more_switches_than_a_byte_numbers_and_more_ports_too(tmp_path):
    (star := tmp_path / "n.csv").write_text("".join(f"s1,s{n}\n" for n in range(2, 260)))
    flows = [{"source": "s258", "target": "s2"}]
    assert play(star, flows=flows, duration_s=0.1).flows[0].status == "ok"


def test_an_attack_leaves_the_switches_that_the_solver_expects():
    report = play("line:5", (0, "attack", ["s2"]), cluster={"controllers": ["s1", "s2"]})
    assert (report.controlled, report.payoff, report.passed) == (1, 1, True)


def test_chains_take_their_packets_and_a_function_blocks_its_port(example):
    *telnet, voice, other = (report := example("telnet")()).flows
    assert [(flow.chain, flow.status) for flow in telnet] == [("telnet", "blocked")] * 2
    assert (voice.functions, other.path, report.passed) == (("ids",), ("s1", "s2"), True)


def test_a_chain_stops_while_its_function_does_and_ends_with_its_plan(example):
    play_telnet, where = example("telnet"), json.loads(Path("telnet.json").read_text())
    [ids] = (x for x in where["chains"]["functions"] if x["name"] == "ids")
    down = [{"at": 0, "function_down": {"name": "ids", "node": node}} for node in ids["at"]]
    assert play_telnet(events=down, duration_s=1).flows[2].status == "down"
    Path("none.json").write_text(json.dumps(where | {"chains": None}))
    voice = play_telnet(events=[*down, {"at": 1, "apply_plan": "none.json"}]).flows[2]
    assert (voice.status, voice.functions) == ("recovered", ())


def test_a_method_that_fails_is_named(tmp_path):
    (path := tmp_path / "mine.py").write_text("def route(*args, **keys):\n    return 1 / 0\n")
    with pytest.raises(EmulationError, match=r"mine\.py line 2: ZeroDivisionError"):
        play(controller__method=f"{path}:route")


def test_a_hybrid_network_steers_every_flow_through_an_sdn_switch(example):
    report = example("hybrid")(events=[{"at": 0, "link_down": "busiest"}], probe_ms=200, expect={})
    switches = set(json.loads(Path("hybrid.json").read_text())["protect"]["switches"])
    assert (report.passed, len(report.flows)) == (True, 110)
    assert all(switches & set(flow.path) for flow in report.flows)
    assert "spanning tree at once" in report.notes[-1]


def test_meters_hold_the_planned_rates(example):
    rates = example("rates")().rates
    assert [x.measured_mbps for x in rates] == pytest.approx([3, 3, 6], rel=0.01)


def test_a_planning_app_moves_a_sensor_which_then_cuts_a_flood(example):
    report = example("replan")()
    assert [(x.planner, x.applied, x.at > 0) for x in report.proposals] == [
        ("sensors", True, False),
        ("sensors", True, True),
    ]
    assert report.passed
    assert 0 < report.floods[0].cut_ms < 1000


def test_a_fault_of_the_controller_is_no_report(monkeypatch):
    monkeypatch.setattr(Controller, "follow_segments", lambda _: 1 / 0)
    handlers = list(logging.getLogger("signalbox").handlers)
    with pytest.raises(EmulationError, match="swallowed an error"):
        play()
    assert logging.getLogger("signalbox").handlers == handlers


def test_the_command_needs_no_program_and_its_result_repeats_in_another_process(run):
    path = EXAMPLES / "silent-loss.yaml"
    _, out, _ = run("emulate", path, "--simulated", "--json", "--log", "c.log")
    Path("first.json").write_text(out)
    assert re.search(r"^\d+\.\d{3} topology: ", Path("c.log").read_text(), re.MULTILINE)
    with Path("second.json").open("w") as file:
        subprocess.run(
            [sys.executable, "-m", "signalbox", "emulate", "first.json", "--simulated", "--json"],
            env=os.environ | {"PATH": "", "PYTHONHASHSEED": "7"},
            stdout=file,
            check=True,
        )
    first, second = (replace(load_result(f"{x}.json"), record=None) for x in ("first", "second"))
    assert first == second
    assert run("emulate", path, "--simulated", "--cli")[0] == 2


def send(tmp_path, *traffic, **keys):
    text = "source,target,capacity_mbps,delay_ms\ns1,s2,10,5\ns2,s3,10,5\ns1,s4,10,5\ns4,s3,10,5\n"
    (path := tmp_path / "n.csv").write_text(text)
    entries = [{"source": "s1", "target": "s2"} | entry for entry in traffic]
    return play(path, *keys.pop("events", ()), traffic=entries, **{"scale": 1} | keys)


def test_udp_gets_its_rate_at_any_scale_and_loads_its_link(tmp_path):
    rates = [{"protocol": "udp", "rate_mbps": 4, "seconds": 2}]
    [light] = send(tmp_path, *rates).traffic
    assert (light.throughput_mbps, light.loss_percent) == (4, 0)
    report = send(tmp_path, *rates, {"protocol": "udp", "rate_mbps": 4, "seconds": 2}, scale=0.5)
    assert max(link.load_percent for link in report.links) == pytest.approx(80, abs=2)


def test_tcp_fills_a_link_and_two_connections_share_it(tmp_path):
    payload_mbps = 10 * 1448 / 1514
    [alone] = send(tmp_path, {"size_mb": 3}, delays=True).traffic
    assert alone.completion_s == pytest.approx(3 * 8 / payload_mbps, rel=0.08)
    report = send(tmp_path, {}, {}, delays=True)
    shares = [transfer.throughput_mbps for transfer in report.traffic]
    assert (sum(shares), min(shares) > 3) == (pytest.approx(payload_mbps, rel=0.05), True)
    assert "model of CUBIC" in report.notes[-1]


def test_tcp_at_a_rate_catches_up_after_an_outage(tmp_path):
    transfer = {"rate_mbps": 2, "size_mb": 1}
    report = send(tmp_path, transfer, events=[(1, "link_silent", ["s1", "s2"])])
    assert report.traffic[0].completion_s == pytest.approx(4, rel=0.02)


@pytest.mark.parametrize(
    ("entry", "message"),
    [({"congestion_control": "bbr"}, "only cubic"), ({"seconds": 9000}, "lower `scale`")],
)
def test_traffic_that_cannot_be_simulated_is_refused(tmp_path, entry, message):
    with pytest.raises(InputError, match=message):
        send(tmp_path, entry)
