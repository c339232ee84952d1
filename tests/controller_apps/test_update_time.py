"""Predictions, learnt speeds and rates, and the methods that are solved apart."""

from collections import Counter
from itertools import permutations
from typing import get_args

import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller_apps._core.messages import AddRule, DeleteRule, ReadCounters, Solve, Solved
from netmodel._settings import _BuiltIn
from solvers.routing import METHODS
from tests.controller_apps.fake_network import FakeNetwork, flow_of, ring
from tests.controller_apps.test_properties import PICK, networks, pick

# From 5, 6 or 7 to 4, by way of 2 or of 3.
DIAMOND = [(1, 2), (2, 4), (1, 3), (3, 4), (5, 1), (6, 1), (7, 1)]


def narrow(*cables, mbps):
    return [{"dpid": a.switch, "port": a.number, "capacity_mbps": mbps} for a, _ in cables]


def sent(net, flows):
    slots = (
        (c.switch, c.rule.slot if isinstance(c, AddRule) else c.slot)
        for c in net.commands
        if isinstance(c, AddRule | DeleteRule)
    )
    return Counter(switch for switch, slot in slots if flow_of(slot.match) in flows)


def test_settings_know_every_method():
    assert get_args(_BuiltIn) == METHODS


@given(
    networks(methods=METHODS, revert=False, batch_flows=99),
    st.lists(st.tuples(st.sampled_from(["flows", "cut", "kill"]), PICK), max_size=5),
)
def test_each_batchs_predicted_changes_are_the_changes_sent(net, steps):
    updates = net.controller.flows.updates.recent
    for step, number in [("flows", 0), *steps]:
        net.forget()
        updates.clear()
        if step == "flows":
            net.start_flows(*list(permutations(net.hosts, 2))[number % 5 :: 5], wait_s=0)
        elif step == "cut":
            net.cut(pick(net.cables, number))
        else:
            net.switch_down(pick(net.switches, number))
        net.run(2)
        for update in updates:
            assert sent(net, update.flows) == update.changes


def test_the_predicted_time_is_the_time_taken_also_behind_a_backlog():
    net = FakeNetwork(ring(8), rule_s=0.05)
    net.start_flows((1, 3), (1, 4), (1, 5), (2, 1), wait_s=0.1)
    net.start_flows((1, 6), (1, 7), wait_s=1)
    first, second = net.controller.flows.updates.recent
    assert first.predicted_ms == pytest.approx(4 * 50 + 1)  # and a round trip
    assert second.predicted_ms > 3 * 50  # its own two rules, and what is left of the first's
    for update in (first, second):
        assert update.measured_ms == pytest.approx(update.predicted_ms, abs=5)


def test_speeds_are_learnt_whatever_the_distance_to_the_switch():
    net = FakeNetwork(ring(4), start=False)
    for number, switch in net.switches.items():
        switch.rule_s, switch.uplink_s = 0.01 * number, 0.08 / number
        net.switch_up(number)
    net.run(3)
    assert [net.controller.speeds.rule_ms(n) for n in net.switches] == pytest.approx(
        [10, 20, 30, 40], abs=0.2
    )


def test_a_round_trip_that_was_timed_in_a_busy_moment_does_not_flatter_a_switch():
    net = FakeNetwork(ring(3), start=False, rule_s=0.05)
    net.switches[2].uplink_s = 0.03
    net.boot()
    net.switches[2].uplink_s = 0.0005
    net.start_flows((1, 2), wait_s=0.15)
    assert net.controller.speeds.rule_ms(2) == pytest.approx(50, abs=1)


def test_a_switch_that_turns_slow_is_avoided_and_used_again_when_it_recovers():
    net = FakeNetwork(ring(5), rule_s=0.01, idle_timeout_s=1)

    def path_of_a_new_flow():
        net.start_flows((1, 3))
        path = net.path(1, 3)
        net.run(2)
        return path

    net.switches[2].rule_s = 0.1
    # The first flow's rule is added late and deleted late, which is proof enough.
    assert [path_of_a_new_flow() for _ in range(2)] == [[1, 2, 3], [1, 5, 4, 3]]
    net.switches[2].rule_s = 0.01
    net.run(65)
    assert path_of_a_new_flow() == [1, 2, 3]


def test_no_flow_takes_a_detour_for_a_difference_that_noise_could_explain():
    net = FakeNetwork(ring(5), start=False)
    for number, switch in net.switches.items():
        switch.rule_s = 0.004 if number == 2 else 0.001
    net.boot()
    net.start_flows((1, 3))
    assert net.path(1, 3) == [1, 2, 3]


def test_a_busy_controller_blames_no_switch(monkeypatch):
    net = FakeNetwork(ring(5), idle_timeout_s=1)
    step = net._step
    monkeypatch.setattr(net, "_step", lambda: None)
    for _ in range(200):
        net.start_flows((1, 3), wait_s=0.2)
        step()
        if net.path(1, 3):
            net.controller.end_flow(net.key(1, 3))
    assert net.writes()[2] > 16
    assert net.controller.speeds.rule_ms(2) < 1


def test_settings_fix_speeds():
    net = FakeNetwork(ring(5), rule_ms=10, switches=[{"dpid": "0x2", "rule_ms": 100}])
    net.switches[5].rule_s = 0.2
    net.start_flows((1, 3), (3, 1), (4, 5), wait_s=1)
    assert net.path(1, 3) == [1, 5, 4, 3]
    assert [net.controller.speeds.rule_ms(n) for n in (2, 5)] == [100, 10]


