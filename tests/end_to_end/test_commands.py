"""`signalbox emulate` and `signalbox demo`, as a user runs them."""

import json
import os
import re
import signal
import subprocess
import sys
import time
import uuid
from pathlib import Path

import networkx as nx
import pytest

from netmodel import load_network

pytestmark = pytest.mark.emulation

ROOT = Path(__file__).parents[2]
EXAMPLES = sorted((ROOT / "examples").glob("*.yaml"))


def start(*arguments, program=f"{sys.prefix}/bin/signalbox", **options):
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    # A job that a shell put in the background ignores Ctrl-C, and so would its children.
    command = ["env", "--default-signal=INT", program, *map(str, arguments)]
    return subprocess.Popen(command, text=True, **pipes, **options)


def result(process, status=0):
    output, errors = process.communicate(timeout=300)
    assert process.returncode == status, output + errors
    return json.loads(output)


def scenario(tmp_path, text):
    (tmp_path / "scenario.yaml").write_text(text)
    return tmp_path / "scenario.yaml"


def assert_demo_recovers(report):
    cut, death = report["events"]
    assert (cut["kind"], death["kind"]) == ("link_down", "switch_down")
    # A repair can be quicker than a probe, so new paths are the proof that flows were hit.
    timeline = report["timeline"]
    for event in timeline["events"]:
        assert any(-0.1 < x["time_s"] - event["time_s"] < 2.9 for x in timeline["paths"])
    assert report["passed"]
    assert len(report["flows"]) == 40
    # Which are the busiest varies, and some pairs of them split the network.
    left = nx.Graph((link.source, link.target) for link in load_network("sndlib/cost266").links)
    left.remove_edge(*cut["nodes"])
    left.remove_node(*death["nodes"])
    for flow in report["flows"]:
        ends = flow["source"], flow["target"]
        if not all(end in left for end in ends):
            assert flow["status"] == "end down"
        else:
            connected = nx.has_path(left, *ends)
            assert flow["status"] in (("ok", "recovered") if connected else ("cut off",))


def test_the_demo_can_be_watched_until_ctrl_c(browser):
    process = start("demo", "--json", "--watch", "--port", 0)
    try:
        url = next(line for line in process.stderr if "Watch it at" in line).split()[-1]
        assert any("The scenario is over" in line for line in process.stderr)
        page = browser.new_page()
        page.goto(url)
        page.wait_for_selector("#links .down", state="attached")
        assert page.locator("#switches circle").count() == 37
        assert result(start("status", "--url", url, "--json"))["hosts"] >= 36
    finally:
        process.send_signal(signal.SIGINT)
    assert_demo_recovers(result(process))


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.stem)
def test_examples(example, tmp_path):
    report = result(start("emulate", example, "--json", "--log", tmp_path / "log"))
    assert report["passed"]
    assert all(flow["status"] in ("ok", "recovered") for flow in report["flows"])
    # A repair can be quicker than a probe, so an outage would be no proof that flows were hit.
    proof = {"failover": "20 flows protected", "slow-switches": "ms a rule", "matrix": "routed"}
    assert re.search(proof.get(example.stem, "rerouted|resumed"), (tmp_path / "log").read_text())


def test_an_outage_is_measured_and_fails_its_expectation(tmp_path):
    text = """
        network: line:3
        flows: [{source: s1, target: s3}, {source: s1, target: s2}]
        events: [{at: 0.5, link_down: [s3, s2]}, {at: 2, link_up: [s2, s3]}]
        expect: {max_outage_ms: 900}
    """
    report = result(start("emulate", scenario(tmp_path, text), "--json"), status=1)
    broken, spared = report["flows"]
    assert not report["passed"]
    assert broken["status"] == "recovered"
    assert broken["outage_ms"] > 1000
    assert broken["sent"] - broken["received"] > 25
    assert spared["sent"] == spared["received"]


def test_without_a_controller_rules_stay_and_a_restart_repairs_a_cut(tmp_path):
    text = """
        network: ring:4
        flows: [{source: s1, target: s2}, {source: s3, target: s4}]
        events:
          - {at: 0.5, controller_down: true}
          - {at: 1, link_down: busiest}
          - {at: 2, controller_up: true}
        duration_s: 9
    """
    report = result(start("emulate", scenario(tmp_path, text), "--json"))
    assert max(report["events"][1]["outages_ms"]) > 1000
    assert all(flow["status"] in ("ok", "recovered") for flow in report["flows"])


