"""Routing takes a table's size as a capacity."""

import pytest

from controller_apps._core import messages as m
from tests.controller_apps.fake_api import Api
from tests.controller_apps.fake_cluster import FakeCluster
from tests.controller_apps.fake_network import FakeNetwork, line
from tests.controller_apps.plans import chain, plan_of

# Hosts 1 to 4 reach 5 to 8 over switch 9, or by a longer way over 10 and 11.
PAIRS = [(a, b) for a in range(1, 5) for b in range(5, 9)]
WIRING = [(n, 9) for n in range(1, 9)] + [(n, 10 + (n > 4)) for n in range(1, 9)] + [(10, 11)]


@pytest.mark.parametrize("kind", [FakeNetwork, FakeCluster])
@pytest.mark.parametrize("source", ["settings", "switch"])
def test_a_small_table_is_filled_and_never_refuses(caplog, source, kind):
    standing = 3 + 1 + 8 * (2 if kind is FakeCluster else 1)
    stated = [{"dpid": 9, "table_size": standing + 5}] * (source == "settings")
    net = kind(WIRING, start=False, switches=stated, method="shortest")
    net.switches[9].table_sizes = {m.FORWARD: 1 + 5} if source == "switch" else {}
    net.boot()
    for pair in PAIRS if kind is FakeCluster else ():  # members do not see each other's writes
        net.start_flows(pair, wait_s=0.1)
    packets = net.start_flows(*PAIRS)
    assert all(x in net.hosts[b].heard for (_, b), x in zip(PAIRS, packets, strict=True))
    assert sum(9 in net.path(*pair) for pair in PAIRS) == 5
    assert "refused" not in caplog.text


def test_a_flow_waits_for_room_and_takes_it_when_another_ends():
    net = FakeNetwork(line(3), start=False, idle_timeout_s=2)
    net.switches[2].table_sizes = {m.FORWARD: 2}
    net.boot()
    net.start_flows((1, 3))
    packets = net.stream(3, 1, 4, 0.1)
    net.run(1)
    api = Api(net.controller)
    assert [x["status"] for x in api("flows")["flows"]] == ["installed", "failed"]
    assert [x["free_rules"] for x in api("topology")["switches"]] == [None, 0, None]
    net.run(3.5)
    assert set(packets[-15:]) <= set(net.hosts[1].heard)


def test_a_refusal_shows_the_size_and_then_only_one_rule_is_risked_at_a_time():
    net = FakeNetwork(WIRING, method="shortest", idle_timeout_s=60)
    net.switches[9].flow_limit = 3
    net.start_flows(*PAIRS[:5], wait_s=6)
    net.forget()
    net.start_flows(*PAIRS[5:10], wait_s=6)
    assert sum(isinstance(x, m.AddRule) and x.switch == 9 for x in net.commands) == 1
    net.switches[9].flow_limit = 99
    net.start_flows(PAIRS[10])
    net.start_flows(*PAIRS[11:])
    assert [9 in net.path(*pair) for pair in PAIRS] == [True] * 3 + [False] * 7 + [True] * 6


def test_a_flow_takes_the_room_that_others_of_its_batch_did_not_need():
    """Labelled flows go into table 0, and leave table 1 as it was."""
    plan = plan_of(line(3), chains=[chain([1, 2, 3], functions=())])
    net = FakeNetwork(line(3), start=False, plan=plan)
    net.switches[2].table_sizes = {m.FORWARD: 2}
    net.boot()
    net.start_flows((1, 3), (3, 1), wait_s=1)
    assert (net.path(1, 3), net.path(3, 1)) == ([1, 2, 3], [3, 2, 1])
