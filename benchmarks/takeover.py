"""New flows in the domain of a controller that has just died: `python -m benchmarks.takeover`."""

import random
import time
from functools import partial
from statistics import median

from benchmarks.common import Targets, importable, options
from emulation import _sandbox
from emulation._cluster import ClusterEntry, read_cluster
from emulation._machine import check_machine
from emulation._testbed import Testbed
from emulation._traffic import Traffic
from netmodel import Plan, load_network, random_flows
from netmodel._controller_types import ControllerType
from signalbox._output import print_table
from solvers.controllers import plan_controllers

_TYPES = (ControllerType("Ryu", 60, 36, 0.1), ControllerType("os-ken", 60, 20, 0.5))
_NEW_FLOWS = 5

Pair = tuple[str, str]


def _traffic(bed: Testbed, pairs: list[Pair]) -> Traffic:
    for source, target in pairs:
        bed.hosts[source].know([bed.hosts[target]])
    return Traffic([(bed.hosts[a], bed.hosts[b]) for a, b in pairs], 0.05)


def _await_all(bed: Testbed, traffic: Traffic) -> None:
    bed.require(lambda: all(trace.arrived for trace in traffic.traces), "the flows to start")


def _serve(bed: Testbed, pairs: list[Pair], victim: str | None) -> float:
    """The seconds from the kill until the last of these new flows has had a packet arrive."""
    traffic, started = _traffic(bed, pairs), time.time()
    if victim:
        bed.controller.kill(victim)
    with traffic:
        _await_all(bed, traffic)
    return max(min(trace.arrived.values()) for trace in traffic.traces) - started


def measure(_: _sandbox.Notify, rounds: int) -> tuple[list[float], list[float], int, int]:
    """The times with all alive and after a kill, and the other flows' probes: sent, and lost."""
    network, draw = load_network("sndlib/cost266"), random.Random(1)
    placed = plan_controllers(network, types=_TYPES, rates=2, controllers=3)
    plan = Plan(network, controllers=placed)
    bed = Testbed(network, plan, cluster=read_cluster(ClusterEntry(etcd=3), network, plan))
    bed.start()
    bed.introduce_hosts()
    used = [(flow.source, flow.target) for flow in random_flows(network, 40, seed=1)]

    def fresh(site: str) -> list[Pair]:
        domain = [name for name, master in placed.mapping.items() if master == site]
        unused = [(a, b) for a in domain for b in bed.hosts if a != b and (a, b) not in used]
        used.extend(draw.sample(unused, _NEW_FLOWS))
        return used[-_NEW_FLOWS:]

    calm, after_kill = [], []
    with _traffic(bed, used) as steady:
        _await_all(bed, steady)
        for site in list(bed.controller.sites) * rounds:
            calm.append(_serve(bed, fresh(site), None))
            after_kill.append(_serve(bed, fresh(site), site))
            bed.controller.start(site)
            bed.await_masters()
    sent = sum(len(trace.sent) for trace in steady.traces)
    return calm, after_kill, sent, sent - sum(len(trace.arrived) for trace in steady.traces)


def main() -> None:
    rounds = options(__doc__, rounds=3).rounds
    check_machine()
    calm, after_kill, sent, lost = _sandbox.call(partial(importable(measure), rounds=rounds))
    cases = (("all alive", calm), ("their master is killed", after_kill))
    print_table(
        (f"{_NEW_FLOWS} new flows on cost266", "times", "median s", "worst s"),
        ((name, len(x), round(median(x), 2), round(max(x), 2)) for name, x in cases),
    )
    targets = Targets()
    targets.at_most("new flows served after a kill, s", max(after_kill), 5)
    targets.at_most(f"probes of 40 other flows lost, of {sent}", lost, 0)
    targets.finish()


if __name__ == "__main__":
    main()
