"""Switches that ignore or refuse roles, or that have seen a later generation id than ours."""

import pytest

from controller_apps._core import messages as m
from tests.controller_apps.fake_cluster import FakeCluster
from tests.controller_apps.fake_network import line
from tests.controller_apps.test_cluster import TAKEOVER_S

FAULTS = {
    "silent": lambda request: [],
    "silent to a master": lambda request: [] if request.master else None,
    "refuses": lambda request: [m.Refused(request.switch, 0, "OFPRRFC_UNSUP(1)")],
    "stays equal": lambda request: [m.RoleReply(request.switch, False, False, 0)],
    "calls all stale": lambda request: [m.Deposed(request.switch)],
}


def pair():
    """A is first in line for switch 1."""
    net = FakeCluster(line(2), "AB", start=False)
    for name, rank in (("A", 0), ("B", 1)):
        net.run(0.05)
        net.processes[name].member.lease.mastership._rank = lambda _, rank=rank: rank
    return net


def run_reconnecting(net, seconds):
    for _ in range(seconds):
        net.run(1)
        for name, process in net.processes.items():
            for number in net.switches.keys() - process.roles.keys():
                net.connect(name, number)


def serves(net):
    for host in net.hosts.values():
        host.announce()
    net.run(1)
    net.start_flows((1, 2), (2, 1))
    return net.path(1, 2) and net.path(2, 1)


def about_roles(caplog):
    return [x.message for x in caplog.records if x.levelname == "WARNING" and "role" in x.message]


@pytest.mark.parametrize("fault", FAULTS)
def test_a_member_that_gets_no_role_leaves_the_switch_to_the_next(fault, caplog):
    net = pair()
    net.role_faults["A", 1] = FAULTS[fault]
    net.boot()
    run_reconnecting(net, 5)
    assert net.masters() == {1: "B", 2: "A"}
    key = net.store["masters/1"]
    run_reconnecting(net, 12)
    assert net.store["masters/1"] == key
    assert serves(net)
    assert len(about_roles(caplog)) == 1
    assert len(net.role_requests) < 100


@pytest.mark.parametrize("fault", ["silent", "refuses"])
def test_a_switch_that_gives_nobody_a_role_is_served_once_it_does(fault, caplog):
    net = pair()
    net.role_faults = dict.fromkeys([("A", 1), ("B", 1)], FAULTS[fault])
    net.boot()
    run_reconnecting(net, 14)
    assert "masters/1" not in net.store
    assert len(about_roles(caplog)) == 2
    assert ("OFPRRFC_UNSUP" in caplog.text) == (fault == "refuses")
    net.role_faults.clear()
    run_reconnecting(net, 7)
    assert 1 in net.masters()
    assert serves(net)


def test_a_member_gets_its_place_in_line_back():
    net = pair()
    net.role_faults["A", 1] = FAULTS["silent to a master"]
    net.boot()
    run_reconnecting(net, 4)
    net.role_faults.clear()
    assert net.masters()[1] == "B"
    run_reconnecting(net, 32)
    assert net.masters()[1] == "A"


@pytest.mark.parametrize("seen", [2**32 + 10**6, 2**62, 2**63 + 2**32 - 1])
def test_a_later_generation_is_overtaken_by_each_master_in_turn(seen):
    net = pair()
    net.generations[1] = seen
    net.boot()
    assert net.masters() == {1: "A", 2: "A"}
    assert serves(net)
    assert len(net.role_requests) < 30
    first = net.generations[1]
    net.kill("A")
    net.run(TAKEOVER_S)
    assert net.masters() == {1: "B", 2: "B"}
    assert 0 < (net.generations[1] - first) % 2**64 < 2**63


def test_a_master_that_was_replaced_does_not_overtake_its_successor():
    net = pair()
    net.generations[1] = 2**62
    net.boot()
    sleeper = net.processes["A"]
    sleeper.cut_off = True
    net.run(TAKEOVER_S)
    generations = dict(net.generations)
    net.run(8)
    assert (net.masters(), net.generations) == ({1: "B", 2: "B"}, generations)


def test_a_rival_is_fought_ever_more_seldom(caplog):
    net = pair()
    net.boot()
    rounds = 0
    for _ in range(300):
        if net.processes["A"].roles[1] == ["master"]:
            net.processes["A"].roles[1][0] = "slave"
            net.generations[1] += 1
            rounds += 1
        net.run(0.1)
    assert 3 <= rounds <= 6
    assert "another cluster" in caplog.text
