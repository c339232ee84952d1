"""The planning apps change as little, and as seldom, as will do."""

import random

import pytest

from controller_apps._planning.trust import Trust
from controller_apps._reload import successor
from netmodel import Chain, Change, Part
from tests.controller_apps.fake_cluster import FakeCluster
from tests.controller_apps.fake_network import FakeNetwork, ring
from tests.controller_apps.fake_planning import APPLY, Planning, keep_sending
from tests.controller_apps.test_replanning import blank, with_chains, with_rates, with_sensor


def whole_network(**settings):
    plan = with_sensor(blank(ring(4)), "s4", "s3")
    plan = with_chains(plan, (2, 3), Chain("s3", "s2", ("f",), 1))
    plan = with_rates(plan, (1, 2), (1, 3))
    return FakeNetwork(ring(4), plan=plan, functions=[("f", 2), ("f", 3)], **settings)


@pytest.mark.parametrize("minutes", [1, pytest.param(10, marks=pytest.mark.thorough)])
def test_steady_noisy_traffic_applies_nothing(minutes, monkeypatch):
    monkeypatch.setattr("simulation._network.TICK_S", 0.05)
    net, draw = whole_network(), random.Random(0)
    planning = Planning(
        net, solve_s=0.5, controllers=APPLY, sensors=APPLY, chains=APPLY, rates=APPLY
    )
    assert planning.await_one("applied", 3).reason == "no plan places the controllers"
    for pair, mbps in {(1, 2): 3, (1, 3): 2, (3, 2): 1, (2, 4): 0.2}.items():
        keep_sending(net, *pair, lambda mbps=mbps: mbps * draw.uniform(0.4, 1.6), size=40_000)
    net.run(60 * minutes)
    assert len(planning.desk.proposals()) == 1
    assert len(planning.calls) > 40 * minutes
    assert all(call.answer.error is None for call in planning.calls if call.answer)
    assert planning.survey().demands[0].rate_mbps == pytest.approx(3, rel=0.3)


@pytest.mark.parametrize(("down_s", "up_s", "flaps"), [(0.2, 0.8, 20), (2, 3, 8), (3, 15, 4)])
def test_a_flapping_link_applies_at_most_two_changes(down_s, up_s, flaps, monkeypatch):
    monkeypatch.setattr("simulation._network.TICK_S", 0.05)
    net = whole_network()
    planning = Planning(net, solve_s=0.5, sensors=APPLY, chains=APPLY, rates=APPLY, trust_s=20)
    for target in (2, 3):
        keep_sending(net, 1, target, 0.2)
    net.run(3)
    for _ in range(flaps):
        net.cut(net.cable(1, 2))
        net.run(down_s)
        net.mend(net.cable(1, 2))
        net.run(up_s)
    assert [x.reason for x in planning.having("applied")] == ["link s1 - s2 is down"]


def test_trust_takes_twice_as_long_after_a_relapse_and_forgets_in_the_end():
    trust, link = Trust(), Part("link", ("a", "b"))

    def flap(now):
        trust.hear([link], {link}, now)
        trust.avoid_what_is_down()
        trust.hear([link], set(), now + 1)
        return next(t for t in range(now + 1, 999) if not trust.shunned(t, 10)) - now - 1

    trust.hear([link], set(), 0)
    assert [flap(0), flap(15)] == [10, 20]
    trust.shunned(100, 10)
    assert flap(100) == 10


def test_a_network_that_is_coming_up_is_not_planned_on():
    net = FakeNetwork(ring(4), plan=with_sensor(blank(ring(4)), "s4", "s3"), start=False)
    planning = Planning(net, sensors=APPLY)
    for switch in (1, 2, 4):
        net.switch_up(switch)
    net.run(8)
    assert not planning.calls
    assert planning.await_one("applied", 4).summary == "sensors at s1 instead of s3"


