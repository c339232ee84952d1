"""The report, as Chromium shows it."""

import json
from itertools import combinations, pairwise
from pathlib import Path

import pytest

from netmodel import (
    Chain,
    Flow,
    Function,
    Goals,
    Link,
    Network,
    Node,
    Plan,
    Services,
    load_network,
    load_plan,
)
from solvers.chains import plan_chains
from solvers.controllers import plan_controllers
from solvers.plan import plan_all
from solvers.protect import plan_protection
from solvers.rates import plan_rates
from solvers.robust import plan_robust
from solvers.sensors import plan_sensors
from solvers.upgrade import plan_upgrade

MARKUP = [
    '<img src=x onerror="document.title=1">',
    "</script><script>alert(1)</script>",
    '"><svg onload=alert(1)>',
    "{{ 7*7 }} &amp; </title>",
]


def planned(network):
    upgrade = plan_upgrade(network, "50%", sweep=["20%", "80%"], time_limit_s=0)
    return Plan(
        network,
        upgrade,
        plan_protection(network, among=upgrade.switches, curve=True, time_limit_s=0),
    )


def boxes(page, selector):
    """Of the elements that can be seen."""
    script = "all => all.map(e => e.getBoundingClientRect().toJSON()).filter(box => box.width)"
    return page.locator(selector).evaluate_all(script)


def overlap(a, b):
    across = min(a["right"], b["right"]) - max(a["left"], b["left"])
    return across > 1 and min(a["bottom"], b["bottom"]) - max(a["top"], b["top"]) > 3


@pytest.mark.parametrize(("name", "least_labels"), [("AttMpls", 25), ("Cogentco", 70)])
def test_a_plan_reads_well(show, data, name, least_labels):
    plan = planned(load_network(data / f"topology-zoo/{name}.gml"))
    page = show(plan)
    [frame] = boxes(page, "#map")
    nodes, labels = boxes(page, "#map .node .symbol"), boxes(page, "#map .label")
    assert len(nodes) == len(plan.network.nodes)
    assert len(labels) >= least_labels
    assert not any(overlap(a, b) for a, b in combinations(labels, 2))
    for box in (*nodes, *labels):
        assert frame["left"] <= box["left"] < box["right"] <= frame["right"]
        assert frame["top"] <= box["top"] < box["bottom"] <= frame["bottom"]
    sites = {controller.site for controller in plan.upgrade.controllers}
    assert len(boxes(page, "#map .site")) == len(boxes(page, "#map .domain")) == len(sites)
    assert len(boxes(page, "#map .switch")) == len(set(plan.upgrade.switches) - sites)
    assert len(boxes(page, "#map .guard")) == len(plan.protect.switches)
    points = [len(boxes(page, f".chart >> nth={n} >> circle")) for n in range(3)]
    assert points == [3, 3, len(plan.protect.curve)]


def test_north_is_up_and_east_is_right_even_across_the_date_line(show):
    places = {"Auckland": (-37, 175), "Apia": (-14, -172), "Sydney": (-34, 151)}
    page = show(Plan(Network(tuple(Node(name, *at) for name, at in places.items()), ())))
    auckland, apia, sydney = (
        boxes(page, f".node:has-text('{name}') .symbol")[0] for name in places
    )
    assert sydney["x"] < auckland["x"] < apia["x"]
    assert apia["y"] < sydney["y"] < auckland["y"]


def test_zoom_layers_and_hover(show):
    page = show(planned(load_network("topozoo/AttMpls")))
    [before], size = boxes(page, "#map .links"), boxes(page, "#map .site")[0]["width"]
    page.get_by_label("Zoom in").click()
    assert boxes(page, "#map .links")[0]["width"] == pytest.approx(2 * before["width"], rel=0.02)
    assert boxes(page, "#map .site")[0]["width"] == pytest.approx(size, abs=0.5)
    page.get_by_text("Reset").click()
    assert boxes(page, "#map .links") == [before]
    page.locator("#upgrade tbody tr").first.hover()
    assert len(boxes(page, "#map .domain.lit")) == 1
    page.locator("[data-layer=upgrade-domains]").uncheck()
    assert boxes(page, "#map .site, #map .domain") == []
    assert boxes(page, "#map .guard")


def test_placements_odds_and_the_worst_attack(show):
    network = load_network("sndlib/polska")
    mixed, game = plan_controllers(network, method="sqhcp"), plan_robust(network, 2, 3)
    page = show(Plan(network, controllers=mixed, robust=game, placed_by="controllers"))
    assert sorted(page.locator("#map .initial").all_text_contents()) == ["F", "N", "O", "R"]
    assert len(boxes(page, "#map .site")) == len(boxes(page, "#controllers meter")) == 4
    page.locator("[data-layer=robust-domains]").check()
    assert len(boxes(page, "#map .site")) == 6
    assert len(boxes(page, "#map .odds")) == len({s for p in game.placements for s in p.sites})
    for name in game.worst_attack.nodes:
        assert boxes(page, f".node:has(title:text-matches('^{name}')) .removed")
    assert len(boxes(page, "#map .cut-off")) == len(game.worst_attack.cut_off)


