"""Slow switches, failover groups, measured rates and the solver's process, on Open vSwitch."""

import os
import re
import signal
import socket
from collections import Counter
from itertools import permutations
from pathlib import Path

import pytest

from emulation._scenario import FlowSpec
from netmodel import Link, Network, Node
from tests.end_to_end.tools import await_flowing, holders, packets, ping, rules, traffic, until

pytestmark = pytest.mark.sandboxed


def test_the_controller_learns_to_avoid_a_slow_switch(build):
    bed = build("ring:5", rule_ms={"s1": 30, "s2": 300, "s3": 30, "s4": 30, "s5": 30})
    until(bed, lambda: "switch s2 takes" in bed.controller.log)
    with traffic(bed, ("s1", "s3")) as probes:
        await_flowing(bed, probes.traces)
    assert holders(bed, "s1", "s3") == {"s1", "s5", "s4", "s3"}
    assert "is down" not in bed.controller.log


def test_a_slow_switch_applies_its_changes_one_at_a_time(build):
    bed = build("line:5", rule_ms={"s1": 200})
    with traffic(bed, *(("s1", f"s{n}") for n in range(2, 6)), interval_s=0.05) as probes:
        await_flowing(bed, probes.traces)
    assert max(trace.setup_ms for trace in probes.traces) >= 4 * 200
    assert all(len(trace.arrived) == len(trace.sent) for trace in probes.traces)


def await_protection(bed, count, since=0):
    """In full: while a switch has yet to reconnect, a flow may be protected only in part."""
    message = f"failover: {count} flows protected, 0 only in part"
    until(bed, lambda: message in bed.controller.log[since:])


def test_every_single_cut_is_survived_without_the_controller(build):
    links = ("a-b", "b-c", "c-d", "d-e", "e-f", "f-a", "b-e", "f-g", "f-g")
    bed = build(*links, settings={"failover": True})
    pairs = list(permutations("acdg", 2))
    for host in bed.hosts.values():
        host.know(other for other in bed.hosts.values() if other is not host)
    with traffic(bed, *pairs, interval_s=0.02) as probes:
        await_protection(bed, len(pairs))
        bed.controller.kill()
        for cable in bed.cables:
            bed.link_down(cable)
            await_flowing(bed, probes.traces)
            bed.link_up(cable)
            await_flowing(bed, probes.traces)
    assert not any(trace.duplicates for trace in probes.traces)


@pytest.mark.parametrize("framework", ["ryu", "os-ken"])
def test_a_chosen_flow_is_protected_again_after_a_cut(build, monkeypatch, framework):
    monkeypatch.setenv("SIGNALBOX_FRAMEWORK", framework)
    three_ways = ("a-b", "a-c", "c-b", "a-d", "d-e", "e-b")
    flows = [FlowSpec("a", "b", failover=True)]
    bed = build(*three_ways, flows=flows, settings={"method": "shortest"})
    with traffic(bed, ("a", "b"), ("b", "a")) as probes:
        await_protection(bed, 1)
        logged = len(bed.controller.log)
        bed.link_down(*bed.between("a", "b"))
        await_protection(bed, 1, since=logged)
        await_flowing(bed, probes.traces)
        bed.controller.kill()
        bed.link_down(*bed.between("c", "b"))
        chosen, other = probes.traces
        cut_at = len(other.sent)
        until(bed, lambda: chosen.newest > cut_at + 30)
        assert other.newest <= cut_at


def test_a_restarted_controller_keeps_its_groups_and_leaves_others(build):
    bed = build("ring:3", settings={"failover": True})
    bed.switches["s1"].ovs("ovs-ofctl", "-OOpenFlow13", "add-group", "s1", "group_id=7,type=all")
    with traffic(bed, ("s1", "s2")) as probes:
        await_protection(bed, 1)
        bed.controller.kill()
        logged = len(bed.controller.log)
        bed.controller.start()
        await_protection(bed, 1, since=logged)
        await_flowing(bed, probes.traces)
    groups = bed.switches["s1"].ovs("ovs-ofctl", "-OOpenFlow13", "dump-groups", "s1")
    assert Counter(re.findall(r"type=(\w+)", groups)) == {"all": 1, "ff": 1}
    assert "refused" not in bed.controller.log


def test_a_measured_rate_steers_a_new_flow_off_a_full_link(build):
    links = (Link("a", "b", 1), Link("a", "c"), Link("c", "b"), Link("d", "a"))
    settings = {"stats_interval_s": 0.5}
    bed = build(Network(tuple(map(Node, "abcd")), links), settings=settings)
    a, b, d = (bed.hosts[name] for name in "abd")
    ping(a, b.ip)
    with a.socket(socket.AF_INET, socket.SOCK_DGRAM) as sender:

        def has_sent(count):
            for _ in range(40):  # up to 9 Mbit/s, at one call in 50 ms
                sender.sendto(bytes(1400), (b.ip, 9))
            return packets(*rules(bed, "a", f"dl_src={a.mac},dl_dst={b.mac}")) > count

        until(bed, lambda: has_sent(1500))
        ping(d, b.ip)
    assert holders(bed, "d", "b") == {"d", "a", "c", "b"}
    assert holders(bed, "b", "d") == {"b", "a", "d"}


def solver_pids(bed):
    children = Path(f"/proc/{bed.controller.pid}/task/{bed.controller.pid}/children")
    return [int(pid) for pid in children.read_text().split()]


@pytest.mark.parametrize("framework", ["ryu", "os-ken"])
def test_a_slow_method_runs_apart_and_survives_its_solver(build, monkeypatch, framework):
    monkeypatch.setenv("SIGNALBOX_FRAMEWORK", framework)
    bed = build("ring:6", settings={"method": "rounding", "solve_deadline_ms": 4000})
    s1, s2, s3, s4, s5, _ = bed.hosts.values()
    ping(s1, s2.ip)
    assert "falling back" not in bed.controller.log

    [first] = solver_pids(bed)
    os.kill(first, signal.SIGSTOP)
    ping(s1, s3.ip)
    assert "method rounding missed its deadline; falling back" in bed.controller.log

    os.kill(first, signal.SIGKILL)
    until(bed, lambda: bed.controller.log.count("the solver is starting") == 2)
    [second] = solver_pids(bed)
    os.kill(second, signal.SIGSTOP)  # it is still importing, and no flow should wait for that
    logged = len(bed.controller.log)
    ping(s1, s4.ip)
    assert "the solver is ready" not in bed.controller.log[logged:]

    os.kill(second, signal.SIGCONT)
    until(bed, lambda: "the solver is ready" in bed.controller.log[logged:])
    ping(s1, s5.ip)
    assert "falling back" not in bed.controller.log[logged:]
    assert "is down" not in bed.controller.log
