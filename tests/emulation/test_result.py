"""A run's timeline and record, and its result as a file."""

import hashlib
import json
from dataclasses import replace

import pytest

from emulation import Outage, PathChange, RuleChanges, load_result, load_scenario
from emulation._record import make_record
from emulation._report import judge
from emulation._scenario import FlowSpec
from emulation._timeline import Happening, Observations, build_timeline
from netmodel import InputError, Plan, load_network, save_plan
from netmodel.shared import json_lines
from tests.emulation.test_report import CUT, SCENARIO, trace

START = 0.1
SEEN = Observations(
    rule_changes=[(-5, "s1", 9), (0.203, "s1", 1), (0.207, "s1", 2), (0.207, "s4", 1)],
    paths=[(0.3, 0, ("s1", "s4", "s3", "s2")), (0.0, 0, ("s1", "s2")), (0.1, 0, ("s1", "s2"))],
    sent_bytes=[(0, [0] * 8), (0.5, [125_000, *[0] * 7]), (1, [125_000, 62_500, *[0] * 6])],
)


def result(scenario=SCENARIO, seen=SEEN):
    traces = [trace(lost=range(20, 25))] * len(scenario.flows)
    happenings = [CUT, Happening(0.5, 0.4, "switch_down", ("s3",), frozenset({"s3"}))]
    return replace(
        judge(scenario, traces, happenings, [True] * len(traces), START),
        record=make_record(scenario, "simulation", {}),
        timeline=build_timeline(scenario, traces, happenings, seen, START, 1.0),
    )


def saved(folder, report):
    folder.mkdir(exist_ok=True)
    (path := folder / "result.json").write_text("".join(json_lines(report)))
    return path


def test_a_timeline_is_on_the_scenarios_clock():
    report = result()
    timeline = report.timeline
    assert report.flows[0].delay_ms == 1
    assert (timeline.start_s, timeline.end_s, timeline.ends) == (-0.1, 0.9, (("s1", "s2"),))
    assert [(x.time_s, x.links, x.stranded) for x in timeline.events] == [
        (0.095, (0,), ()),
        (0.4, (), ("s3",)),
    ]
    assert timeline.outages == (Outage(0, 0.101, 50),)
    assert timeline.rule_changes == (RuleChanges("s1", 0.1, 3), RuleChanges("s4", 0.1, 1))
    assert timeline.paths == (
        PathChange(0, -0.1, ("s1", "s2")),
        PathChange(0, 0.2, ("s1", "s4", "s3", "s2")),
    )
    [load] = timeline.loads
    assert (load.link, load.forward_mbps, load.back_mbps) == (0, (2, 2, 0, 0), (0, 0, 1, 1))


def test_a_long_run_has_a_timeline_of_bounded_size():
    seen = Observations(
        rule_changes=[(n / 50, "s1", 1) for n in range(30_000)],
        paths=[(n, 0, ("s1", f"s{2 + n % 2}")) for n in range(30_000)],
        sent_bytes=[(0, [0] * 8), (86_400, [86_400 * 125_000] * 8)],
    )
    timeline = build_timeline(SCENARIO, [trace()], [], seen, 0, 86_400)
    assert len(timeline.rule_changes) <= 20_000 == len(timeline.paths)
    assert sum(x.count for x in timeline.rule_changes) == 30_000
    assert timeline.notes == ("of 30000 changes of path, the first 20000 are kept",)
    assert timeline.loads[0].forward_mbps == (1,) * 600


def test_a_result_is_read_back_whole(tmp_path):
    report = result(replace(SCENARIO, flows=(FlowSpec("s1", "s2", port=23),)))
    assert load_result(saved(tmp_path, report)) == report