def test_the_prompt_and_labels_that_look_like_code(tmp_path):
    label = "$(touch pwned); [bold]Zürich & 'co'"
    links = [{"source": label, "target": "NO"}, {"source": "NO", "target": "007"}]
    (tmp_path / "net.json").write_text(json.dumps({"links": links}))
    process = start("emulate", scenario(tmp_path, "network: net.json"), "--cli", cwd=tmp_path)
    commands = (
        "pingall\niperf\nsh ovs-ofctl dump-flows s2\ndpctl dump-tables\nlinks\nnet\ndump\nexit\n"
    )
    output, errors = process.communicate(commands, timeout=120)
    assert process.returncode == 0, errors
    assert "0% dropped (6/6 received)" in output + errors
    assert "dl_dst=02:00:00:00:00:03" in output + errors
    assert "bits/sec" in output
    assert output.count(label) == 5
    assert sorted(path.name for path in tmp_path.iterdir()) == ["net.json", "scenario.yaml"]


def test_two_runs_overlap():
    runs = [start("emulate", "ring:3", "--json") for _ in range(2)]
    assert [result(run)["passed"] for run in runs] == [True, True]


def marked_processes(mark):
    found = []
    for process in Path("/proc").glob("[0-9]*"):
        try:
            if mark.encode() in (process / "environ").read_bytes():
                found.append((process / "comm").read_text().strip())
        except OSError:
            pass
    return found


def machine_state(folder):
    interfaces = sorted(path.name for path in Path("/sys/class/net").iterdir())
    scratch = Path("/run/signalbox").exists()
    return interfaces, Path("/proc/self/mounts").read_text(), scratch, list(folder.iterdir())


@pytest.mark.parametrize(
    ("ending", "status"),
    [("success", 0), ("failure", 1), (signal.SIGINT, 130), (signal.SIGKILL, -signal.SIGKILL)],
)
def test_nothing_is_left_behind(tmp_path, ending, status):
    events = "events: [{at: 0, link_down: busiest}]"
    extra = {"success": "", "failure": "expect: {max_lost: 0}"}.get(ending, "duration_s: 600")
    path = scenario(tmp_path, f"network: line:2\n{events}\n{extra}")
    mark, before = str(uuid.uuid4()), machine_state(tmp_path)
    variables = {**os.environ, "MARK": mark, "TMPDIR": str(tmp_path)}
    process = start("emulate", path, env=variables, cwd=tmp_path)
    assert any("link down" in line for line in process.stderr)
    if isinstance(ending, signal.Signals):
        assert marked_processes(mark).count("ovs-vswitchd") == 2
        process.send_signal(ending)
    assert process.wait(timeout=60) == status
    deadline = time.monotonic() + 30
    while ending == signal.SIGKILL and marked_processes(mark) and time.monotonic() < deadline:
        time.sleep(0.05)
    assert marked_processes(mark) == []
    assert machine_state(tmp_path) == before
    assert process.stderr.read().strip() == ""


def test_installations_from_a_wheel_and_from_git_run_the_demo_on_os_ken(tmp_path):
    def run(*command):
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    # A repository of its own, so that changes not yet committed are tested too.
    run("git", "init", "-q", copy := tmp_path / "copy")
    git = ("git", f"--git-dir={copy}/.git", f"--work-tree={ROOT}")
    run(*git, "add", "--all", ROOT)
    run(*git, "-c", "user.name=test", "-c", "user.email=test@localhost", "commit", "-qm", "test")
    run("git", "-C", copy, "checkout", ".")
    run(sys.executable, "-m", "build", "--outdir", "dist", copy)
    [wheel] = (tmp_path / "dist").glob("*.whl")
    run(sys.executable, "-m", "venv", "env")  # one for both: the dependencies take the most time
    for requirement in (wheel, f"git+file://{copy}"):
        run("env/bin/pip", "install", "--no-compile", requirement)
        assert "(os-ken)" in run("env/bin/ryu-manager", "--version")
        demo = start("demo", "--json", "--log", "log", program="env/bin/signalbox", cwd=tmp_path)
        assert_demo_recovers(result(demo))
        assert "os_ken.controller.ofp_handler" in (tmp_path / "log").read_text()
        (tmp_path / "log").unlink()
        run("env/bin/pip", "uninstall", "--yes", "signalbox")
        assert not (tmp_path / "env/bin/signalbox").exists()
