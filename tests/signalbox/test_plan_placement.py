"""`plan controllers` and `plan robust` on a plan that has other sections."""

import json
from dataclasses import replace
from pathlib import Path

import pytest

from netmodel import load_network, load_plan, save_plan
from solvers.upgrade import flows_by_demand
from tests.solvers.tools import controlled, graph_of


@pytest.fixture
def plan(run):
    def plan(words, *more):
        status, output, errors = run("plan", *words.split(), *more, "--json")
        assert status == 0, errors
        return json.loads(output)

    return plan


def test_the_budget_binds_or_the_cost_is_said_aloud(plan, run):
    plan("upgrade ring:6 --budget 26 --plan p.json --time-limit 1")
    placed = plan("controllers p.json --plan p.json --method sqhcp")
    assert (len(placed["controllers"]), placed["cost"], placed["budget"]) == (2, 26, 26)
    assert "so 2 of the 4 types are placed" in placed["notes"][-1]
    for command in ("controllers --method=sqhcp", "robust --attack=1"):
        _, output, errors = run(
            "plan", *command.split(), "p.json", "--controllers=4", "--plan=p.json"
        )
        assert "the plan costs 28, which is 2 over its budget of 26" in output
        assert "note: with 4 controllers the plan costs 28" in errors
    assert run("report", "p.json", "-o", "p.html")[0] == 0
    assert Path("p.html").read_text().count("over a budget of 26") == 2


def test_types_and_rates_bind_later_placements(plan):
    Path("t.csv").write_text("a,10\nb,20")
    first = plan("controllers ring:6 --types t.csv --rates 3 --method sqhcp --plan p.json")
    own = plan("robust p.json --attack 1 --plan p.json")
    assert own["pick"] == "plan"
    assert all(own[key] == first[key] for key in ("controllers", "mapping", "backups", "types"))
    for command in ("robust --attack 1 --controllers 2", "controllers --method sqhcp"):
        later = plan(f"{command} p.json --plan p.json")
        assert (later["types"], later["rates"]) == (first["types"], first["rates"])
        assert sorted(c["type"] for c in later["controllers"]) == ["a", "b"]
        assert sum(c["load"] for c in later["controllers"]) == 18
    assert plan("controllers p.json --rates 1 --method sqhcp --plan p.json")["rates"]["s1"] == 1


def test_loads_are_the_flows_that_the_upgrade_counted(plan):
    options = "--switch-flows demands --controller-capacity 999 --time-limit 0.2"
    plan(f"upgrade sndlib/polska {options} --plan p.json")
    stored, flows = load_plan("p.json"), flows_by_demand(load_network("sndlib/polska"))
    save_plan(replace(stored, upgrade=replace(stored.upgrade, switch_flows={})), "old.json")
    for name in ("p.json", "old.json"):
        game = plan(f"robust {name} --controllers 2 --attack 1 --plan {name}")
        for c in game["controllers"]:
            assert c["load"] == sum(
                flows[s] for s, at in game["mapping"].items() if at == c["site"]
            )
        assert sum(c["load"] for c in game["controllers"]) == stored.upgrade.flows


def test_the_max_min_is_in_force_on_ntt(plan, data):
    command = "robust --controllers 3 --attack 2", data / "topology-zoo/Ntt.gml"
    assert plan(*command)["worst_attack"]["survivors"] == 27
    assert plan(*command, "--no-pure")["worst_attack"]["survivors"] == 27
    drawn = plan(*command, "--draw")
    assert drawn["pick"] == "draw"
    assert [c["site"] for c in drawn["controllers"]] in [p["sites"] for p in drawn["placements"]]


@pytest.mark.parametrize(
    ("name", "command", "mapped"),
    [
        ("Ntt", "controllers --method sqhcp", 47),
        ("Ntt", "controllers --method sqhcp --controllers 5", 34),
        ("Padi", "controllers --method sqhcp", 15),
        ("Padi", "robust --controllers 2 --attack 1", 7),
    ],
)
def test_no_switch_gets_a_controller_that_it_cannot_reach(plan, data, name, command, mapped):
    placed = plan(command, path := data / f"topology-zoo/{name}.gml")
    graph = graph_of(load_network(path))
    assert (len(placed["mapping"]), len(placed.get("unmapped", ()))) == (
        mapped,
        len(graph) - mapped,
    )
    for switch, master in placed["mapping"].items():
        assert {master, *placed["backups"][switch]} <= controlled(graph, [switch], ())


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.csv", "s2,s4\ns3\n"),
        ("a.csv", "Our fears\r\nnode 1;node 2\r\nS2;s4\r\n\r\ns3;\r\n"),
        ("a.txt", "# expected\ns2 s4\ns3"),
        ("a.yaml", "attacks:\n- [s2, s4]\n- s3"),
        ("a.json", '{"attacks": [{"nodes": ["s2", "s4"], "probability": 1}, ["s3"]]}'),
    ],
)
def test_every_way_to_list_attacks(plan, name, content):
    Path(name).write_text(content)
    game = plan(f"robust line:5 --controllers 2 --attack {name}")
    assert (game["max_min"], game["min_max"], game["min_max_nodes"]) == (2, 2, ["s2", "s4"])


def test_a_sweep_is_printed_stored_and_reported(run):
    options = "--controllers=1 --attack=1 --sweep-controllers=1:2 --convergence --plan=p.json"
    assert "max-min" in run("plan", "robust", "line:5", *options.split())[1]
    sweep = load_plan("p.json").robust.sweep
    assert [(x.controllers, x.max_min, x.min_max) for x in sweep] == [(1, 0, 2), (2, 4, 4)]
    assert run("report", "p.json", "-o", "p.html")[0] == 0
    assert "Attacked nodes" in Path("p.html").read_text()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--attack=a.csv --controllers=1", 'a.csv line 2: no node "s33"'),
        ("--attack=b.csv --controllers=1", 'b.csv line 1: no node "s11"'),
        ("--attack=none.csv --controllers=1", "a number of nodes or a file of attacks"),
        ("--attack=1 --controllers=1 --draw --pick=pure", "give --draw or --pick, not both"),
        ("--attack=1 --draw", "so give --controllers"),
        ("--attack=1 --controllers=1 --sweep-attack=3:1", "should be FROM:TO"),
    ],
)
def test_bad_options(run, options, message):
    Path("a.csv").write_text("s1,s2\ns33\n")
    Path("b.csv").write_text("s11\ns2\n")
    status, _, errors = run("plan", "robust", "ring:4", *options.split())
    assert (status, message in errors) == (2, True), errors
