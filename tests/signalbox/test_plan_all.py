"""`plan all`, `whatif`, and `check` on a plan as a whole."""

import json
import shutil
from dataclasses import fields
from pathlib import Path

import pytest
import typer

from netmodel import load_plan
from netmodel._goals import chains, controllers, protect, rates, robust, sensors, upgrade
from netmodel._reading import FileReading
from signalbox._cli import app

ROOT = Path(__file__).parents[2]
CHAIN = "functions: {f: [s2]}\nchains: [{source: s1, target: s3, functions: f, rate_mbps: %d}]"


@pytest.fixture
def plan(run):
    Path("f.csv").write_text("s1,s2")

    def plan(*arguments, chain_mbps=900):
        Path("c.yaml").write_text(CHAIN % chain_mbps)
        status, _, errors = run("plan", *arguments, "--plan=p.json", "--time-limit=0.4")
        assert status == 0, errors
        return errors

    return plan


def test_the_example_gives_one_summary_and_a_plan_that_holds(run):
    shutil.copytree(ROOT / "examples/whole", "elsewhere")
    with Path("elsewhere/goals.yaml").open("a") as goals:
        goals.write("time_limit: 0.4\n")
    status, output, _ = run("plan", "all", "elsewhere/goals.yaml", "--plan=p.json")
    assert (status, output.splitlines()[-1]) == (0, "The plan holds together.")
    assert [line.split()[0] for line in output.splitlines()[2:7]] == [
        *("upgrade", "controllers", "sensors", "chains", "rates")
    ]
    assert "those of `controllers`" in output
    status, output, _ = run("check", "p.json", "elsewhere/goals.yaml", "--json")
    assert (status, [x["kind"] for x in json.loads(output)["files"]]) == (0, ["plan", "goals"])


@pytest.mark.parametrize("module", [upgrade, protect, controllers, robust, sensors, chains, rates])
def test_a_goals_file_takes_every_option_of_the_command(module):
    command = typer.main.get_command(app).commands["plan"].commands[module.__name__.split(".")[-1]]
    flags = {x.opts[0][2:].replace("-", "_") for x in command.params if x.opts[0][0] == "-"}
    every = {"method", "time_limit", "solver", "seed", "encoding", "plan", "json"}
    reading = {x.name for x in fields(FileReading)}  # these stand under the key `reading`
    # Only the caller may allow a script to run.
    assert flags - every == (module.TABLE.keys() | reading | {"run_script"}) - every


def test_lists_mappings_bare_keys_and_flags_spelling(run):
    Path("g.yaml").write_text(
        "network: line:4\ncapacity_mbps: 10 Mbps\nProtect:\n"
        "sensors: {targets: S1, risk: {s4: 0.5}, quality: 0%, at-endpoints: yes}\n"
    )
    result = json.loads(run("plan", "all", "g.yaml", "--json")[1])
    assert (result["holds"], result["stale"], result["capacity_mbps"]) == (True, [], 10)
    assert (result["protect"]["weight"], result["sensors"]["unprotected_mbps"]) == (1, 5)


@pytest.mark.parametrize(
    ("text", "status", "message"),
    [
        ("", 2, "name at least one planner"),
        ("upgarde: {}", 2, 'line 2: no key "upgarde"; did you mean "upgrade"'),
        ("upgrade: 5", 2, "upgrade: should be a mapping"),
        ("upgrade:\n  budgt: 5", 2, 'line 3: upgrade.budgt: no key "budgt"; did you mean "budget"'),
        ("upgrade: {budget: [1]}", 2, "upgrade.budget: should be one word"),
        ("upgrade: {budget: lots}", 2, "upgrade: a budget should be"),
        ("sensors: {targets: [s9], count: 1}", 2, 'line 2: sensors.targets: no node "s9"'),
        ("sensors: {targets: [s1]}", 2, 'line 2: sensors: give either "count" or "quality"'),
        ("sensors: {targets: s1, count: 1.5}", 2, "should be a whole number"),
        ("sensors: {targets: s1, count: 1, curve: 7}", 2, "should be true or false"),
        ("chains: {chains: none.yaml}", 2, "chains.chains: none.yaml: No such file"),
        ("capacity_mbps: 5\nrates: {capacity_mbps: 6}", 2, "the network already has 5"),
        ("sensors: {targets: s1, sources: s2, quality: 1}", 1, "sensors: the best quality"),
    ],
)
def test_bad_goals_get_one_message_and_leave_the_plan_alone(run, text, status, message):
    Path("g.yaml").write_text(f"network: line:3\n{text}")
    found, output, errors = run("plan", "all", "g.yaml", "--plan=p.json")
    assert (found, output, Path("p.json").exists()) == (status, "", False)
    assert message in errors.splitlines()[-1]


