"""Small files as users have them. `inputs/expected.json` gives the right values of each."""

import json
from pathlib import Path

import pytest

INPUTS = Path(__file__).with_name("inputs")
CASES = json.loads((INPUTS / "expected.json").read_text(encoding="utf-8"))
ABOUT = {"network", "demands", "args", "kind", "what", "or_message"}


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.get("demands", case["network"]))
def test_show_gives_the_right_values(run, case):
    """A case's `or_message` would allow a refusal instead. None is needed."""
    demands = ("--demands", INPUTS / case["demands"]) if "demands" in case else ()
    code, out, err = run(
        "show", INPUTS / case["network"], *demands, *case.get("args", ()), "--json"
    )
    assert code == 0, err
    shown, wanted = json.loads(out), {key: case[key] for key in case.keys() - ABOUT}
    names = sorted(node["id"] for node in shown["nodes"])
    flows = [[x["source"], x["target"], x["rate_mbps"]] for x in shown["demands"]]
    found = {
        "nodes": len(names),
        "links": len(shown["links"]),
        "hosts": len(shown["hosts"]),
        "capacity_mbps": sum(link["capacity_mbps"] for link in shown["links"]),
        "delay_ms": sum(link.get("delay_ms", 0) for link in shown["links"]),
        "demand_mbps": sum(rate for *_, rate in flows),
    }
    if "demand" in wanted:
        assert wanted.pop("demand") in flows
    if isinstance(wanted.get("nodes"), list):
        assert names == sorted(wanted.pop("nodes"))
    assert {key: found[key] for key in wanted} == pytest.approx(wanted), case["what"]
    assert shown["read_as"]["format"]


def test_show_says_how_it_read_a_file_and_that_reads_back(run, tmp_path):
    _, out, _ = run("show", INPUTS / "circuits.xlsx", "--demands", INPUTS / "titled.csv", "--json")
    assert json.loads(out)["read_as"] == {
        "format": "edge list",
        "sheet": "Links",
        "cells": "of a sheet, from line 4",
        "columns": "1 source, 2 target, 3 capacity in Gbps, 4 delay in ms (by line 3)",
        "pairing": "each entry is a link",
        "demands": "matrix, in Gbit/s",
        "notes": [],
    }
    (tmp_path / "n.json").write_text(out)
    assert json.loads(run("show", "n.json", "--json")[1])["links"] == json.loads(out)["links"]
    assert "opposite entries are one link (4)" in run("show", INPUTS / "mirrored.txt")[1]


def test_show_prints_hosts_and_ports(run, tmp_path):
    (tmp_path / "n.yaml").write_text(
        "links: [{source: a, source_port: swp1, target: b, target_port: 7}]\n"
        "hosts: [{id: h1, node: a, port: 3}]"
    )
    rows = [line.split() for line in run("show", "n.yaml")[1].splitlines()]
    assert ["a", "swp1", "b", "7", "1000"] in rows
    assert ["h1", "a", "3"] in rows


def test_the_reading_flags_reach_every_kind_of_command(run, tmp_path):
    (tmp_path / "n.txt").write_text("3 2\n1 2\n1 3\n")
    (tmp_path / "goals.yaml").write_text("network: n.txt\nprotect:")
    (tmp_path / "s.yaml").write_text("network: n.txt\nflows: all")
    for command in (
        "route n.txt --random 1",
        "plan protect n.txt",
        "plan all goals.yaml",
        "check s.yaml n.txt",
    ):
        code, _, err = run(*command.split())
        assert code == 2
        assert "--skip-lines 1" in err
        assert run(*command.split(), "--skip-lines", "0")[0] == 0
    assert "--sheet changes nothing" in run("show", "ring:3", "--sheet", "a")[2]


@pytest.mark.parametrize("rest", ["protect:", "flows: all"])
def test_a_file_may_say_how_to_read_its_network_but_not_to_run_it(run, tmp_path, rest):
    (tmp_path / "n.txt").write_text("3 2\n1 2\n1 3\n")
    (tmp_path / "f.yaml").write_text(f"network: n.txt\nreading: {{skip_lines: 1}}\n{rest}")
    assert run("check", "f.yaml")[0] == 0
    (tmp_path / "f.yaml").write_text(f"network: n.txt\nreading: {{run_script: true}}\n{rest}")
    code, _, err = run("check", "f.yaml")
    assert code == 2
    assert 'no key "run_script"' in err


def test_installed_routes_take_the_networks_spelling_or_get_a_note(run, tmp_path):
    (tmp_path / "r.json").write_text('[["S1", "s2"], ["s2", "s3."]]')
    _, out, err = run("route", "line:3", "--random", 1, "--current", "r.json", "--json")
    assert ["s1", "s2"] in [route["path"] for route in json.loads(out)["routes"]]
    assert "count as failed: s3.\n" in err
