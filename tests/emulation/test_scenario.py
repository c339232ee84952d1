from dataclasses import replace

import pytest

from emulation import load_scenario
from emulation._cluster import ClusterEntry, read_cluster
from emulation._events import Event
from emulation._scenario import FlowSpec
from netmodel import InputError, Plan, load_network, save_plan
from netmodel._sections.common import Controller
from solvers.upgrade import plan_upgrade


@pytest.fixture
def load(tmp_path):
    def load(text, **options):
        (tmp_path / "s.yaml").write_text(text)
        return load_scenario(tmp_path / "s.yaml", **options)

    return load


def test_format_1(load):
    scenario = load(
        """
        format: 1
        network: sndlib/cost266
        controller: {method: shortest}
        flows: [{source: Oslo, target: Rome, rate_mbps: 10}]
        events:
          - {at: 3, switch_down: busiest}
          - {at: 2, link_down: [Amsterdam, London]}
          - {at: 4, host_move: {host: Oslo, to: Paris}}
          - {at: 4, controller_down: true}
        expect: {max_outage_ms: 500}
        """
    )
    assert scenario.flows == (FlowSpec("Oslo", "Rome", 10),)
    assert scenario.controller == {"method": "shortest"}
    assert scenario.expect.max_outage_ms == 500
    assert scenario.events == (
        Event(2, "link_down", ("Amsterdam", "London")),
        Event(3, "switch_down"),
        Event(4, "host_move", ("Oslo", "Paris")),
        Event(4, "controller_down"),
    )


def test_a_network_file_is_found_beside_the_scenario_and_a_label_beats_a_keyword(load, tmp_path):
    (tmp_path / "net.yaml").write_text("links: [{source: busiest, target: NO}]")
    scenario = load("network: net.yaml\nevents: [{at: 1, switch_down: busiest}]")
    assert scenario.events[0].nodes == ("busiest",)
    assert set(scenario.flows) == {FlowSpec("busiest", "NO"), FlowSpec("NO", "busiest")}


def test_rule_times_for_all_switches_or_each(load, tmp_path):
    links = "[{source: a, target: b}, {source: b, target: c}]"
    (tmp_path / "net.yaml").write_text(f"nodes: [{{id: a, rule_ms: 7}}]\nlinks: {links}")
    assert load("network: net.yaml").rule_ms == {"a": 7}
    assert load("network: net.yaml\nrule_ms: 50").rule_ms == {"a": 7, "b": 50, "c": 50}
    assert load("network: net.yaml\nrule_ms: {default: 5, a: 0, b: 9}").rule_ms == {"b": 9, "c": 5}


def test_a_seed_given_outside_replaces_the_files(load):
    text = "network: ring:9\nflows: {random: 5, seed: %d}"
    assert load(text % 1, seed=2).flows == load(text % 2).flows != load(text % 1).flows


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("evnets: []", 'line 2: no key "evnets"; did you mean "events"?'),
        (
            "controller: {method: fastest}",
            "line 2: controller.method: should be 'balanced', 'shortest'",
        ),
        ("rule_ms: {s9: 5}", 'line 2: rule_ms.s9: no node "s9"'),
        ("rule_ms: -5", "should be greater than or equal to 0"),
        ("flows: 5", "line 2: flows: should be like {random: 40}"),
        ("flows: {random: -1}", "flows.random: should be greater than or equal to 0"),
        ("flows: [{source: s1, target: s9}]", 'flows[0]: no node "s9"'),
        ("flows: [{source: s1, target: s1}]", "source and target are the same node"),
        ("events: [{at: 1}]", "events[0]: give exactly one of link_down, "),
        ("events: [{link_down: [s1, s2]}]", 'events[0]: "at" is missing'),
        ("events: [{at: 1, link_down: [s1]}]", "link_down: should be two nodes"),
        ("events: [{at: 1, link_down: [s1, s3]}]", 'no link joins "s1" and "s3"'),
        ("events: [{at: 1, switch_down: S1}]", 'no node "S1"; did you mean "s1"?'),
        ("events: [{at: 1, link_up: busiest}]", "no earlier event takes down the busiest link"),
        ("events: [{at: 2, switch_down: s1}]\nduration_s: 1", "line 3: duration_s: should pass"),
    ],
)
def test_bad_scenarios(load, text, message):
    with pytest.raises(InputError) as error:
        load(f"network: ring:4\n{text}")
    assert message in str(error.value)


