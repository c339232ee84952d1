from dataclasses import replace

import pytest

from netmodel import Chain, Flow, Goals, InputError, Link, Plan, Route, load_network
from netmodel.shared import with_capacity
from solvers.plan import plan_all, whatif
from solvers.routing import route
from tests.solvers.plan.test_faults import TWINS, only, services

RING = load_network("ring:4")


def impact(plan, *nodes, links=(), **options):
    [found] = whatif(plan, nodes, links, **options).failures
    return found


def test_what_is_cut_off_uncontrolled_and_unwatched():
    goals = {
        "controllers": {"sites": ["s1"], "rates": 1},
        "sensors": {"targets": ["s5"], "sites": ["s3"], "count": 1, "sources": ["s1"]},
    }
    plan = plan_all(Goals(load_network("line:5"), goals))
    found = impact(plan, links=[("s4", "s3")])
    assert (found.cut_off, found.uncontrolled, found.unwatched) == (("s4", "s5"),) * 2 + (("s5",),)
    found = impact(plan, "s1")
    assert (found.cut_off, len(found.uncontrolled), found.unwatched) == ((), 4, ())


@pytest.mark.parametrize(
    ("chain", "at", "breaks"),
    [
        (Chain("s1", "s3", ("f",)), ("s2", "s4"), False),
        (Chain("s1", "s2", ("f",), max_latency_ms=2), ("s2",), True),
        (Chain("s1", "s2", ("f",), rate_mbps=900), ("s2",), True),
        (Chain("s1", "s2", ("f",), rate_mbps=700), ("s2",), False),
    ],
)
def test_a_chain_breaks_where_latency_or_capacity_leave_it_no_way(chain, at, breaks):
    chains = {"services": services(chain, at=at), "in_use": [Flow("s4", "s3", 200)]}
    plan = plan_all(Goals(RING, {"chains": chains}))
    found = impact(plan, links=[plan.chains.chains[0].path[:2]])
    assert (found.flows_hit, found.broken_chains) == (1, ("chain 1",) * breaks)


def test_a_rate_without_room_overloads_and_gives_way_to_a_chain():
    chains = {"services": services(Chain("s1", "s2", rate_mbps=400))}
    plan = plan_all(Goals(RING, {"chains": chains, "rates": {"flows": [Flow("s4", "s3")]}}))
    found = impact(plan, links=[("s1", "s2")])
    assert (found.broken_chains, found.overloaded_links) == ((), (("s4", "s3"),))
    assert impact(plan, links=[("s3", "s4")]).overloaded_links == (("s1", "s2"),)


def test_the_update_takes_as_long_as_route_says():
    flows = [Flow("s1", "s2"), Flow("s2", "s1"), Flow("s3", "s4")]
    found = impact(Plan(RING), links=[("s1", "s2")], flows=flows, rule_ms=10)
    cut = replace(RING, links=RING.links[1:])
    current = [Route((flow.source, flow.target)) for flow in flows]
    assert found.update_ms == route(cut, flows, current=current, rule_ms=10).update_ms == 20


def test_a_blocked_link_takes_over_and_legacy_switches_take_no_time():
    network = load_network("ring:3")
    network = replace(
        network, nodes=(*network.nodes, *TWINS.nodes[:1]), links=(*network.links, Link("a", "s1"))
    )
    plan = plan_all(Goals(network, {"upgrade": only("a"), "rates": {"flows": [Flow("a", "s2")]}}))
    found = impact(plan, links=[("s1", "s2")])
    assert (found.flows_hit, found.cut_off, found.update_ms) == (1, (), 0)


def test_parallel_links_fail_one_by_one():
    plan = Plan(with_capacity(TWINS, 10))
    flows = [Flow("a", "b", 8)] * 2
    assert impact(plan, links=[("b", "a")], flows=flows).overloaded_links == (("a", "b"),)
    assert impact(plan, links=[("a", "b")] * 2).cut_off == ("b",)
    with pytest.raises(InputError, match='no further link joins "a" and "b"'):
        impact(plan, links=[("a", "b")] * 3)


def test_every_further_failure_beside_a_named_one():
    failures = whatif(Plan(RING), ["s1"], every=True).failures
    assert (len(failures), {x.nodes[0] for x in failures}) == (6, {"s1"})
    assert len(failures[0].cut_off) == 1
    assert "time ran out after 0 of 8" in whatif(Plan(RING), every=True, time_limit_s=0).notes[-1]
