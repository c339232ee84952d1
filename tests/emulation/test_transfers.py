"""A scenario's traffic: how it is read, scaled and judged."""

import re
from dataclasses import replace

import pytest

from emulation import LinkLoad, LinkReport, load_result, load_scenario
from emulation._delivery import Delivery, Strain, judge_traffic
from emulation._scale import at_scale, scaled
from emulation._timeline import Observations
from netmodel import Flow, InputError, Plan, save_plan
from solvers.rates import plan_rates
from tests.emulation.test_delays import LINE, scenario
from tests.emulation.test_result import result, saved

SERIES = "time,source,target,rate_mbps\nnight,a,c,1\nnoon,a,c,8\nnoon,c,b,2\nnoon,b,a,0\n"
TWO_FLOWS = """
scale: 0.01
traffic:
  - {source: a, target: c, size_mb: 100}
  - {source: c, target: b, protocol: udp, rate_mbps: 400, seconds: 1}
"""
DELIVERED = [
    Delivery(1e6, 1e6, seconds=1.0, completion_s=1.0),
    Delivery(5e5, 4e5, seconds=1.0, frames=400, frames_received=320),
]


@pytest.fixture(autouse=True)
def two_cores(monkeypatch):
    monkeypatch.setattr("os.cpu_count", lambda: 2)


def judged(found, deliveries=DELIVERED, mbps=950, connected=True, **strain):
    report = result(replace(found, flows=()), Observations())
    load = LinkLoad(0, (mbps - 10, mbps, mbps, mbps + 10), (0,) * 4)
    report = replace(report, timeline=replace(report.timeline, loads=(load,)))
    return judge_traffic(report, found, deliveries, [connected] * len(deliveries), Strain(**strain))


def test_the_matrices_of_a_series_follow_each_other(tmp_path):
    (tmp_path / "day.csv").write_text(SERIES)
    found = scenario(tmp_path, "traffic: [{series: day.csv, at: 1, seconds: 2, times: 3}]")
    assert [(x.matrix, x.flow.ends, x.at, x.rate_mbps, x.protocol) for x in found.traffic] == [
        ("night", ("a", "c"), 1, 3, "udp"),
        ("noon", ("a", "c"), 3, 24, "udp"),
        ("noon", ("c", "b"), 3, 6, "udp"),
    ]
    assert [(flow.ends, flow.rate_mbps) for flow in found.flows] == [
        (("a", "c"), None),
        (("c", "b"), None),
    ]
    assert load_scenario(saved(tmp_path / "elsewhere", result(found, Observations()))) == found


@pytest.mark.parametrize(
    ("traffic", "scale"),
    [
        ("{source: a, target: c, protocol: udp, rate_mbps: 80}", 1),  # 3 switches, 240 in all
        ("{source: a, target: c, protocol: udp, rate_mbps: 81}", 0.5),
        ("{source: a, target: c}", 0.05),  # it fills two links of 1000, and is answered
        ("{source: a, target: c}, {source: a, target: c}", 0.05),
        ("{source: a, target: b, rate_mbps: 99}, {source: a, target: b, rate_mbps: 99}", 0.5),
        ("{source: a, target: b, rate_mbps: 99}, {source: a, target: b, rate_mbps: 99, at: 5}", 1),
    ],
)
def test_the_scale_suits_the_machine(tmp_path, traffic, scale):
    assert scenario(tmp_path, f"traffic: [{traffic}]").scale == scale


def test_every_rate_is_scaled_alike_and_nothing_else(tmp_path):
    network = scenario(tmp_path, "").network
    save_plan(Plan(network, rates=plan_rates(network, [Flow("a", "c")])), tmp_path / "plan.json")
    text = """
plan: plan.json
controller: {floods: {limit_mbps: 200, block_s: 5}}
flows: [{source: a, target: b, rate_mbps: 50}]
events: [{at: 1, flood: {source: a, target: c, rate_mbps: 100}}]
"""
    found = scenario(tmp_path, TWO_FLOWS + text)
    played = at_scale(found)
    assert [(x.capacity_mbps, x.delay_ms) for x in played.network.links] == [(10, 20), (10, 30)]
    assert [(x.size_mb, x.rate_mbps) for x in played.traffic] == [(1, None), (None, 4)]
    assert played.controller == {"floods": {"limit_mbps": 2, "block_s": 5}, "heavy_mbps": 1}
    assert (played.flows[0].rate_mbps, played.events[0].flood.rate_mbps) == (0.5, 1)
    assert played.plan.rates.rates_mbps == pytest.approx([found.plan.rates.rates_mbps[0] / 100])
    assert scaled(played.network, 100) == found.network


