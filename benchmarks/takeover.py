"""New flows in the domain of a controller that has just died: `python -m benchmarks.takeover`."""

import os
import random
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from itertools import cycle, islice, permutations
from statistics import median

from benchmarks.common import Targets, importable, options
from emulation import _sandbox
from emulation._cluster import ClusterEntry, read_cluster
from emulation._control_plane import ControlPlane
from emulation._machine import check_machine
from emulation._testbed import Testbed
from emulation._traffic import Traffic
from netmodel import Plan, load_network, random_flows
from netmodel._controller_types import ControllerType
from signalbox._output import print_table
from solvers.controllers import plan_controllers

_TYPES = (ControllerType("Ryu", 60, 36, 0.1), ControllerType("os-ken", 60, 20, 0.5))
_NEW_FLOWS = 5
_STALL_S = 1.0

Pair = tuple[str, str]


def _start() -> Testbed:
    network = load_network("sndlib/cost266")
    placed = plan_controllers(network, types=_TYPES, rates=2, controllers=3)
    plan = Plan(network, controllers=placed)
    bed = Testbed(network, plan, cluster=read_cluster(ClusterEntry(etcd=3), network, plan))
    bed.start()
    bed.introduce_hosts()
    return bed


def _traffic(bed: Testbed, pairs: list[Pair], interval_s: float = 0.05) -> Traffic:
    for source, target in pairs:
        bed.hosts[source].know([bed.hosts[target]])
    return Traffic([(bed.hosts[a], bed.hosts[b]) for a, b in pairs], interval_s)


def _await_all(bed: Testbed, traffic: Traffic) -> None:
    bed.require(lambda: all(trace.arrived for trace in traffic.traces), "the flows to start")


def _serve(bed: Testbed, pairs: list[Pair], mishap: Callable[[], None] = lambda: None) -> float:
    """The seconds from the mishap until the last of these new flows has had a packet arrive."""
    traffic, started = _traffic(bed, pairs), time.time()
    mishap()
    with traffic:
        _await_all(bed, traffic)
    return max(min(trace.arrived.values()) for trace in traffic.traces) - started


def _cut_power(plane: ControlPlane, site: str) -> None:
    """As the others see it: nothing answers, and no connection is closed."""
    plane.hide(site)
    plane.sites[site].pause()


def overload(_: _sandbox.Notify, seconds: int) -> tuple[int, int]:
    """Return the flows that were served, and the takeovers.

    Every host starts a flow to every other, busy loops compete for each core at the controllers'
    own priority, and one controller after another is stopped for a while, as by a long computation.
    """
    bed = _start()
    plane = bed.controller
    bed.require(plane.watch_each_other, "the members to watch each other")
    command = [sys.executable, "-c", "while True: pass"]
    cores = len(os.sched_getaffinity(0))
    loops = [subprocess.Popen(command, start_new_session=True) for _ in range(2 * cores)]
    for loop in loops:
        _sandbox.favour(loop.pid)
    try:
        with _traffic(bed, list(permutations(bed.hosts, 2)), interval_s=1) as traffic:
            for process in islice(cycle(plane.sites.values()), seconds // 4):
                time.sleep(4 - _STALL_S)
                process.pause()
                time.sleep(_STALL_S)
                process.pause(False)
            time.sleep(2)
    finally:
        for loop in loops:
            loop.kill()
            loop.wait()
    served = sum(bool(trace.arrived) for trace in traffic.traces)
    return served, plane.log.count("lost the lease")


def measure(
    _: _sandbox.Notify, rounds: int, silent: bool = False
) -> tuple[list[float], list[float], int, int]:
    """The times with all alive and after a death, and the other flows' probes: sent, and lost.

    A controller is killed, or its machine falls `silent`.
    """
    bed, draw = _start(), random.Random(1)
    assert bed.plan and bed.plan.placement
    plane, mapping = bed.controller, bed.plan.placement.mapping
    used = [(flow.source, flow.target) for flow in random_flows(bed.network, 40, seed=1)]
    mishap: Callable[[str], None] = partial(_cut_power, plane) if silent else plane.kill

    def fresh(site: str) -> list[Pair]:
        domain = [name for name, master in mapping.items() if master == site]
        unused = [(a, b) for a in domain for b in bed.hosts if a != b and (a, b) not in used]
        used.extend(draw.sample(unused, _NEW_FLOWS))
        return used[-_NEW_FLOWS:]

    calm, after_death = [], []
    with _traffic(bed, used) as steady:
        _await_all(bed, steady)
        for site in list(plane.sites) * rounds:
            bed.wait(plane.watch_each_other, timeout_s=5)
            calm.append(_serve(bed, fresh(site)))
            after_death.append(_serve(bed, fresh(site), partial(mishap, site)))
            if silent:
                plane.kill(site)
                plane.hide()
            plane.start(site)
            bed.await_masters()
    sent = sum(len(trace.sent) for trace in steady.traces)
    return calm, after_death, sent, sent - sum(len(trace.arrived) for trace in steady.traces)


def main() -> None:
    chosen, targets = options(__doc__, rounds=3, seconds=60), Targets()
    check_machine(also=["etcd", "nft"])
    cases: dict[str, list[float]] = {"all alive": []}
    for name, silent in (("their master is killed", False), ("its machine falls silent", True)):
        job = partial(importable(measure), rounds=chosen.rounds, silent=silent)
        calm, cases[name], sent, lost = _sandbox.call(job)
        cases["all alive"] += calm
        targets.at_most(f"new flows served after {name}, ms", 1000 * max(cases[name]), 1000)
        targets.at_most(f"probes of 40 other flows lost, of {sent}", lost, 0)
    print_table(
        (f"{_NEW_FLOWS} new flows on cost266", "times", "median s", "worst s"),
        ((name, len(x), round(median(x), 2), round(max(x), 2)) for name, x in cases.items()),
    )
    served, takeovers = _sandbox.call(partial(importable(overload), seconds=chosen.seconds))
    load = f"{chosen.seconds} s of overload, with {served} flows served"
    targets.at_most(f"takeovers in {load}", takeovers, 0)
    targets.finish()


if __name__ == "__main__":
    main()