def test_a_result_of_the_first_release_opens_but_cannot_be_repeated(tmp_path):
    flow = {"source": "a", "target": "b", "sent": 9, "received": 8, "duplicates": 0}
    flow |= {"outage_ms": 20.0, "setup_ms": None, "status": "recovered"}
    content = {"passed": True, "setup_ms": 0, "failures": [], "flows": [flow], "events": []}
    report = load_result(path := saved(tmp_path, content))
    assert (report.flows[0].received, report.record, report.timeline) == (8, None, None)
    with pytest.raises(InputError, match="cannot be run again, since it is from an earlier"):
        load_scenario(path)


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ('"passed"', '"network"', "not a run's result"),
        ('"sent": 100', '"sent": "many"', r"flows\[0\].sent: should be a valid integer"),
        ('"flow": 0', '"flow": 7', r"timeline.outages\[0\]: no flow at position 7; there are 1"),
        ('"switch": "s4"', '"switch": "s9"', r'rule_changes\[1\]: no node "s9"'),
        ('{"id": "s4"}', '{"id": "s3"}', 'timeline.network: two nodes are called "s3"'),
        ('"step_s": 0.25', '"step_s": NaN', "timeline.step_s: should be a finite number"),
        ('"events": [', '"events": [[', "not valid JSON"),
    ],
)
def test_a_bad_result_gets_one_message(tmp_path, right, wrong, message):
    path = saved(tmp_path, result())
    path.write_text(path.read_text().replace(right, wrong))
    with pytest.raises(InputError, match=f"result.json.*{message}"):
        load_result(path)


def test_a_result_repeats_its_run_without_the_files(tmp_path):
    (links := tmp_path / "links.csv").write_text("source,target,delay_ms\na,b,2\nb,c,3\nc,a,4\n")
    save_plan(Plan(load_network(links)), tmp_path / "plan.json")
    (tmp_path / "run.yaml").write_text(
        "network: links.csv\nplan: plan.json\nflows: {random: 3, seed: 1}\n"
        "events: [{at: 1, apply_plan: plan.json}]"
    )
    scenario = load_scenario(tmp_path / "run.yaml", seed=5, changes={"events.0.at": 2})
    report = result(scenario, Observations())
    digests = {file.name: file.sha256 for file in report.record.files}
    assert digests["links.csv"] == hashlib.sha256(links.read_bytes()).hexdigest()
    again = load_scenario(saved(tmp_path / "elsewhere", report))
    assert (again, again.events[0].at) == (scenario, 2)
    assert again.flows != load_scenario(tmp_path / "run.yaml").flows


def test_a_repeat_needs_the_same_code_beside_it(tmp_path):
    (code := tmp_path / "mine.py").write_text("def widest(): ...")
    (tmp_path / "run.yaml").write_text("network: ring:4\ncontroller: {method: 'mine:widest'}")
    report = result(scenario := load_scenario(tmp_path / "run.yaml"))
    assert load_scenario(saved(tmp_path, report)) == scenario
    with pytest.raises(InputError, match=r"mine\.py should be beside the result"):
        load_scenario(saved(tmp_path / "elsewhere", report))
    code.write_text("def widest(): return")
    with pytest.raises(InputError, match=r"mine\.py has changed since the run"):
        load_scenario(tmp_path / "result.json")


def test_a_record_does_not_pass_off_a_changed_scenario_as_its_file(tmp_path):
    scenario = replace(load_scenario("ring:4"), flows=(FlowSpec("s1", "s3", dscp=0),))
    assert load_scenario(saved(tmp_path, result(scenario))) == scenario
    with pytest.raises(InputError, match="a program built its scenario"):
        load_scenario(saved(tmp_path, result(replace(scenario, probe_ms=5))))


def test_a_record_holds_no_password(monkeypatch):
    monkeypatch.setattr("emulation._inputs.load_network", lambda *_, **__: SCENARIO.network)
    report = result(load_scenario("http://me:secret@127.0.0.1:1/?token=secret"))
    assert "secret" not in (text := "".join(json_lines(report)))
    assert json.loads(text)["record"]["scenario"] == {"network": "http://127.0.0.1:1/"}
