"""What the controller makes of a plan, without a switch."""

from dataclasses import replace

import pytest

from controller_apps._core.selector import Selector
from controller_apps._engine.controller import Controller
from netmodel import Chain, Flow, Function, InputError, Plan, Services, load_network
from netmodel._settings import Settings, read_settings
from solvers.chains import plan_chains
from solvers.rates import plan_rates
from solvers.sensors import plan_sensors
from solvers.upgrade import plan_upgrade
from tests.controller_apps.fake_network import FakeNetwork, line, ring

RING = load_network("ring:4")
NAMES = [{"dpid": n, "name": f"s{n}"} for n in range(1, 5)]
RATES = Plan(RING, rates=plan_rates(RING, [Flow("s1", "s2")]))
LONG_WAY = replace(RATES, rates=replace(RATES.rates, paths=(("s1", "s4", "s3", "s2"),)))
GUARDED = Plan(RING, sensors=plan_sensors(RING, ["s2"], sources=["s1"], count=1, sites=["s4"]))


def chains(*entries):
    services = Services((Function("f", ("s3",)),), entries)
    return plan_chains(RING, services, time_limit_s=0)


def running(plan, wiring=None, **settings):
    return FakeNetwork(wiring or ring(4), plan=plan, switches=NAMES, **settings)


@pytest.mark.parametrize(
    ("plan", "settings", "message"),
    [
        (RATES, {"switches": NAMES[:3]}, "name no switch after these nodes of the plan: s4"),
        (RATES, {"switches": [*NAMES, {"dpid": 9, "name": "s1"}]}, "two switches the name"),
        (RATES, {"hosts": [{"mac": "02:00:00:00:00:01", "node": "s11"}]}, 'did you mean "s1"'),
        (
            replace(GUARDED, upgrade=plan_upgrade(RING, 5, flows={"s1": 1})),
            {},
            "sensors need SDN switches, not s4",
        ),
        (
            Plan(RING, chains=chains(Chain("s1", "s2", ("f",)), Chain("s1", "s2"))),
            {},
            "cannot tell their traffic apart",
        ),
    ],
)
def test_a_plan_that_cannot_be_run(plan, settings, message):
    with pytest.raises(InputError, match=message):
        Controller(Settings(**{"switches": NAMES, **settings}), b"", plan)


def test_the_settings_name_files_beside_them(tmp_path):
    (tmp_path / "settings.yaml").write_text("plan: plan.json")
    assert read_settings(tmp_path / "settings.yaml").plan == tmp_path / "plan.json"


def test_a_planned_path_is_left_at_a_cut_and_taken_again_without_loss():
    net = running(LONG_WAY)
    net.start_flows((1, 2), (2, 1))
    assert (net.path(1, 2), net.path(2, 1)) == ([1, 4, 3, 2], [2, 1])
    net.cut(net.cable(3, 4))
    net.run(0.1)
    assert net.path(1, 2) == [1, 2]
    net.mend(net.cable(3, 4))
    packets = net.stream(1, 2, 3)
    net.run(3.5)
    assert net.path(1, 2) == [1, 4, 3, 2]
    assert sorted(p for p in net.hosts[2].heard if p in packets) == sorted(packets)


def test_a_routed_flow_that_a_new_plan_takes_over_loses_nothing():
    net = running(Plan(RING))
    packets = net.stream(1, 3, 2)
    net.run(0.5)
    other_way = ("s1", "s4" if 2 in net.path(1, 3) else "s2", "s3")
    net.controller.apply(replace(RATES, rates=replace(RATES.rates, paths=(other_way,))))
    net.run(2)
    assert [f"s{n}" for n in net.path(1, 3)] == list(other_way)
    assert all(slot.table == 0 for _, slot in net.all_flow_rules())
    assert sorted(p for p in net.hosts[3].heard if p in packets) == sorted(packets)


def test_an_idle_planned_flow_leaves_no_rule_and_no_meter():
    net = running(LONG_WAY, idle_timeout_s=2)
    before = {n: set(switch.rules) for n, switch in net.switches.items()}
    net.start_flows((1, 2))
    assert list(net.switches[1].meters.values()) == [1_000_000]
    net.run(5)
    assert {n: set(switch.rules) for n, switch in net.switches.items()} == before
    assert not net.switches[1].meters


def test_a_switch_without_meters_still_forwards(caplog):
    net = running(RATES)
    net.switches[1].takes_meters = False
    net.start_flows((1, 2), wait_s=6)
    assert net.path(1, 2) == [1, 2]
    assert "s1 refused a meter" in caplog.text


def test_a_switch_on_the_way_restarts():
    net = running(LONG_WAY)
    net.start_flows((1, 2))
    net.switch_down(4)
    net.switch_up(4)
    net.run(3)
    assert net.path(1, 2) == [1, 4, 3, 2]


def test_a_flow_that_can_reach_no_sensor_goes_on_and_says_so(caplog):
    net = running(GUARDED)
    net.start_flows((1, 2))
    assert 4 in net.path(1, 2)
    net.switch_down(4)
    net.run(0.5)
    assert net.path(1, 2) == [1, 2]
    assert "can reach no sensor" in caplog.text


def test_only_the_heaviest_flows_are_blocked_and_only_for_a_time():
    net = running(GUARDED, floods={"limit_mbps": 1, "block_s": 3})
    net.stream(1, 2, 2, interval_s=0.005, size=1400)
    net.stream(3, 2, 6, interval_s=0.05, size=1400)
    net.run(2)
    assert (net.path(1, 2), bool(net.path(3, 2))) == (None, True)
    net.run(3)
    assert net.path(1, 2)


def test_a_chain_without_its_function_lets_nothing_through_even_to_an_unknown_host():
    net = running(Plan(RING, chains=chains(Chain("s1", "s2", ("f",)))), announce=False)
    packets = net.stream(1, 2, 1, interval_s=0.05)
    net.run(2)
    assert Selector(net.hosts[1].mac, net.hosts[2].mac) in net.controller.flows.all
    assert not set(packets) & set(net.hosts[2].heard)


def test_differences_from_the_plan_are_named(caplog):
    running(RATES, [*line(4), (1, 3)])
    assert [r.getMessage() for r in caplog.records if r.getMessage().startswith("plan: link")] == [
        "plan: link s1 - s4 is missing",
        "plan: link s1 - s3 is not in the plan",
    ]
