"""The planning apps on Open vSwitch. `benchmarks.replanning` also times these runs."""

import pytest

from benchmarks import replanning

pytestmark = pytest.mark.sandboxed


def test_three_apps_mend_the_plan_after_a_function_a_link_and_a_sensor_fail():
    found = replanning.lone(print)
    assert found.function.proposal["reason"] == "function firewall at e is down"
    assert found.chain_way == (("f", "a", "c", "d"), ("firewall",))
    assert (found.function.plan.chains.chains[0].path, found.bypassed) == (found.chain_way.path, 0)
    assert found.link.proposal["reason"] == "link a - b is down"
    assert sorted(x.planned_mbps for x in found.rates) == pytest.approx([8, 10], rel=0.01)
    assert sorted(x.measured_mbps for x in found.rates) == pytest.approx([8, 10], rel=0.15)
    assert found.sensor.proposal["summary"] == "sensors at e instead of g"
    assert found.flood.cut_ms is not None


def test_load_moves_off_an_overloaded_member_and_no_packet_is_lost():
    found = replanning.cluster(print)
    before, after = found.loads
    assert found.mended.proposal["reason"] == "member s4 is overloaded"
    assert max(after.values()) < replanning.MEMBER_CAPACITY < before["s4"]
    assert (found.moved, found.lost) == (1, 0)


def test_a_cut_is_mended_while_a_planner_solves():
    [outage_ms] = replanning.cuts(print, ["solve"])["solve"]
    assert outage_ms < 25_000  # the solve takes 30 s
