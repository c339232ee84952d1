"""`signalbox plan`, and the plan file as the commands use it."""

import json
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from netmodel import load_plan

ROOT = Path(__file__).parents[2]
COMMON = {"status", "objective", "bound", "seconds", "switches"}


@pytest.fixture
def plan(run):
    def plan(*arguments):
        status, output, errors = run("plan", *arguments, "--json")
        assert status == 0, errors
        return json.loads(output)

    return plan


def test_the_keys_of_upgrade(plan):
    result = plan("upgrade", "sndlib/polska", "--budget", "50%", "--seed", "1")
    assert COMMON | {"controllers", "mapping", "flows", "distance_km"} <= result.keys()
    assert sorted(result["mapping"]) == sorted(result["switches"])
    assert {c["site"] for c in result["controllers"]} == set(result["mapping"].values())
    assert (result["budget"], result["status"]) == (24, "optimal")


def test_the_keys_of_protect(plan):
    result = plan("protect", "sndlib/abilene", "--switches", "2")
    assert COMMON | {"paths", "compromised_ratio"} <= result.keys()
    assert (len(result["switches"]), len(result["paths"])) == (2, 132)


def test_controllers_from_the_users_types_and_rates(plan, run):
    Path("types.csv").write_text("name,capacity\nRyu,10\nos-ken,12")
    Path("rates.csv").write_text("switch,requests\ns1,9\ns2,9\ns3,9")
    options = "ring:5", "--types=types.csv", "--rates=rates.csv", "--sites=S1, s2,s4"
    result = plan("controllers", *options)
    assert {"mapping", "delay_ms", "utilization_variance", "fault_rate", "bound"} <= result.keys()
    assert [c["site"] for c in sorted(result["controllers"], key=str)] == ["s1", "s2", "s4"]
    assert {c["type"] for c in result["controllers"]} == {"Ryu", "os-ken"}
    assert "3 controllers answer 5 switches" in run("plan", "controllers", *options)[1]


def test_the_keys_of_robust(plan, run):
    options = "robust", "line:5", "--controllers=1", "--attack=1"
    result = plan(*options)
    assert (result["max_min"], result["value"], result["min_max"]) == (0, 2, 2)
    assert result["placements"][0].keys() == {"sites", "probability"}
    assert result["attacks"] == [{"nodes": ["s3"], "probability": 1}]
    assert "keeps 2.00 of 5 switches" in run("plan", *options)[1]


def test_a_name_in_a_list_may_hold_a_comma(plan):
    Path("n.csv").write_text('"Washington, DC",Boston\nBoston,Washington')
    result = plan("robust", "n.csv", "--attack=1", "--placement=Washington, DC,Boston")
    assert [c["site"] for c in result["controllers"]] == ["Washington, DC", "Boston"]


def test_the_latest_placement_is_in_force_and_controls_only_upgraded_switches(plan, run):
    upgrade = plan("upgrade", "ring:8", "--plan=p.json", "--time-limit=1")
    for name, *options in (("robust", "--controllers=2", "--attack=1"), ("controllers",)):
        assert (
            list(plan(name, "p.json", *options, "--plan=p.json")["mapping"]) == upgrade["switches"]
        )
        assert (stored := load_plan("p.json")).placement is getattr(stored, name)
    plan("robust", "p.json", "--attack=2", "--plan=p.json")
    assert (stored := load_plan("p.json")).placement is stored.controllers
    assert {c.site for c in stored.robust.controllers} == {
        c.site for c in stored.placement.controllers
    }
    errors = run("plan", "upgrade", "p.json", "--budget=90%", "--plan=p.json", "--time-limit=1")[2]
    assert "the controllers section is stale" in errors
    assert load_plan("p.json").stale == ("controllers", "robust")


def test_sensors_go_on_sdn_switches_only(plan, run):
    options = "sensors", "ring:6", "--targets=s1", "--sources=s4"
    result = plan(*options, "--quality=100%")
    assert (len(result["sensors"]), result["uncontrolled_mbps"]) == (2, 0)
    Path("f.csv").write_text("s5,9")
    plan("upgrade", "ring:6", "--budget=5", "--switch-flows=f.csv", "--plan=p.json")
    assert plan(*options, "--count=2", "--plan=p.json")["sensors"] == ["s5"]
    status, _, errors = run("plan", *options, "--quality=1", "--plan=p.json")
    assert (status, "the best quality that can be reached is 0.5" in errors) == (1, True)


