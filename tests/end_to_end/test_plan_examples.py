"""The examples that run a plan, and the tutorial, by the commands that they give."""

import json
import re
import shlex
import shutil

import pytest

from emulation import emulate
from netmodel import load_plan
from signalbox._demo import closing_rows, full_demo_scenario
from solvers.plan import evaluate
from tests.end_to_end.test_commands import ROOT, result, start

pytestmark = pytest.mark.emulation


def run_example(name, folder, examples="running"):
    shutil.copytree(ROOT / "examples" / examples, folder, dirs_exist_ok=True)
    commands = re.findall(
        r"^#   signalbox (.*)", (folder / f"{name}.yaml").read_text(), re.MULTILINE
    )
    *_, report = (result(start(*shlex.split(line), "--json", cwd=folder)) for line in commands)
    assert report["passed"]
    return report


def test_a_flood_is_cut_while_a_probe_flow_continues(tmp_path):
    report = run_example("flood", tmp_path)
    [flood], [probe] = report["floods"], report["flows"]
    assert 0 < flood["received"] < flood["sent"] / 2
    assert probe["received"] == probe["sent"]


def test_a_chain_across_three_domains_holds_after_a_cut(tmp_path):
    allowed, blocked, back = run_example("chain", tmp_path)["flows"]
    [chain] = json.loads((tmp_path / "chain.json").read_text())["chains"]["chains"]
    assert len(set(chain["domains"])) == 3
    assert allowed["functions"] == ["firewall", "ids"]
    assert allowed["planned_path"] == chain["path"] != allowed["path"]
    assert (blocked["status"], blocked["received"], back["functions"]) == ("blocked", 0, [])


def test_traffic_gets_the_planned_rates_on_the_planned_paths(tmp_path):
    report = run_example("rates", tmp_path)
    assert [rate["measured_mbps"] for rate in report["rates"]] == pytest.approx([3, 3, 6], rel=0.15)
    assert all(flow["path"] == flow["planned_path"] for flow in report["flows"])


def test_packets_keep_the_promises_of_a_plan_with_every_section(tmp_path):
    report = run_example("scenario", tmp_path, "whole")
    plan = load_plan(tmp_path / "plan.json")
    assert (evaluate(plan).utilization, len(evaluate(plan).blocked_links)) == (pytest.approx(1), 1)
    chained, watched, *_ = report["flows"]
    assert (chained["functions"], chained["path"]) == (["firewall", "ids"], chained["planned_path"])
    assert set(plan.sensors.sensors) & set(watched["path"])
    measured = [rate["measured_mbps"] for rate in report["rates"]]
    assert measured == pytest.approx(plan.rates.rates_mbps, rel=0.15)


def test_losing_a_member_of_etcd_and_a_type_of_controller_leaves_all_controlled(tmp_path):
    report = run_example("cluster", tmp_path)
    assert report["controlled"] == 11
    assert all(flow["received"] == flow["sent"] for flow in report["flows"])


def test_after_a_planned_attack_the_payoff_is_still_controlled(tmp_path):
    report = run_example("attack", tmp_path)
    worst = json.loads((tmp_path / "attack.json").read_text())["robust"]["worst_attack"]
    assert worst["cut_off"]
    assert report["controlled"] == report["payoff"] == worst["survivors"] == 30


def test_the_tutorial_goes_from_a_zoo_network_to_packets(tmp_path):
    section = (ROOT / "docs/tutorial.md").read_text().split("## From a plan to packets")[1]
    shutil.copy(ROOT / "examples/running/hybrid.yaml", tmp_path)
    commands = re.findall(r"^signalbox (.*)", section.split("\n## ")[0], re.MULTILINE)
    *_, report = (
        result(start(*shlex.split(c, comments=True), "--json", cwd=tmp_path)) for c in commands
    )
    switches = set(json.loads((tmp_path / "hybrid.json").read_text())["protect"]["switches"])
    assert (report["passed"], len(report["flows"]), len(switches)) == (True, 110, 4)
    assert all(switches & set(flow["path"]) and flow["planned_path"] for flow in report["flows"])
    assert "Sensors" in (tmp_path / "hybrid.html").read_text()


def test_chains_between_the_same_nodes_take_the_packets_that_they_match(tmp_path):
    *telnet, voice, other = (report := run_example("telnet", tmp_path))["flows"]
    assert [(flow["chain"], flow["status"]) for flow in telnet] == [("telnet", "blocked")] * 2
    assert (voice["chain"], voice["functions"]) == ("voice", ["ids"])
    assert (other["path"], other["functions"], report["notes"]) == (["s1", "s2"], [], [])


def test_a_plan_alone_is_probed_where_udp_can_and_matched_rates_are_measured(tmp_path):
    (tmp_path / "c.yaml").write_text(
        """
        functions: {ids: [s3]}
        chains:
          - {name: dns, source: s1, target: s2, functions: ids, match: {target_port: 53}}
          - {name: web, source: s1, target: s2, functions: ids, match: {protocol: tcp}}
        """
    )
    (tmp_path / "f.csv").write_text(
        "source,target,rate_mbps,protocol,target_port\ns2,s1,2,udp,23\ns2,s1,4,,\ns2,s1,1,icmp,"
    )
    (tmp_path / "s.yaml").write_text("plan: p.json\nexpect: {rate_tolerance: 0.15}")
    for command in ("chains ring:3 --chains c.yaml", "rates p.json --flows f.csv --up-to-demand"):
        result(start("plan", *command.split(), "--plan=p.json", "--json", cwd=tmp_path))
    report = result(start("emulate", "s.yaml", "--json", cwd=tmp_path))
    assert [flow["functions"] for flow in report["flows"] if "chain" in flow] == [["ids"]]
    assert [rate["measured_mbps"] for rate in report["rates"]] == pytest.approx([2, 4], rel=0.15)
    assert report["notes"] == [
        'chain "web" (tcp) was not probed: probes are UDP',
        "the rate of s2 > s1 (icmp) was not measured: probes are UDP",
    ]


def test_the_apps_make_the_first_plan_and_mend_it(tmp_path):
    first, second = (report := run_example("replan", tmp_path))["proposals"]
    assert (first["summary"], first["applied"]) == ("sensors at Kansas City", True)
    assert "switch Kansas City is down" in second["reason"]
    assert 0 < report["floods"][0]["received"] < report["floods"][0]["sent"] / 2


def test_the_full_demo_plans_runs_attacks_and_replans():
    report = emulate(scenario := full_demo_scenario())
    assert report.passed, report.failures
    assert {x.planner for x in report.proposals} == set(scenario.planners)
    shown = [row.shown for row in closing_rows(scenario, report)]
    assert shown[2] == "12 of 12 flows were captured at an SDN switch"
    assert report.controlled == scenario.plan.robust.worst_attack.survivors
    assert shown[5].startswith("a flood was cut")
    assert shown[6].startswith("passed it")
