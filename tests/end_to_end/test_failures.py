"""Flows through Open vSwitch while the network breaks. How fast they recover is for benchmarks/."""

import os
import random
import signal
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.end_to_end.tools import await_flowing, holders, ping, traffic, transfer, until

pytestmark = pytest.mark.sandboxed

SHORT, LONG = {"s1", "s2", "s3"}, {"s1", "s5", "s4", "s3"}


def takes(bed, switches):
    until(bed, lambda: holders(bed, "s1", "s3") == switches)


@pytest.mark.parametrize(
    ("failure", "cause"), [("link_down", "port down"), ("link_silent", "probes from")]
)
def test_a_flow_leaves_a_failed_link_and_returns_without_loss(build, failure, cause):
    bed = build("ring:5")
    [cable] = bed.between("s2", "s3")
    with traffic(bed, ("s1", "s3"), interval_s=0.002) as probes:
        takes(bed, SHORT)
        getattr(bed, failure)(cable)
        await_flowing(bed, probes.traces)
        takes(bed, LONG)
    assert f"link s2:3 - s3:2 is down: {cause}" in bed.controller.log

    with traffic(bed, ("s1", "s3"), interval_s=0.002) as probes:
        await_flowing(bed, probes.traces)
        bed.link_up(cable)
        takes(bed, SHORT)
        await_flowing(bed, probes.traces)
    [trace] = probes.traces
    assert (len(trace.arrived), trace.duplicates) == (len(trace.sent), 0)


def test_a_tcp_transfer_survives_a_cut(build):
    bed = build("ring:5")
    source, target = bed.hosts["s1"], bed.hosts["s3"]
    source.run(
        "tc",
        "qdisc",
        "add",
        "dev",
        "h1-eth0",
        "root",
        "tbf",
        "rate",
        "8mbit",
        "burst",
        "10k",
        "latency",
        "50ms",
    )
    data = random.Random(1).randbytes(3_000_000)
    with ThreadPoolExecutor() as pool:
        arrived = pool.submit(transfer, source, target, target.ip, data)
        takes(bed, SHORT)
        bed.link_down(*bed.between("s1", "s2"))
        assert arrived.result() == data
    takes(bed, LONG)


def test_each_of_two_parallel_links_can_carry_the_flow(build):
    bed = build("a-b", "a-b")
    with traffic(bed, ("a", "b"), ("b", "a")) as probes:
        for cable in bed.cables:
            bed.link_down(cable)
            await_flowing(bed, probes.traces)
            bed.link_up(cable)
            bed.await_discovery()


def test_a_switch_dies_and_returns(build):
    bed = build("ring:5")
    with traffic(bed, ("s1", "s3"), ("s1", "s2"), ("s2", "s4")) as probes:
        await_flowing(bed, probes.traces)
        bed.switch_down("s2")
        await_flowing(bed, probes.traces[:1])
        assert not any("s2" in holders(bed, "s1", target) for target in ("s2", "s3"))
        until(bed, lambda: not holders(bed, "s2", "s4"))
        bed.switch_up("s2")
        await_flowing(bed, probes.traces)


def test_a_switch_that_hangs_is_routed_round_and_served_when_it_wakes(build):
    bed = build("ring:5")
    pid = int(bed.switches["s2"].cmd("cat $OVS_RUNDIR/ovs-vswitchd.pid"))
    with traffic(bed, ("s1", "s3"), ("s2", "s4")) as probes:
        await_flowing(bed, probes.traces)
        takes(bed, SHORT)
        os.kill(pid, signal.SIGSTOP)
        until(bed, lambda: "rerouted" in bed.controller.log)
        await_flowing(bed, probes.traces[:1])
        until(bed, lambda: "switch s2 does not answer barriers" in bed.controller.log)
        os.kill(pid, signal.SIGCONT)
        bed.await_discovery()
        await_flowing(bed, probes.traces)


def test_flows_cut_off_by_a_partition_resume_when_it_heals(build):
    bed = build("ring:4")
    cables = [*bed.between("s1", "s2"), *bed.between("s3", "s4")]
    with traffic(bed, ("s1", "s4"), ("s1", "s3"), ("s2", "s4")) as probes:
        await_flowing(bed, probes.traces)
        for cable in cables:
            bed.link_down(cable)
        until(bed, lambda: holders(bed, "s1", "s3") == {"s1"})
        await_flowing(bed, probes.traces[:1])
        cut_off = [len(trace.sent) for trace in probes.traces]
        until(bed, lambda: len(probes.traces[0].sent) > cut_off[0] + 30)
        assert all(t.newest < n for t, n in zip(probes.traces[1:], cut_off[1:], strict=True))
        bed.link_up(cables[0])
        await_flowing(bed, probes.traces)


def test_a_flapping_link_is_held_down_for_longer_each_time(build):
    bed = build("ring:5", settings={"hold_down_ms": 20_000})
    [cable] = bed.between("s1", "s2")

    def state(end):
        """A switch does not notice a flap that is quicker than its own polling."""
        return end.node.ovs("ovs-ofctl", "-OOpenFlow13", "dump-ports-desc", end.node.name)

    with traffic(bed, ("s1", "s3")) as probes:
        takes(bed, SHORT)
        for hold_s in (20, 40, 60):
            bed.link_down(cable)
            until(bed, lambda: all("LINK_DOWN" in state(end) for end in cable.interfaces))
            bed.link_up(cable)
            until(bed, lambda s=hold_s: f"holding it down for {s} s" in bed.controller.log)
            await_flowing(bed, probes.traces)
            takes(bed, LONG)
    assert bed.controller.log.count("rerouted") == 1


def test_a_host_that_moves_in_silence_is_followed(build):
    bed = build("ring:5")
    with traffic(bed, ("s1", "s3")) as probes:
        takes(bed, SHORT)
        bed.host_move("s3", "s4")
        await_flowing(bed, probes.traces)
        takes(bed, {"s1", "s5", "s4"})
        bed.host_move("s1", "s5")  # onto a switch that has a rule for its flow
        await_flowing(bed, probes.traces)
        takes(bed, {"s5", "s4"})
    ping(bed.hosts["s2"], bed.hosts["s3"].ip6)