def test_a_refused_chain_gives_status_1_and_the_rest_are_saved(run):
    chains = [{"source": "s1", "target": "s2", "functions": "f", "rate_mbps": r} for r in (5, 5000)]
    Path("c.json").write_text(json.dumps({"functions": {"f": ["s3"]}, "chains": chains}))
    status, output, _ = run("plan", "chains", "line:3", "--chains=c.json", "--plan=p.json")
    assert status == 1
    assert "s1 > s2 > s3 [f] > s2" in output
    assert "refused, s1 to s2: no path through its functions has the capacity" in output
    stored = json.loads(Path("p.json").read_text())["chains"]
    assert {"utilization", "slice_share"} <= stored.keys()
    assert stored["chains"][0]["functions"] == [{"name": "f", "node": "s3", "position": 2}]
    assert load_plan("p.json").chains.chains[1].path is None


def test_rates_follow_the_weights_in_the_flows_file(plan):
    Path("f.csv").write_text("source,target,weight\ns1,s2,1\ns2,s1,2")
    result = plan("rates", "line:2", "--flows=f.csv", "--capacity-mbps=5", "--shared-capacity")
    assert (result["rates_mbps"], result["utility"]) == (pytest.approx([1, 4]), pytest.approx(10))
    assert result["paths"] == [["s1", "s2"], ["s2", "s1"]]


@pytest.mark.parametrize(
    "example", sorted((ROOT / "examples/planning").iterdir()), ids=lambda p: p.name
)
def test_each_example_runs_by_the_command_in_its_first_line(run, example):
    Path("examples").symlink_to(ROOT / "examples")
    command = example.read_text().splitlines()[0].split()[2:]
    status, output, errors = run(*command, "--plan=p.json", "--time-limit=0.5")
    assert (status, " took " in output) == (0, True), errors
    assert getattr(load_plan("p.json"), command[1])


def test_tables_for_people(run):
    _, output, errors = run("plan", "upgrade", "line:4", "--budget=9", "--sweep=25%:75%:25%,17")
    assert "2 of 4 switches and 1 controllers cost 9 of a budget of 9" in output
    assert [line.split()[0] for line in output.splitlines() if line.endswith("optimal")] == [
        "4",
        "8",
        "12",
        "17",
    ]
    assert "no node has coordinates" in errors
    _, output, _ = run("plan", "protect", "line:3", "--curve")
    assert "1 of 3 switches intercept 6 flows" in output
    assert output.count("optimal") == 4


def test_flows_and_significance_from_files(plan):
    Path("values.csv").write_text("node;value\ns1;7\ns2;1")
    Path("matrix.csv").write_text(",s1,s2,s3\ns3,0,5,0")
    assert plan("upgrade", "line:3", "--budget=5", "--switch-flows=values.csv")["switches"] == [
        "s1"
    ]
    assert plan("upgrade", "line:3", "--budget=99", "--demands=matrix.csv")["switches"] == [
        "s2",
        "s3",
    ]
    assert plan("protect", "line:3", "--switches=1", "--significance=values.csv")["switches"] == [
        "s1"
    ]
    assert plan("protect", "line:3", "--demands=matrix.csv")["paths"] == [["s3", "s2"]]


def test_protect_builds_on_the_upgrades_in_a_plan(plan, run):
    upgrade = plan("upgrade", "sndlib/polska", "--budget=20%", "--plan=p.json")
    protect = plan("protect", "p.json", "--weight=9", "--plan=p.json")
    assert protect["switches"] == upgrade["switches"]
    stored = json.loads(Path("p.json").read_text())
    assert (stored["format"], stored["upgrade"], stored["protect"]) == (1, upgrade, protect)
    shown = json.loads(run("show", "sndlib/polska", "--json")[1])
    assert (shown.pop("hosts"), shown.pop("read_as")["format"]) == ([], "TopoHub")
    assert stored["network"] == shown
    assert upgrade["sweep"]
    assert protect["curve"]