def test_a_changed_chain_makes_the_rates_stale_until_they_are_planned_again(plan, run):
    plan("chains", "line:3", "--chains=c.yaml")
    plan("rates", "line:3", "--flows=f.csv")
    assert load_plan("p.json").rates.rates_mbps == pytest.approx([100])
    assert "the rates section is stale" in plan(
        "chains", "line:3", "--chains=c.yaml", chain_mbps=950
    )
    status, output, _ = run("check", "p.json")
    assert (status, "overbooked, with 1050 Mbit/s on 1000" in output) == (1, True)
    assert "stale" not in plan("rates", "line:3", "--flows=f.csv")
    assert run("check", "p.json")[0] == 0


@pytest.mark.parametrize("is_older", [False, True])
def test_a_plan_keeps_its_capacity(plan, is_older):
    plan("chains", "line:3", "--chains=c.yaml", "--capacity-mbps=5", chain_mbps=1)
    if is_older:
        stored = json.loads(Path("p.json").read_text())
        del stored["capacity_mbps"]
        Path("p.json").write_text(json.dumps(stored))
    plan("controllers", "line:3", "--rates=1")
    assert "every link has 5 Mbit/s, as in p.json" in plan("rates", "line:3", "--flows=f.csv")
    assert (load_plan("p.json").rates.rates_mbps, load_plan("p.json").stale) == (
        pytest.approx([4]),
        (),
    )
    plan("rates", "line:3", "--flows=f.csv", "--capacity-mbps=7")
    assert (load_plan("p.json").capacity_mbps, load_plan("p.json").stale) == (7, ("chains",))


def test_whatif(plan, run):
    plan("chains", "ring:4", "--chains=c.yaml")
    status, output, _ = run("whatif", "p.json", "--link", "S1", "s2", "--link=s2", "s3", "--json")
    [failure] = json.loads(output)["failures"]
    assert (status, failure["links"]) == (0, [["s1", "s2"], ["s2", "s3"]])
    assert (failure["cut_off"], failure["broken_chains"]) == (["s2"], ["chain 1"])
    assert {"nodes", "uncontrolled", "unwatched", "overloaded_links", "update_ms"} <= failure.keys()
    assert "broken chains: chain 1" in run("whatif", "p.json", "--node=s2")[1]
    assert "3 of 8 failures lose or overload" in run("whatif", "p.json", "--all")[1]
    for words, message in (
        ((), "give --node, --link or --all"),
        (("--link", "s1"), "--link takes the two ends"),
        (("--link", "s1", "--json"), "--link takes the two ends"),
        (("--link", "s1", "s3"), 'no link joins "s1" and "s3"'),
        (("--node", "s22"), 'no node "s22"; did you mean "s2"'),
    ):
        status, _, errors = run("whatif", "p.json", *words)
        assert (status, message in errors) == (2, True)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("4096", "4000", "should be a multiple of 4096"),
        ('"cost": 4', '"cost": 0', "a cost should be from 1"),
        ('"via": "', '"via": "x', "spanning_tree.gateways"),
    ],
)
def test_a_bad_spanning_tree_is_named(plan, run, old, new, message):
    plan("protect", "ring:4", "--switches=1")
    Path("p.json").write_text(Path("p.json").read_text().replace(old, new))
    status, _, errors = run("check", "p.json")
    assert (status, message in errors) == (2, True)