def test_a_network_too_large_to_emulate():
    with pytest.raises(InputError, match="1600 switches; at most 1000"):
        load_scenario("grid:40x40")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("flows: all", "network: give a network or a plan"),
        ("plan: none.json", "none.json: No such file"),
        ("plan: p.json\nnetwork: ring:4", "the plan is for another network, ring:3"),
        ("plan: p.json\nfunctions: {firewall: {}}", 'no planned function "firewall"'),
        ("plan: p.json\nexpect: {rate_tolerance: 0.1}", "needs a plan with rates"),
        (
            "plan: p.json\nevents: [{at: 1, flood: {source: s1, target: s2, rate_mbps: 1}}]",
            "limit_mbps",
        ),
        ("plan: p.json\nevents: [{at: 1, flood: {source: s1, target: s2, rate_mbps: 999}}]", "100"),
        (
            "network: ring:3\nevents: [{at: 1, apply_plan: p.json}]",
            "needs the scenario to have a plan",
        ),
    ],
)
def test_a_scenario_that_does_not_fit_its_plan(tmp_path, text, message):
    save_plan(plan := Plan(load_network("ring:3")), tmp_path / "p.json")
    assert load_scenario(tmp_path / "p.json").plan.network.links == plan.network.links
    (tmp_path / "s.yaml").write_text(text)
    with pytest.raises(InputError, match=message):
        load_scenario(tmp_path / "s.yaml")


def test_a_plan_without_an_sdn_switch_is_refused(tmp_path):
    network = load_network("line:2")
    save_plan(Plan(network, plan_upgrade(network, 0)), tmp_path / "p.json")
    with pytest.raises(InputError, match="no SDN switch can reach s1, s2"):
        load_scenario(tmp_path / "p.json")


CLUSTER = "network: ring:4\ncluster: {controllers: [s1, s3], etcd: 3, frameworks: {s1: os-ken}}\n"


def test_a_cluster_and_its_events(tmp_path):
    (tmp_path / "s.yaml").write_text(
        f"""{CLUSTER}events:
          - {{at: 1, controller_down: s3}}
          - {{at: 2, controller_pause: true}}
          - {{at: 3, etcd_down: 1}}
          - {{at: 4, etcd_up: true}}
          - {{at: 5, attack: [s1, s3]}}
          - {{at: 6, attack: [s2, s3]}}"""
    )
    scenario = load_scenario(tmp_path / "s.yaml")
    assert [site.framework for site in scenario.cluster.sites.values()] == ["os-ken", None]
    assert [event.nodes for event in scenario.events[:4]] == [("s3",), (), ("1",), ()]
    assert [event.payoff for event in scenario.events[4:]] == [0, 2]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLUSTER + "events: [{at: 1, controller_down: s2}]", 'no controller at "s2"'),
        (CLUSTER + "events: [{at: 1, controller_down: [s1]}]", "should be true, a node, or"),
        (CLUSTER + "events: [{at: 1, controller_down: {type: x}}]", 'no controller of type "x"'),
        (CLUSTER + "events: [{at: 1, etcd_down: 4}]", "a number from 1 to 3"),
        (CLUSTER + "events: [{at: 1, attack: worst}]", "give a plan from `plan robust`"),
        ("network: ring:4\nevents: [{at: 1, etcd_down: 1}]", "needs a `cluster`"),
        ("network: ring:4\ncluster: true", "line 2: cluster: name the nodes"),
        ("network: ring:4\ncluster: {controllers: [s1], frameworks: {s2: ryu}}", 'type "s2"'),
    ],
)
def test_a_cluster_that_cannot_be(tmp_path, text, message):
    (tmp_path / "s.yaml").write_text(text)
    with pytest.raises(InputError, match=message):
        load_scenario(tmp_path / "s.yaml")


def test_a_plan_with_too_many_controllers_gets_one_unless_a_cluster_is_asked_for():
    network = load_network("ring:31")
    sites = tuple(Controller(node.id, 0) for node in network.nodes)
    plan = Plan(network, upgrade=replace(plan_upgrade(network, 1000), controllers=sites))
    assert read_cluster(None, network, plan) is None
    with pytest.raises(InputError, match="31 controllers; at most 30"):
        read_cluster(ClusterEntry(), network, plan)


def test_a_gml_file_is_a_scenario_without_events(tmp_path):
    path = tmp_path / "pair.gml"
    path.write_text("graph [ node [ id 0 ] node [ id 1 ] edge [ source 0 target 1 ] ]")
    scenario = load_scenario(path)
    assert (len(scenario.network.links), scenario.events) == (1, ())