def test_sensors_chains_and_rates(show):
    network = load_network("ring:6")
    chains = (Chain("s1", "s2", ("f",)), Chain("s1", "s2", (), 5000))
    plan = Plan(
        network,
        sensors=plan_sensors(network, ["s1"], sources=["s4"], count=1, curve=True),
        chains=plan_chains(network, Services((Function("f", ("s3", "s5")),), chains)),
        rates=plan_rates(network, [Flow("s1", "s4")] * 2),
    )
    page = show(plan)
    kinds = "sensor", "target", "source", "function", "route"
    assert [len(boxes(page, f"#map .{kind}")) for kind in kinds] == [1, 1, 1, 2, 1]
    assert len(boxes(page, "#sensors .chart circle")) == 3
    assert "refused" in page.locator("#chains tbody").text_content()
    page.locator("[data-layer=rates]").check()
    page.locator("#rates tbody tr").first.hover()
    assert (len(boxes(page, "#map .rate")), len(boxes(page, "#map .rate.lit"))) == (2, 1)


def test_labels_that_hold_markup_stay_text(run, show):
    links = [{"source": a, "target": b} for a, b in combinations(MARKUP, 2)]
    Path("n.json").write_text(json.dumps({"name": MARKUP[3] + MARKUP[1], "links": links}))
    assert run("plan", "upgrade", "n.json", "--budget=200%", "--plan=p.json")[0] == 0
    assert run("plan", "protect", "n.json", "--switches=4", "--plan=p.json")[0] == 0
    Path("t.json").write_text(json.dumps([{"name": name, "capacity": 99} for name in MARKUP]))
    assert run("plan", "controllers", "n.json", "--types=t.json", "--plan=p.json")[0] == 0
    assert run("plan", "robust", "n.json", "--attack=1", "--plan=p.json")[0] == 0
    chain = {"name": MARKUP[2], "source": MARKUP[0], "target": MARKUP[1], "functions": MARKUP[0]}
    Path("c.json").write_text(json.dumps({"functions": {MARKUP[0]: MARKUP}, "chains": [chain]}))
    Path("f.csv").write_text(f"{MARKUP[1]}\t{MARKUP[3]}")
    for command in (
        ("chains", "n.json", "--chains=c.json"),
        ("rates", "n.json", "--flows=f.csv"),
        ("sensors", "n.json", f"--targets={MARKUP[0]}", "--count=1"),
    ):
        assert run("plan", *command, "--plan=p.json")[0] == 0
    assert run("report", "p.json", "-o", "report.html")[0] == 0
    page = show()
    assert page.locator("h1").text_content() == MARKUP[3] + MARKUP[1]
    assert page.locator("#protect tbody th").all_text_contents() == MARKUP
    titles = page.locator(".node title").all_text_contents()
    assert sorted(title.split("\n")[0] for title in titles) == sorted(MARKUP)
    assert (page.locator("script").count(), page.locator("img, [onload]").count()) == (1, 0)


@pytest.mark.parametrize(
    "network",
    [
        Network((Node("a"),), ()),
        Network((Node("a", 1, 1), Node("b", 1, 1)), (Link("a", "b"), Link("a", "a"))),
        Network((Node("a", x=0, y=0), Node("b", x=0, y=9), Node("c")), (Link("b", "c"),)),
        Network(tuple(map(Node, "abcd")), ()),
        load_network("line:5"),
    ],
)
def test_odd_networks_are_drawn_with_every_node_apart(show, network):
    page = show(Plan(network, plan_upgrade(network, "100%", sweep=[0])))
    assert len({(box["x"], box["y"]) for box in boxes(page, ".node .legacy")}) == len(network.nodes)


def test_the_report_never_replaces_its_plan(run):
    run("plan", "upgrade", "ring:3", "--plan=p.html")
    status, _, errors = run("report", "p.html")
    assert (status, "that is the plan itself" in errors) == (2, True)
    assert load_plan("p.html").upgrade


def test_clicking_a_node_a_link_or_a_row_shows_that_failure(show):
    names = [*MARKUP[:2], "c", "d", "e"]
    pairs = [*pairwise(names), ("c", "e")]
    network = Network(tuple(map(Node, names)), tuple(Link(a, b) for a, b in pairs))
    goals = {
        "upgrade": {"budget": 5, "flows": {names[1]: 1}},
        "robust": {"controllers": 1, "attack": 1},
    }
    page = show(plan_all(Goals(network, goals)))
    panel = page.locator("#failure")
    assert page.locator("#whole .status").inner_text() == "holds together"
    assert (
        page.locator("#robust .in-force").count() == page.locator(".status.in-force").count() == 1
    )
    assert "not in force" in page.locator("#upgrade h2").inner_text()
    assert page.locator("#spanning-tree tbody tr").count() == 4
    assert not panel.is_visible()
    page.locator("#failures tbody button").first.click()
    assert f"If {names[1]} - c fails" in panel.inner_text() or "If c fails" in panel.inner_text()
    page.locator(".node", has_text=names[1]).locator(".symbol").click()
    assert page.locator("#impact .lost").get_attribute("d").count("M") == 1
    page.locator(".handle", has_text="d - e").dispatch_event("click")
    assert "If d - e fails" in panel.inner_text()
    assert page.locator("#impact .lost").get_attribute("d") == ""
    page.keyboard.press("Escape")
    assert not panel.is_visible()
