"""A user's own routing method runs wherever ours do, and a wrong answer is refused."""

from pathlib import Path

import networkx as nx
import pytest

from controller_apps._core.messages import Solve
from controller_apps.shared import check_settings
from emulation import load_scenario
from netmodel import Flow, InputError, Link, Network, Node, Route, load_network
from solvers.routing import route, simulate
from tests.controller_apps.fake_network import FakeNetwork, ring

WIDEST = f"{Path(__file__).parents[2]}/examples/apps/widest.py:route"
RING = load_network("ring:4")


def shortest(batch):
    return [nx.shortest_path(batch.graph, flow.source, flow.target) for flow in batch.flows]


def test_it_is_scored_like_ours():
    routing = route(RING, [Flow("s1", "s2", 600), Flow("s1", "s2", 600)], method=WIDEST)
    assert routing.paths == (("s1", "s2"), ("s1", "s4", "s3", "s2"))
    assert (routing.update_ms, routing.status) == (500, "optimal")
    samples = simulate(RING, methods=[WIDEST, f"{__name__}:shortest"], rounds=2, standing=5)
    assert {(x.method, x.refused) for x in samples if x.experiment == "arrivals"} == {
        (WIDEST, 0),
        (f"{__name__}:shortest", 0),
    }


def test_of_parallel_links_each_flow_takes_the_freest():
    network = Network((Node("a"), Node("b")), (Link("a", "b", 5), Link("a", "b", 4)))
    assert None not in route(network, [Flow("a", "b", 4)] * 2, method=shortest).paths
    with pytest.raises(InputError, match=r"flow 3, .* which has 1 Mbit/s left"):
        route(network, [Flow("a", "b", 4)] * 3, method=shortest)


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        (None, "for each of 1 flows, not NoneType"),
        ([], "for each of 1 flows, not 0"),
        (["s1"], "its answer 's1' is no list of nodes"),
        ([["s1", 2, "s3"]], "names 2, which is no node"),
        ([["s1", ["s2"], "s3"]], "which is no node"),
        ([["s1", "s2"]], "s1 > s2 does not join its ends"),
        ([["s1", "s3"]], "needs a link from s1 to s3, and there is none"),
        ([["s1", "s2", "s1", "s4", "s3"]], "visits a switch twice"),
        ([None], "drops a flow that works"),
    ],
)
def test_a_wrong_answer_is_refused_with_the_reason(answer, words):
    current = [Route(("s1", "s2", "s3"))]
    with pytest.raises(InputError, match=words):
        route(RING, [Flow("s1", "s3")], method=lambda _: answer, current=current, disruptive=True)


def test_the_hop_limit_holds():
    with pytest.raises(InputError, match=r"from s1 to s3, its answer .* exceeds the hop limit"):
        route(RING, [Flow("s1", "s3", max_hops=1)], method=shortest)


@pytest.mark.parametrize(
    ("code", "name", "words"),
    [
        ("", "absent:f", 'there is no module "absent"'),
        ("", "absent.py:f", 'there is no file "absent.py"'),
        ("", "json.absent:f", 'there is no module "json.absent"'),
        ("", "mine:", "should be module:function"),
        ("def route(batch): pass", "mine:rout", 'no function "rout"; did you mean "route"'),
        ("def f(:", "mine:f", "mine.py line 1: invalid syntax"),
        ("\n1 / 0", "mine:f", "mine.py line 2: ZeroDivisionError"),
        ("def f(batch):\n  batch.flow", "mine:f", "mine.py line 2: AttributeError"),
    ],
)
def test_code_that_is_missing_or_fails_gets_one_message(code, name, words, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(code)
    with pytest.raises(InputError, match=words):
        route(RING, [Flow("s1", "s2")], method=name)


def test_files_find_it_beside_them_and_checking_them_runs_no_code(tmp_path):
    (tmp_path / "ours.py").write_text("raise SystemExit")
    (tmp_path / "settings.yaml").write_text("method: ours:route")
    (tmp_path / "s.yaml").write_text("network: ring:3\ncontroller: {method: 'ours:route'}")
    check_settings(tmp_path / "settings.yaml")
    assert load_scenario(tmp_path / "s.yaml").controller == {"method": f"{tmp_path}/ours.py:route"}
    (tmp_path / "ours.py").unlink()
    with pytest.raises(InputError, match=r's.yaml line 2: .*no module "ours"'):
        load_scenario(tmp_path / "s.yaml")


def long_way(batch):
    return [max(nx.all_simple_paths(batch.graph, x.source, x.target), key=len) for x in batch.flows]


def test_the_controller_lays_its_paths_and_gives_it_the_switches_names():
    net = FakeNetwork(ring(4), method=f"{__name__}:long_way", switches=[{"dpid": 1, "name": "a"}])
    net.start_flows((1, 2))
    [job] = (command for command in net.commands if isinstance(command, Solve))
    assert (net.path(1, 2), job.problem.names) == ([1, 4, 3, 2], ["a", "0x2", "0x3", "0x4"])