def test_figures_are_scaled_back_and_saved(tmp_path):
    report = judged(found := scenario(tmp_path, TWO_FLOWS))
    tcp, udp = report.traffic
    assert (tcp.received_mb, tcp.throughput_mbps, tcp.completion_s) == (100, 800, 1)
    assert (udp.throughput_mbps, udp.loss_percent, udp.completion_s) == (320, 20, None)
    assert report.links[0] == LinkReport("a", "b", 1000, 950, 95, 96)
    assert (report.passed, report.scale, report.machine_limited) == (True, 0.01, False)
    assert load_result(path := saved(tmp_path, report)) == report
    assert load_scenario(path).traffic == found.traffic


@pytest.mark.parametrize(
    ("expect", "failure"),
    [
        ("min_throughput_mbps: 500", "UDP c > b at 0 s got 320 Mbit/s; min_throughput_mbps is 500"),
        ("max_completion_s: 0.5", "TCP a > c at 0 s took 1 s; max_completion_s is 0.5"),
        ("max_loss_percent: 1", "UDP c > b at 0 s lost 20%; max_loss_percent is 1"),
        ("max_load_percent: 90", "the link a > b was 95% loaded; max_load_percent is 90"),
    ],
)
def test_expectations(tmp_path, expect, failure):
    report = judged(scenario(tmp_path, f"{TWO_FLOWS}expect: {{{expect}}}"))
    assert (report.passed, report.failures) == (False, (failure,))


def test_traffic_that_has_a_path_must_arrive(tmp_path):
    found = scenario(tmp_path, TWO_FLOWS)
    stuck = [Delivery(1e6, 5e5, seconds=60), Delivery(5e5, 0, seconds=1, frames=400)]
    assert judged(found, stuck).failures == (
        "TCP a > c at 0 s delivered 50 of 100 MB in 60 s",
        "UDP c > b at 0 s delivered nothing although a path exists",
    )
    assert judged(found, stuck, connected=False).passed


@pytest.mark.parametrize(
    ("facts", "reason"),
    [
        ({"dropped": 50}, "50 frames were dropped before"),
        ({"dropped": 1}, None),
        ({"deliveries": [DELIVERED[0], replace(DELIVERED[1], frames_late=99)]}, "sent late"),
        ({"busiest": "switch b", "busy_s": 0.95, "mbps": 300}, "switch b was hardly ever idle"),
        ({"busiest": "switch b", "busy_s": 0.95}, None),
        ({"busiest": "switch b", "busy_s": 0.3, "mbps": 300}, None),
    ],
)
def test_it_says_when_the_machine_was_the_limit(tmp_path, facts, reason):
    report = judged(scenario(tmp_path, TWO_FLOWS), **facts)
    assert report.machine_limited == bool(reason)
    assert (reason or "ran at a scale of 0.01") in report.notes[-1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("traffic: [{source: a}]", "line 2: traffic[0]: give a `source` and a `target`, or"),
        ("traffic: [{source: a, target: z}]", 'traffic[0]: no node "z"'),
        ("traffic: [{source: a, target: b, protocol: udp}]", "a UDP flow needs a `rate_mbps`"),
        ("traffic: [{source: a, target: b, reserve: true}]", "`reserve` needs a `rate_mbps`"),
        ("traffic: [{source: a, target: b, size_mb: 0}]", "size_mb: should be greater than 0"),
        ("traffic: [{demands: true}]", "the network has no demand between two nodes"),
        ("traffic: [{demands: none.csv}]", "none.csv: No such file"),
        ("traffic: [{demands: true, rate_mbps: 1}]", "a matrix has its own rates"),
        ("traffic: [{source: a, target: b, at: 3}]\nduration_s: 2", "duration_s: should pass"),
        ("traffic: [{source: a, target: b}]\nscale: 2", "line 3: scale: should be auto, or a"),
        ("scale: 0.5", "scale: needs `traffic`"),
        ("expect: {max_completion_s: 1}", "expect.max_completion_s: needs `traffic`"),
        (
            "flows: [{source: c, target: b, port: 7}]\n"
            "traffic: [{source: a, target: b, protocol: udp, rate_mbps: 1, port: 7}]",
            "probes use UDP port 7 of b already",
        ),
    ],
)
def test_bad_input(tmp_path, text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        scenario(tmp_path, text, LINE)
