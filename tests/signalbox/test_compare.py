"""`signalbox compare`. Most tests replace the network with one whose reports are known."""

import csv
import json
import re
import shlex
import shutil
from pathlib import Path

import pytest

import simulation
from emulation import EmulationError, Report
from netmodel import InputError
from signalbox import compare
from signalbox._compare import experiment

ROOT = Path(__file__).parents[2]
METHODS = {"controller.method": ["shortest", "balanced"]}
VARY = ("--vary", "controller.method=shortest,balanced", "--simulated")
SETUP_MS = {"shortest": (100, 200, 300), "balanced": (91, 190, 289)}


class Plays(list):
    """The method and the seed of each run. `faults` has what the nth run raises."""

    def __init__(self):
        self.faults = {}

    def __call__(self, scenario):
        method, seed = scenario.controller.get("method", "balanced"), scenario.origin.seed
        self.append((method, seed))
        if fault := self.faults.get(len(self)):
            raise fault
        return Report(True, SETUP_MS[method][seed - 1], (), (), ())


@pytest.fixture(autouse=True)
def _files(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    Path("net.csv").write_text("source,target\na,b\nb,c\nc,a\n")
    Path("s.yaml").write_text("network: net.csv\nflows: {random: 2}\n")


@pytest.fixture
def plays(monkeypatch):
    monkeypatch.setattr(simulation, "simulate", plays := Plays())
    return plays


def three_seeds(**options):
    return compare("s.yaml", METHODS, seeds=3, simulated=True, **options)


def test_combinations_take_turns_and_differences_are_paired(plays):
    first, second = three_seeds().summary
    assert [seed for _, seed in plays] == [1, 1, 2, 2, 3, 3]
    assert [method for method, _ in plays[::2]] == ["shortest", "balanced", "shortest"]
    # Student's t for two degrees of freedom is 4.3027; the deviations are 100 and 1.
    assert (first.means["setup_ms"].mean, first.differences) == (200, {})
    assert first.means["setup_ms"].margin == pytest.approx(430.27 / 3**0.5, abs=0.01)
    assert second.differences["setup_ms"].mean == -10
    assert second.differences["setup_ms"].margin == pytest.approx(4.3027 / 3**0.5, abs=0.01)


def test_the_table_has_intervals_and_marks_a_clear_difference(run, plays):
    code, out, err = run("compare", "s.yaml", *VARY, "--seeds", 3)
    assert (code, err.count("Run "), "on the simulated network" in out) == (0, 6, True)
    assert re.search(r"shortest +3 of 3 +200 ± 248", out)
    assert re.search(r"balanced +-10.0 ± 2.5 \*", out)


def test_an_interrupted_comparison_goes_on_where_it_stopped(run, plays):
    plays.faults[4] = KeyboardInterrupt()
    code, out, _ = run("compare", "s.yaml", *VARY, "--seeds", 3, "--json", "--csv", "r.csv")
    assert (code, len(json.loads(out)["runs"])) == (130, 3)
    assert len(Path("r.csv").read_text().splitlines()) == 4
    resumed = three_seeds()
    assert (resumed.reused, len(plays)) == (3, 7)
    assert resumed.runs == three_seeds(fresh=True).runs
    assert len(plays) == 13


@pytest.mark.parametrize(
    ("name", "more"), [("s.yaml", "rule_ms: 5\n"), ("net.csv", "c,d\n"), ("cache", "")]
)
def test_no_run_is_reused_after_a_change_or_from_a_damaged_file(plays, name, more):
    three_seeds()
    for path in Path(name).rglob("*.json") if name == "cache" else ():
        path.write_text(path.read_text()[:-9])
    if more:
        Path(name).write_text(Path(name).read_text() + more)
    assert (three_seeds().reused, three_seeds().reused) == (0, 6)


def test_a_run_that_breaks_down_loses_no_other_and_is_tried_again(run, plays):
    plays.faults = {1: EmulationError("the controller ended"), 4: ZeroDivisionError()}
    code, out, _ = run("compare", "s.yaml", *VARY, "--seeds", 3, "--plot", "p.svg")
    assert (code, Path("p.svg").exists()) == (1, True)
    assert "controller.method=shortest seed 1: the controller ended" in out
    assert re.search(r"shortest +1 of 3 +300\n", out)
    assert (three_seeds().reused, len(plays)) == (4, 8)


def test_a_folder_that_cannot_be_written_is_named(plays):
    result = three_seeds(folder="s.yaml/runs")
    assert (len(result.runs), "cannot write to s.yaml/runs" in result.notes[0]) == (6, True)


def test_a_machine_that_cannot_emulate_simulates_and_says_why(run, plays, monkeypatch):
    def refuse(also):
        raise EmulationError("emulation needs root")

    monkeypatch.setattr(experiment, "check_machine", refuse)
    _, out, err = run("compare", "s.yaml", "--seeds", 1, "--json")
    assert json.loads(out)["engine"] == "simulation"
    assert "on the simulated network, since emulation needs root" in err


def test_values_keep_their_types_and_stay_text_in_a_spreadsheet(run, plays):
    shutil.copy("net.csv", "=$net$.csv")
    _, out, _ = run(
        *("compare", "s.yaml", "--simulated", "--seeds", 1, "--json", "--csv", "r.csv"),
        *("--vary", "network==$net$.csv", "--vary", "rule_ms=0.5,{a: 5, default: 1}"),
        *("--vary", "controller.failover=true", "--plot", "p.png"),
    )
    values = [list(x["values"].values()) for x in json.loads(out)["runs"]]
    assert values == [["=$net$.csv", x, True] for x in (0.5, {"a": "5", "default": "1"})]
    rows = list(csv.DictReader(Path("r.csv").read_text().splitlines()))
    assert (rows[1]["network"], rows[1]["rule_ms"]) == ("'=$net$.csv", "{a: 5, default: 1}")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (
            "--vary controller.method=shortest,balancd",
            "with controller.method=balancd: .*shortest",
        ),
        ("--vary controler.method=shortest", 'did you mean "controller"'),
        ("--vary network=net.csv,gone.csv", "with network=gone.csv: "),
        ("--vary rule_ms", "should be like"),
        ("--vary rule_ms=1,,2", "should be like"),
        ("--vary rule_ms=[1", "should be like"),
        ("--vary rule_ms=1,1", "same value twice"),
        ("--vary rule_ms=1 --vary rule_ms=2", "names rule_ms twice"),
        ("--vary flows=all --vary flows.random=1", "cannot both be varied"),
        ("--vary flows.seed=1,2", "seeds take its place"),
        ("--seeds 0", "at least 1 seed"),
        ("--seeds 99999", "at most 10000"),
        ("--plot p.doc", "should end in"),
        ("--csv gone/r.csv", "cannot write there"),
    ],
)
def test_bad_input_is_refused_before_any_run(run, plays, flags, message):
    code, _, err = run("compare", "s.yaml", "--simulated", *flags.split())
    assert (code, plays, len(err.splitlines())) == (2, [], 1)
    assert re.search(message, err)


def test_a_string_is_no_list_of_values():
    with pytest.raises(InputError, match="needs a list"):
        compare("s.yaml", {"controller.method": "shortest"})


def test_the_page_goes_from_a_mininet_script_to_a_plot(run):
    shutil.copytree(ROOT / "examples/own", Path(), dirs_exist_ok=True)
    page = (ROOT / "docs/experiments.md").read_text().replace("\\\n", "")
    for command in re.findall(r"^signalbox (.*)", page, re.MULTILINE):
        code, _, err = run(*shlex.split(command))
        assert code == 0, err
    rows = list(csv.DictReader(Path("methods.csv").read_text().splitlines()))
    shortest, balanced = (
        sum(float(row["setup_ms"]) for row in rows if row["controller.method"] == method)
        for method in METHODS["controller.method"]
    )
    assert balanced < shortest
    assert Path("methods.png").read_bytes().startswith(b"\x89PNG")