def test_new_settings_are_no_failure_although_the_network_has_to_be_found_again():
    net = whole_network()
    planning = Planning(net, sensors=APPLY, chains=APPLY, rates=APPLY)
    for _ in range(3):
        net.run(3)
        new = successor(net.controller, net.settings, b"secret", net.plan)
        net.controller = planning.desk.logic = new
        for switch in net.switches:
            net.switch_up(switch)
            net.run(0.6)
    net.run(2)
    assert (planning.desk.proposals(), planning.survey().failed) == ([], set())


def test_a_new_leader_probes_the_functions_before_it_judges_them():
    plan = with_chains(blank(ring(4)), (2, 3), Chain("s1", "s2", ("f",), 1))
    net = FakeCluster(ring(4), "AB", plan=plan, functions=[("f", 2), ("f", 3)], probe_misses=20)
    planning = Planning(net, net.processes["B"].member, chains=APPLY)
    net.run(12)
    net.functions["f", 2].working = False
    net.kill("A")
    net.run(5)
    net.functions["f", 2].working = True
    net.run(3)
    assert planning.calls
    assert not planning.desk.proposals()


def test_a_new_leader_does_not_wait_for_a_function_whose_switch_is_dead():
    plan = with_chains(blank(ring(4)), (2, 3), Chain("s1", "s2", ("f",), 1))
    net = FakeCluster(ring(4), "AB", plan=plan, functions=[("f", 2), ("f", 3)])
    planning = Planning(net, net.processes["B"].member, chains=APPLY)
    net.run(1)
    net.switch_down(3)
    net.run(1)
    net.kill("A")
    net.run(6)
    assert planning.calls


def fickle(wishes):
    def planner(survey, **_):
        return Change(survey.plan, "why", "what", "score", 2, 1) if wishes.pop(0) else None

    return {"rates": planner}


def test_what_mends_no_failure_must_be_said_twice_and_waits_for_the_hold_down():
    net, wishes = FakeNetwork(ring(3), plan=blank(ring(3))), [1, 0, 1, 0] + [1] * 99
    planning = Planning(net, functions=fickle(wishes), rates={"hold_s": 20, **APPLY})
    planning.await_one("applied", 13)
    assert len(wishes) == 97
    net.run(19)
    assert len(planning.desk.proposals()) == 1
    planning.await_one("applied", 4)


def test_an_open_proposal_keeps_its_number_until_it_is_no_longer_needed():
    net = FakeNetwork(ring(3), plan=blank(ring(3)))
    planning = Planning(net, functions=fickle([1, 1, 0, 1, 1, 1] + [0] * 9), rates={})
    assert planning.await_one("dropped", 20).note == "it is no longer needed"
    assert len(planning.desk.proposals()) == 1


@pytest.mark.parametrize(("processor_s", "calls"), [(0.05, 5), (1, 2)])
def test_a_planner_rests_for_the_work_that_it_did_and_not_for_its_waiting(processor_s, calls):
    net = FakeNetwork(ring(3), plan=blank(ring(3)))
    planning = Planning(net, solve_s=3, rates={})
    planning.processor_s = processor_s
    net.run(24)
    assert len(planning.calls) == calls


def test_a_solve_is_abandoned_when_its_network_changes():
    net = whole_network()
    planning = Planning(net, solve_s=5, rates={"time_limit": 30, **APPLY})
    net.cut(net.cable(1, 2))
    net.run(2)
    net.mend(net.cable(1, 2))
    net.run(12)
    assert (planning.calls[0].cancelled, planning.calls[0].answer) == (True, None)
    assert not planning.desk.proposals()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"sensors": {"targets": "s9"}}, 'replan.sensors.targets: no node "s9"'),
        ({"rates": {}, "functions": {"rates": lambda *_, **__: 1 / 0}}, "ZeroDivisionError"),
        ({"rates": {}, "solve_s": 99}, "it overran its time limit of 2 s"),
    ],
)
def test_a_planner_without_an_answer_says_why_once(options, words, caplog):
    net = FakeNetwork(ring(3), plan=blank(ring(3)))
    Planning(net, **options)
    net.run(15)
    assert caplog.text.count(words) == 1
