"""The present controller starts on switches that hold the release's rules, under traffic."""

from collections import Counter

import pytest

from controller_apps._core import messages as m
from tests.controller_apps.fake_api import Api
from tests.release.fixtures import CASES, network_of, recorded

SECONDS = 15  # longer than a new controller waits for switches before it removes rules


class Replay:
    """Stands in for the release: it writes to each switch what the release had written there."""

    def __init__(self, case):
        self._case = case

    def step(self, events, now):
        arrived = (event.switch for event in events if isinstance(event, m.SwitchUp))
        return [command for switch in arrived for command in self._commands(switch)]

    def _commands(self, switch):
        held = recorded("switches")[f"{self._case} {switch}"]
        for meter, kbps in held["meters"]:
            yield m.AddMeter(switch, 0, meter, kbps)
        for group, failover in held["groups"]:
            yield m.AddGroup(switch, 0, group, m.Failover(*failover))
        for fields in held["rules"]:
            xid, group = fields.pop("xid"), fields.pop("group", None)
            table, priority, match = fields.pop("slot")
            sends = tuple(m.Send(*send) for send in fields.pop("sends", ()))
            rule = m.Rule(m.Slot(table, priority, m.Match(*match)), sends=sends, **fields)
            yield m.AddRule(switch, xid, rule, group)


def left_by_the_release(case):
    net = network_of(case)
    net.controller = Replay(case)
    for number in net.switches:
        net.switch_up(number)
    net.run(0.5)
    return net


@pytest.mark.parametrize("every_s", [0, 1])
@pytest.mark.parametrize("case", CASES)
def test_no_packet_is_lost_and_the_flows_are_taken_over(case, every_s):
    net, pairs = left_by_the_release(case), CASES[case][2]
    ways = {pair: net.path(*pair) for pair in pairs}
    assert all(ways.values())
    streams = {pair: net.stream(*pair, SECONDS, interval_s=0.02) for pair in pairs}
    net.kill_controller()
    for position, number in enumerate(net.switches):
        net.later(0.5 + position * every_s, net.switch_up, number)
    net.run(SECONDS + 0.5)

    heard = {number: Counter(host.heard) for number, host in net.hosts.items()}
    lost = {(a, b): sum(heard[b][x] != 1 for x in sent) for (a, b), sent in streams.items()}
    assert lost == dict.fromkeys(pairs, 0)
    assert {pair: net.path(*pair) for pair in pairs} == ways
    assert Api(net.controller)("status")["flows"] == len(pairs)
    if case == "metered":
        assert list(net.switches[1].meters.values()) == [1_000_000]

    net.frozen = case == "failover"  # its backups must work without the controller
    net.cut(net.cable(*ways[1, 2][:2]))
    net.run(1)
    assert all(net.path(*pair) for pair in pairs)
    if case == "sensor":
        assert 4 in net.path(1, 2)
