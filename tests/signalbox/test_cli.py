import csv
import json
import os

import pytest

from solvers.routing import simulate


def test_show_prints_one_object_and_states_defaults_apart_from_it(run):
    status, output, errors = run("show", "ring:3", "--json")
    assert status == 0
    link = {"source": "s3", "target": "s1", "capacity_mbps": 1000, "capacity_assumed": True}
    assert json.loads(output)["links"][2] == link
    assert errors == "note: links without a capacity (3) take 1000 Mbit/s\n"


def test_labels_stay_text(run, tmp_path):
    links = [{"source": "[red]a[/]", "target": "b\x1b[2J:smile:"}]
    (tmp_path / "n.json").write_text(json.dumps({"links": links}))
    _, output, _ = run("show", "n.json")
    assert "[red]a[/]" in output
    assert "b\\x1b[2J:smile:" in output


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["show", "ring:x"], "ring:x: write ring:N"),
        (["emulate", "absent.yaml"], "absent.yaml: No such file or directory"),
        (["demo", "--cli", "--json"], "choose one"),
        (["route", "ring:3", "--capacity-mbps=1"], "give --flows FILE or --random N"),
        (["route", "ring:3", "--capacity-mbps=0"], "should be more than 0"),
        (["simulate", "ring:3", "--capacity-mbps=1", "--plot=a.bmp"], "should end in .png"),
        (["simulate", "ring:3", "--capacity-mbps=1", "--csv=no/a.csv"], "cannot write there"),
    ],
)
def test_bad_input_is_one_line_and_status_2(run, arguments, message):
    status, output, errors = run(*arguments)
    assert (status, output, errors.count("\n")) == (2, "", 1)
    assert message in errors


def test_missing_programs_are_named_with_their_packages(run, monkeypatch):
    monkeypatch.setattr("shutil.which", lambda name, path: name not in ("ethtool", "mnexec"))
    status, _, errors = run("demo")
    assert status == 2
    assert "needs ethtool, mnexec; install with: sudo apt-get install ethtool mininet" in errors


def test_without_root(run, monkeypatch):
    monkeypatch.setattr("shutil.which", lambda name, path: name)
    monkeypatch.setattr(os, "geteuid", lambda: 1000)
    status, _, errors = run("demo")
    assert status == 2
    assert "needs root; run the same command with sudo" in errors


def test_route_then_reroute_from_its_own_output(run, tmp_path):
    (tmp_path / "flows.csv").write_text("s1,s4,5\ns2,s3\ns1,s2,2000\n")
    status, output, _ = run("route", "ring:4", "--flows", "flows.csv", "--rule-ms", "10", "--json")
    first = json.loads(output)
    assert status == 0
    assert first["paths"] == [["s1", "s4"], ["s2", "s3"], None]
    assert (first["update_ms"], first["lower_bound_ms"], first["status"]) == (10, 10, "optimal")
    assert first["compute_ms"] > 0

    (tmp_path / "routes.json").write_text(output)
    _, output, _ = run("route", "line:4", "--flows", "flows.csv", "--current", "routes.json")
    assert "s1 > s2 > s3 > s4" in output
    assert "refused: no path within 15 hops has 2000 Mbit/s free" in output
    assert "2 routed, 1 refused, 3 rule changes" in output
    assert "takes 250 ms (optimal)" in output


@pytest.mark.parametrize(("flags", "refused"), [([], 0), (["--shared-capacity"], 1)])
def test_shared_capacity(run, flags, refused):
    _, output, errors = run("route", "line:2", "--random=2", "--capacity-mbps=1", "--json", *flags)
    assert (json.loads(output)["paths"].count(None), errors) == (refused, "")


def test_route_takes_the_networks_demands_by_default(run):
    assert len(json.loads(run("route", "sndlib/polska", "--json")[1])["paths"]) == 66


def test_simulate_gives_a_table_a_csv_file_and_a_plot(run, tmp_path):
    (tmp_path / "n.yaml").write_text(r"{name: '$\x$', links: [{source: a, target: b}]}")
    small = ["--rounds=2", "--arrivals=3", "--standing=4"]
    status, output, _ = run("simulate", "n.yaml", *small, "--csv=s.csv", "--plot=s.svg")
    rows = list(csv.DictReader((tmp_path / "s.csv").read_text().splitlines()))
    assert (status, len(rows)) == (0, 7 * (2 + 10))
    assert (rows[0]["method"], rows[0]["update_ms"]) == ("balanced", "750.0")
    assert output.count("restricted-rounding") == 2
    assert "restricted-rounding" in (tmp_path / "s.svg").read_text()


def test_simulate_keeps_its_results_when_interrupted(run, tmp_path, monkeypatch):
    def interrupted(*args, **options):
        yield next(simulate(*args, **options))
        raise KeyboardInterrupt

    monkeypatch.setattr("solvers.routing.simulate", interrupted)
    status, output, _ = run("simulate", "ring:4", "--csv=s.csv", "--json")
    assert (status, len(json.loads(output)["samples"])) == (130, 1)
    assert len((tmp_path / "s.csv").read_text().splitlines()) == 2
