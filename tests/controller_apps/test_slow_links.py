"""Links that are long or full are alive. Those that are silently dead are still found."""

import pytest

from tests.controller_apps.fake_cluster import FakeCluster
from tests.controller_apps.fake_network import FakeNetwork, line, ring
from tests.controller_apps.test_restart import changes, lost, restart, streaming

KINDS = pytest.mark.parametrize("kind", [FakeNetwork, FakeCluster])
FOUND_S = 0.5 + 4 * 0.15 + 0.05  # one interval, and four misses


def failures(net):
    members = getattr(net, "processes", None)
    logics = map(net.logic, members) if members else [net.controller]
    return sum(logic.context.counts["link_failures"] for logic in logics)


@KINDS
@pytest.mark.parametrize("ends", [1, 2], ids=["one way", "both ways"])
@pytest.mark.parametrize("trouble", ["late", "dropped"])
def test_a_link_that_carries_traffic_is_alive_whatever_becomes_of_its_probes(kind, ends, trouble):
    net = kind(ring(6))
    streams = streaming(net, [*ring(6), *((b, a) for a, b in ring(6) if ends == 2)], 12)
    for port in (port for cable in net.cables for port in cable[:ends]):
        if trouble == "dropped":
            net.full.add(port)
        for step in range(1, 13) if trouble == "late" else ():
            net.later(step / 10, net.delay_s.__setitem__, port, step / 10)
    net.run(8)
    net.full.clear()
    net.run(6)
    assert (failures(net), lost(net, streams)) == (0, 0)


@KINDS
@pytest.mark.parametrize("ends", [1, 2], ids=["one way", "both ways"])
@pytest.mark.parametrize("before", ["idle", "full", "long"])
def test_a_silent_death_is_found_as_soon_as_on_an_idle_link(kind, ends, before):
    net = kind(ring(6))
    streaming(net, [(1, 2), (2, 1), (3, 4), (4, 3)], 9)
    cables = net.cable(1, 2), net.cable(3, 4)
    for port in (port for cable in cables for port in cable):
        net.full.update([port] * (before == "full"))
        net.delay_s[port] = 0.1 if before == "long" else 0.002
    net.run(4)
    assert failures(net) == 0
    net.mute.update(cables[0][:ends])
    net.run(FOUND_S + 0.1 * (before == "long"))
    assert net.path(1, 2) == [1, 6, 5, 4, 3, 2]


def test_traffic_does_not_vouch_for_a_link_for_ever():
    net = FakeNetwork(ring(3))
    streaming(net, [(1, 2)], 35)
    net.full.add(net.cable(1, 2)[0])
    net.run(33)
    assert net.path(1, 2) == [1, 3, 2]


def test_probes_take_a_queue_of_their_own_where_there_is_one():
    net = FakeNetwork(line(2))
    for port in net.cables[0]:
        net.switches[port.switch].queues = {(port.number, queue) for queue in (0, 1, 7)}
        net.full.add(port)
    net.run(40)
    assert failures(net) == 0
    assert {getattr(command, "queue", None) for command in net.commands} == {None, 7}


@KINDS
@pytest.mark.parametrize("delay_s", [0.1, 0.7, 2])
def test_a_long_link_carries_traffic_and_never_fails(kind, delay_s):
    net = kind(line(4), start=False)
    net.delay_s.update((port, delay_s) for cable in net.cables for port in cable)
    net.boot()
    net.run(12)
    streams = {pair: net.stream(*pair, 10, interval_s=0.1) for pair in [(1, 4), (4, 1)]}
    net.run(20)
    assert (failures(net), lost(net, streams)) == (0, 0)


def test_a_long_link_survives_a_restart_and_its_death_is_found_when_its_packets_stop():
    net = FakeNetwork(ring(3), start=False)
    net.delay_s.update(dict.fromkeys(net.cable(1, 2), 2))
    net.boot()
    net.run(5)
    streams = streaming(net, [(1, 2)], 12)
    restart(net)
    net.run(15)
    assert (changes(net), lost(net, streams), net.path(1, 2)) == ([], 0, [1, 2])
    net.mute.update(net.cable(1, 2))
    net.run(2 + FOUND_S)
    assert net.path(1, 2) == [1, 3, 2]