def test_a_measured_rate_steers_other_flows_but_refuses_none(caplog):
    cables = FakeNetwork(ring(5), start=False).cables
    net = FakeNetwork([*ring(5), (6, 1), (7, 1)], links=narrow(*cables, mbps=1))
    net.stream(1, 2, seconds=12, interval_s=0.01, size=1250)
    net.run(4.5)
    assert net.controller.flows.all[net.key(1, 2)].measured_mbps == pytest.approx(1, rel=0.02)
    net.start_flows((6, 2))
    assert net.path(6, 2) == [6, 1, 5, 4, 3, 2]

    net.cut(net.cable(4, 5))
    net.run(0.5)
    assert net.path(6, 2) == [6, 1, 2]
    assert "links that measured traffic already fills" in caplog.text

    net.mend(net.cable(4, 5))
    net.run(12)
    net.start_flows((7, 2))
    assert net.path(7, 2) == [7, 1, 2]


def test_fixed_rates_are_not_polled():
    net = FakeNetwork(ring(3), flow_rate_mbps=1)
    net.start_flows((1, 2), wait_s=5)
    assert not any(isinstance(command, ReadCounters) for command in net.commands)


def test_port_speed_is_capacity():
    net = FakeNetwork(ring(3), start=False, flow_rate_mbps=20)
    net.speeds[net.cable(1, 2)[0]] = 10
    net.boot()
    net.start_flows((1, 2))
    assert net.path(1, 2) == [1, 3, 2]


@pytest.mark.parametrize("disruptive", [False, True])
@pytest.mark.parametrize("method", METHODS)
def test_every_method_drives_the_network(method, disruptive, caplog):
    net = FakeNetwork([*ring(5), (1, 3)], method=method, disruptive=disruptive)
    pairs = list(permutations(net.hosts, 2))
    net.start_flows(*pairs[:10])
    net.start_flows(*pairs[10:])
    net.cut(net.cable(1, 3))
    net.run(1)
    assert all(net.path(*pair) for pair in pairs)
    apart = disruptive or method not in ("balanced", "shortest", "minimax")
    assert {c.method for c in net.commands if isinstance(c, Solve)} == (
        {method} if apart else set()
    )
    assert "falling back" not in caplog.text


@pytest.mark.parametrize("method", ["balanced", "exact"])
def test_a_disruptive_method_moves_a_flow_without_loss_to_admit_another(method):
    wiring = [*ring(4), (5, 1)]
    macs = {n: f"02:00:00:00:00:{n:02x}" for n in range(1, 6)}
    net = FakeNetwork(
        wiring,
        method=method,
        disruptive=True,
        links=narrow(FakeNetwork(wiring, start=False).cable(3, 4), mbps=500),
        flows=[
            {"source": macs[1], "target": macs[2], "rate_mbps": 400},
            {"source": macs[5], "target": macs[2], "rate_mbps": 900},
        ],
    )
    net.start_flows((1, 2))
    net.forget()
    packets = net.stream(1, 2, seconds=1)
    net.start_flows((5, 2), wait_s=1.2)
    assert (net.path(1, 2), net.path(5, 2)) == ([1, 4, 3, 2], [5, 1, 2])
    assert set(packets) <= set(net.hosts[2].heard)
    assert set(packets).isdisjoint(net.punted)


def test_a_solve_that_misses_its_deadline_falls_back(caplog):
    net = FakeNetwork(ring(5), method="exact", solve_deadline_ms=200)
    net.solve_s = 3
    [packet] = net.start_flows((1, 3), wait_s=0.19)
    assert not net.path(1, 3)
    net.run(0.05)
    assert net.hosts[3].heard == [packet]
    assert "method exact missed its deadline; falling back" in caplog.text
    net.start_flows((2, 4), wait_s=0.02)  # the solver is still busy, so this does not wait for it
    assert net.path(2, 4)
    net.run(3)
    net.start_flows((3, 5), wait_s=0.02)
    assert sum(isinstance(command, Solve) for command in net.commands) == 2


def test_a_failure_does_not_wait_for_a_solve_and_voids_its_answer(caplog):
    net = FakeNetwork(ring(5), method="rounding")
    net.start_flows((1, 2))
    net.solve_s = 0.5
    net.start_flows((1, 3), wait_s=0.1)
    net.cut(net.cable(1, 2))
    net.run(0.02)
    assert net.path(1, 2) == [1, 5, 4, 3, 2]
    net.run(0.5)
    assert net.path(1, 3) == [1, 5, 4, 3]
    assert "was overtaken by events" in caplog.text


def test_a_solver_that_breaks_down_loses_no_flow(caplog):
    net = FakeNetwork(ring(5), method="exact")
    net.solve_s = 99
    net.start_flows((1, 3), wait_s=0.1)
    net.hear(Solved(None))
    net.run(0.02)
    assert net.path(1, 3)
    assert "broke down" in caplog.text


def test_a_failure_too_large_for_one_solve_is_cut_into_slices_still_ahead_of_new_flows():
    spokes = [(hub, n) for hub, first in ((1, 4), (2, 19)) for n in range(first, first + 15)]
    net = FakeNetwork([*ring(3), *spokes])
    pairs = [(a, b) for a in range(4, 19) for b in range(19, 34)]
    net.start_flows(*pairs, wait_s=1)
    updates = net.controller.flows.updates.recent
    updates.clear()
    crossing = sum(3 not in net.path(*pair) for pair in pairs)
    net.cut(net.cable(1, 2))
    net.start_flows((3, 4), wait_s=1)
    *repairs, new = updates
    assert (new.verb, sum(len(update.flows) for update in repairs)) == ("routed", crossing)
    assert len(repairs) > 1
    assert all(net.path(*pair) for pair in pairs)
