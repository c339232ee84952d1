"""The delays that a scenario asks for, and the hosts that it names."""

import json
import re
from dataclasses import replace

import pytest

from emulation import load_scenario
from emulation._cluster import LONE
from netmodel import InputError, Plan, load_network, save_plan
from solvers.controllers import plan_controllers
from tests.emulation.test_report import trace, verdict

LINE = {
    "links": [
        {"source": "a", "target": "b", "delay_ms": 20},
        {"source": "b", "target": "c", "delay_ms": 30},
    ]
}
HOSTS = [{"id": "h1", "node": "a"}, {"id": "h2", "node": "c"}, {"id": "h3", "node": "c"}]


def scenario(folder, text, network=LINE):
    (folder / "net.json").write_text(json.dumps(network))
    (folder / "run.yaml").write_text(f"network: net.json\n{text}")
    return load_scenario(folder / "run.yaml")


@pytest.mark.parametrize(
    ("text", "channels_ms", "sites"),
    [
        ("", {LONE: {"a": 20, "b": 0, "c": 30}}, ("b",)),
        ("controller: {site: c}", {LONE: {"a": 50, "b": 30, "c": 0}}, ("c",)),
        (
            "cluster: {controllers: [a, c]}",
            {"a": {"a": 0, "b": 20, "c": 50}, "c": {"a": 50, "b": 30, "c": 0}},
            ("a", "c"),
        ),
    ],
)
def test_a_channel_takes_the_delay_to_its_controller(tmp_path, text, channels_ms, sites):
    found = scenario(tmp_path, f"delays: true\n{text}")
    assert (found.delays.links_ms, found.delays.channels_ms) == ((20, 30), channels_ms)
    assert found.sites == sites
    assert "site" not in found.controller
    assert scenario(tmp_path, text).delays is None


def test_a_lone_controller_stands_in_for_each_of_a_plans(tmp_path):
    network = scenario(tmp_path, "").network
    placed = plan_controllers(network, controllers=2)
    save_plan(Plan(network, controllers=placed), tmp_path / "plan.json")
    found = scenario(tmp_path, "delays: true\nplan: plan.json\ncluster: false")
    place = {"a": 0, "b": 20, "c": 50}
    assert found.delays.channels_ms[LONE] == {
        switch: abs(place[switch] - place[site]) for switch, site in placed.mapping.items()
    }


def test_links_without_a_delay_take_it_from_their_length():
    delays = load_scenario("sndlib/polska", changes={"delays": True}).delays
    links = load_network("sndlib/polska").links
    ends = [{link.source, link.target} for link in links]
    assert delays.links_ms[ends.index({"Gdansk", "Warsaw"})] == pytest.approx(1.37, abs=0.05)


def test_a_delay_can_be_expected():
    assert verdict(trace(), max_delay_ms=1).passed
    assert verdict(trace(), max_delay_ms=0.5).failures == (
        "s1 > s2 took 1 ms; max_delay_ms is 0.5",
    )


def test_flows_run_between_the_hosts_that_a_network_names(tmp_path):
    network = {**LINE, "hosts": HOSTS}
    flows = scenario(tmp_path, "", network).flows
    assert {flow.ends for flow in flows} == {
        (a["id"], b["id"]) for a in HOSTS for b in HOSTS if a is not b
    }
    [flow] = scenario(tmp_path, "flows: [{source: b, target: h3}]", network).flows
    assert (flow.target, flow.ends) == ("c", ("b", "h3"))
    assert replace(flow, port=7).as_entry() == {"source": "b", "target": "h3", "port": 7}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("controller: {site: z}", 'line 2: controller.site: no node "z"'),
        ("controller: {site: a}\ncluster: {controllers: [b]}", "site: is for a lone controller"),
        ("delays: 5", "line 2: delays: should be a valid boolean"),
        ("flows: [{source: h1, target: h9}]", 'flows[0]: no node or host "h9"'),
        ("flows: [{source: h2, target: c}]", "source and target are the same host"),
        ("events: [{at: 1, host_move: {host: h3, to: h1}}]", 'no node "h1"'),
    ],
)
def test_bad_input(tmp_path, text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        scenario(tmp_path, text, {**LINE, "hosts": HOSTS})


def test_a_delay_has_a_limit(tmp_path):
    network = {"links": [{"source": "a", "target": "b", "delay_ms": 1001}]}
    with pytest.raises(InputError, match="delays: the link a - b takes 1001 ms; at most 1000"):
        scenario(tmp_path, "delays: true", network)
