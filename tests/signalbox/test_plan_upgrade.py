"""`signalbox plan upgrade`: its flags, what it prints, and its section in a plan and a report."""

import json
from dataclasses import replace
from pathlib import Path

import pytest

from netmodel import Plan, load_network, load_plan, save_plan
from netmodel.shared import READERS, Options
from signalbox import render_report
from solvers.upgrade import plan_upgrade


@pytest.fixture
def upgrade(run):
    def upgrade(arguments):
        status, output, errors = run("plan", "upgrade", *arguments.split(), "--json")
        assert status == 0, errors
        return json.loads(output)

    return upgrade


def test_the_operators_rules_are_kept_and_stored(upgrade):
    Path("costs.csv").write_text("node,cost\ns1,9\ns2,1\ns3,2")
    rules = "--existing=S1 --never=s5 --max-delay-ms=1 --survive=1 --switch-cost=costs.csv"
    result = upgrade(f"ring:6 --budget=4 {rules} --sweep=5 --plan=p.json")
    assert (result["switches"], result["cost"]) == (["s1", "s2"], 3)
    stored = load_plan("p.json").upgrade
    assert (stored.existing, stored.never) == (("s1",), ("s5",))
    assert (stored.max_delay_ms, stored.worst_delay_ms, stored.survive) == (1, 0, 1)
    assert stored.switch_costs == {"s1": 9, "s2": 1, "s3": 2}
    assert stored.switch_flows == {f"s{n}": 2 for n in range(1, 7)}


def test_rules_that_are_not_given_stay_out_of_the_file(upgrade):
    unset = {"existing", "never", "max_delay_ms", "survive", "stages", "switch_costs"}
    assert upgrade("ring:4").keys().isdisjoint({*unset, "distance_weight"})


@pytest.mark.parametrize(
    ("flags", "budgets"),
    [
        ("--stages=2", [8, 16]),
        ("--stages=3 --budget=15", [5, 10, 15]),
        ("--stages=25%,5,0", [8, 13, 13]),
        ("--stages=5,5 --budget=10", [5, 10]),
    ],
)
def test_stages_split_the_budget_or_give_it(upgrade, flags, budgets):
    result = upgrade(f"ring:8 {flags}")
    assert [stage["budget"] for stage in result["stages"]] == budgets
    assert result["budget"] == budgets[-1]


def test_lambda_gives_up_flows_for_distance(upgrade):
    figures = [upgrade(f"line:6 --budget=17 {flag}") for flag in ("", "--lambda=1.5")]
    assert [(x["flows"], x["distance_km"], x["objective"]) for x in figures] == [
        (8, 4, 8),
        (6, 0, 6),
    ]


def test_hops_are_not_called_km(run, upgrade):
    assert upgrade("sndlib/polska --budget=5")["distance_unit"] == "km"
    output = run("plan", "upgrade", "line:4", "--budget=13", "--sweep=9", "--plan=p.json")[1]
    assert "with 2 hops from switches" in output
    assert "km" not in output
    plan = load_plan("p.json")
    assert plan.upgrade.distance_unit == "hops"
    old = replace(plan.upgrade, distance_unit=None, notes=("distance follows links, at 1 km each",))
    for section in (plan.upgrade, old):
        assert "Distance to controllers (hops)" in render_report(Plan(plan.network, section))


def test_the_table_and_the_report_show_the_years(run):
    flags = "--stages=10,8 --survive=1 --max-delay-ms=3 --existing=s1 --never=s4 --lambda=0.1"
    output = run("plan", "upgrade", "ring:6", *flags.split(), "--sweep=10", "--plan=p.json")[1]
    page = render_report(load_plan("p.json"))
    for words in ("new switches", "1 of them there already", "of 3 allowed", "Whichever 1"):
        assert words in output
    for words in ("New switches", "upgraded in year 2", "ruled out", "Worst delay", "may fail"):
        assert words in page


def test_a_goals_file_gives_lists_and_mappings(tmp_path):
    network = load_network("ring:4")
    given = {"stages": [3, "50%"], "switch_cost": {"S1": 2}, "never": ["s3"], "lambda": 0.5}
    section = plan_upgrade(network, **READERS["upgrade"](Options(given, network)))
    assert (section.budget, section.switch_costs, section.distance_weight) == (10, {"s1": 2}, 0.5)
    save_plan(Plan(network, section), tmp_path / "p.json")
    assert load_plan(tmp_path / "p.json").upgrade == section


@pytest.mark.parametrize(
    ("flags", "status", "message"),
    [
        ("--existing=s9", 2, '--existing: no node "s9"'),
        ("--switch-cost=cheap", 2, "should be a number or a file of node,cost"),
        ("--switch-cost=-1", 2, "the switch cost should be"),
        ("--stages=20%", 2, "should be a number of years"),
        ("--stages=4,", 2, "a budget should be"),
        ("--stages=4,4 --budget=50%", 2, "the stages add up to 8, but the budget is 6"),
        ("--survive=1 --method=map-first", 2, "cannot plan to survive failures; use two-stage"),
        ("--existing=s1 --survive=2 --budget=2", 1, "of which any 2 may fail"),
    ],
)
def test_one_message_for_what_cannot_be_done(run, flags, status, message):
    code, output, errors = run("plan", "upgrade", "ring:3", *flags.split())
    assert (code, output) == (status, "")
    assert message in errors.splitlines()[-1]