def test_upgrade_keeps_the_switches_that_protect_chose_or_says_why_not(plan, run):
    Path("d.csv").write_text("s1,s5\ns5,s1")
    plan("protect", "line:5", "--switches=2", "--demands=d.csv", "--plan=p.json")
    before = Path("p.json").read_bytes()
    status, output, errors = run(
        "plan", "upgrade", "line:5", "--budget=8", "--plan=p.json", "--json"
    )
    assert (status, json.loads(output)["status"]) == (1, "infeasible")
    assert "no plan that upgrades the 2 switches to keep" in errors
    assert Path("p.json").read_bytes() == before
    assert plan("upgrade", "line:5", "--budget=9", "--plan=p.json")["switches"] == ["s1", "s5"]
    assert len(load_plan("p.json").network.demands) == 2


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (None, "this plan is for another network, ring:4"),
        ('{"links": [{"source": "a", "target": "b"}]}', "p.json: not a plan"),
        ('{"format": 2, "network": {}}', "reads format 1, not 2"),
        ('{"format": 1, "netw', "not valid JSON"),
    ],
)
def test_another_file_is_never_overwritten(plan, run, content, message):
    plan("upgrade", "ring:4", "--plan=p.json")
    if content:
        Path("p.json").write_text(content)
    before = Path("p.json").read_bytes()
    status, _, errors = run("plan", "protect", "line:4", "--plan=p.json")
    assert (status, Path("p.json").read_bytes()) == (2, before)
    assert message in errors


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("upgrade ring:3 --budget=lots", "a budget should be a share"),
        ("upgrade ring:3 --sweep=5%:1%:1%", "FROM:TO:STEP"),
        ("upgrade ring:3 --sweep=1:5:0", "FROM:TO:STEP"),
        ("upgrade ring:3 --switch-flows=demands", "has no demands"),
        ("upgrade ring:3 --solver=nope", 'no installed solver "nope"'),
        ("upgrade ring:3 --plan=no/p.json", "cannot write there"),
        ("protect ring:3 --weight=1 --switches=1", "not both"),
        ("controllers ring:3 --sites=s1,s22", '--sites: no node "s22"; did you mean "s2"'),
        ("controllers ring:3 --weights=1,x,1", "--weights"),
        ("controllers ring:3 --types=none.yaml", "none.yaml: No such file"),
        ("robust ring:3 --attack=1", "give --controllers, --placement, or a --plan"),
        ("sensors ring:3 --targets=s1", "give either --count or --quality"),
        ("rates ring:3", "the network has no demands"),
        ("protect ring:3 --time-limit=nan", "the time limit should be"),
        ("protect latin.csv", "save the file as UTF-8, or give --encoding"),
        ("protect latin.csv --encoding=klingon", 'no encoding "klingon"'),
    ],
)
def test_bad_input(run, arguments, message):
    Path("latin.csv").write_bytes("Genève,Bern".encode("cp1252"))
    status, output, errors = run("plan", *arguments.split())
    assert (status, output) == (2, "")
    assert message in errors.splitlines()[-1]


def test_a_long_solve_shows_progress_and_ctrl_c_saves_the_best_plan(data, tmp_path):
    # Kdl stays unproven for far longer than it takes to interrupt it.
    kdl = data / "topology-zoo/Kdl.gml"
    command = ["plan", "upgrade", kdl, "--time-limit=600", "--plan=p.json", "--json"]
    process = subprocess.Popen(
        ["env", "--default-signal=INT", sys.executable, "-m", "signalbox", *command],
        cwd=tmp_path,
        text=True,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
    )
    assert any("distance_km: best" in line and ", bound " in line for line in process.stderr)
    process.send_signal(signal.SIGINT)
    output, errors = process.communicate(timeout=120)
    assert process.returncode == 0, errors
    result = json.loads(output)
    assert result["status"] == "feasible"
    assert result["distance_bound_km"] < result["distance_km"]
    assert list(load_plan(tmp_path / "p.json").upgrade.switches) == result["switches"] != []
