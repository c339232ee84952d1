"""How soon the planning apps mend a plan, on Open vSwitch: `python -m benchmarks.replanning`."""

import json
import os
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from statistics import median
from threading import Event, Thread
from typing import Any, NamedTuple

import requests

from benchmarks.common import Targets, importable, options
from emulation import _sandbox
from emulation._bed import Way
from emulation._capture import ways
from emulation._cluster import ClusterEntry, read_cluster
from emulation._controller import FABRIC
from emulation._events import FloodSpec
from emulation._flood import Flood
from emulation._instruments import sender
from emulation._machine import check_machine
from emulation._nodes import FunctionHost, Host
from emulation._probes import promises_of
from emulation._rates import measure
from emulation._replanning import plan_in_force, proposals
from emulation._report import FloodReport, RateReport
from emulation._testbed import Testbed
from emulation._trace import Trace
from emulation._traffic import Traffic
from netmodel import Chain, Flow, Function, Goals, Link, Network, Node, Plan, Services, load_network
from solvers.plan import evaluate, plan_all

_APPLY = {"apply": True}
_LINKS = "a-b b-c a-c c-d d-e e-f f-a d-g g-h h-e"
_LIMIT_MBPS = 2
_PROBE_MS = 2
MEMBER_CAPACITY = 200
_ETH_P_ALL, _SO_RCVBUFFORCE = 3, 33
# An app whose planner keeps a core busy for 30 s, if a file tells it to.
_SLOW_PLANNER = """
import logging, os, time

def ponder(survey, **_):
    deadline = time.monotonic() + 30 * os.path.exists("ponder")
    logging.warning("the planner is asked")
    while time.monotonic() < deadline:
        pass
"""
_SLOW_APP = """
from controller_apps.northbound import PlanningApp
from netmodel import Goal
from slow_planner import ponder

class Slow(PlanningApp):
    planners = {"slow": ponder}

    def goal(self, planner):
        return Goal(planner, time_limit_s=60)
"""


class Mended(NamedTuple):
    """`seconds` run from a failure until the controller had applied the `proposal`."""

    seconds: float
    proposal: dict[str, Any]
    plan: Plan


class Lone(NamedTuple):
    """`bypassed` counts the probes that arrived beyond those which a function passed."""

    function: Mended
    chain_way: Way
    bypassed: int
    link: Mended
    rates: list[RateReport]
    sensor: Mended
    flood: FloodReport
    applied: int


class Remapped(NamedTuple):
    """`loads` are each member's packet-ins a second, before and after."""

    mended: Mended
    loads: tuple[dict[str, float], dict[str, float]]
    moved: int
    sent: int
    lost: int


def _network() -> Network:
    links = tuple(Link(pair[0], pair[2], 10, 1) for pair in _LINKS.split())
    return Network(tuple(map(Node, "abcdefgh")), links, name="eight")


def _plan() -> Plan:
    chain = Chain("f", "d", ("firewall",), 2, max_latency_ms=4)
    goals: dict[str, Any] = {
        "sensors": {"targets": ["h"], "count": 1, "sites": ["g"]},
        "chains": {"services": Services((Function("firewall", ("e", "c")),), (chain,))},
        "rates": {"flows": [Flow("a", "b"), Flow("a", "c")]},
    }
    return plan_all(Goals(_network(), goals))


@contextmanager
def _flowing(bed: Testbed, pairs: list[tuple[str, str]], every_s: float) -> Iterator[list[Trace]]:
    for source, target in pairs:
        bed.hosts[source].know([bed.hosts[target]])
    with Traffic([(bed.hosts[a], bed.hosts[b]) for a, b in pairs], every_s) as traffic:
        _await_flows(bed, traffic.traces)
        yield traffic.traces


def _await_flows(bed: Testbed, traces: list[Trace]) -> None:
    now = time.time()
    bed.require(lambda: all(trace.flows_since(now) for trace in traces), "the flows")


def _mend(bed: Testbed, planner: str, failure: Callable[[], object]) -> Mended:
    def applied() -> list[dict[str, Any]]:
        return [x for x in proposals(bed) if x["applied"] and x["planner"] == planner]

    before, started = len(applied()), time.time()
    failure()
    bed.require(lambda: len(applied()) > before, f"the {planner} app to act")
    seconds, plan = time.time() - started, plan_in_force(bed)
    assert plan and not [x for x in evaluate(plan).findings if x.section == planner]
    bed.plan = plan
    return Mended(seconds, applied()[-1], plan)


def lone(_: _sandbox.Notify) -> Lone:
    """One controller with three apps loses a function, then a link, then its sensor's switch."""
    bed = Testbed((plan := _plan()).network, plan)
    goals = {"sensors": _APPLY, "chains": _APPLY, "rates": _APPLY}
    bed.start({"replan": goals, "floods": {"limit_mbps": _LIMIT_MBPS}, "rule_ms": 1})
    bed.introduce_hosts()
    assert plan.chains
    functions, node = bed.appliances.functions, plan.chains.chains[0].functions[0].node or ""
    with _flowing(bed, [("a", "b"), ("a", "c"), ("c", "h")], 0.02):
        with _tap(functions["firewall", "c"]) as one, _tap(functions["firewall", "e"]) as two:
            with _flowing(bed, [("f", "d")], 0.02) as [chained]:
                function = _mend(
                    bed, "chains", partial(functions["firewall", node].set_working, False)
                )
                _await_flows(bed, [chained])
            bypassed = max(0, len(chained.arrived) - _passed(one) - _passed(two))
        way = ways(bed, [("f", "d")])["f", "d"]
        bed.require(lambda: not (plan_in_force(bed) or plan).stale, "the rates to make room")
        link = _mend(bed, "rates", partial(bed.link_down, bed.between("a", "b")[0]))
        rates = measure(link.plan, sender(bed), promises_of(link.plan))[0]
        sensor = _mend(bed, "sensors", partial(bed.switch_down, "g"))
        bed.hosts["b"].know([bed.hosts["h"]])
        spec = FloodSpec(source="b", target="h", rate_mbps=4, seconds=4)
        flood = Flood(spec, sender(bed), _LIMIT_MBPS).finish()
    applied = sum(x["applied"] for x in proposals(bed))
    return Lone(function, way, bypassed, link, rates, sensor, flood, applied)


def _tap(function: FunctionHost) -> socket.socket:
    tap = function.socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(_ETH_P_ALL))
    tap.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, 2**24)
    tap.setblocking(False)
    return tap


def _passed(tap: socket.socket) -> int:
    """The IPv4 packets that have left its function."""
    count = 0
    with suppress(BlockingIOError):
        while True:
            _, ethertype, kind, *_ = tap.recvfrom(1)[1]
            count += (ethertype, kind) == (0x0800, socket.PACKET_OUTGOING)
    return count


def cluster(_: _sandbox.Notify) -> Remapped:
    """Two switches in one domain of three begin to send more packet-ins than a member takes."""
    network, sites = load_network("ring:9"), ("s1", "s4", "s7")
    spec = read_cluster(ClusterEntry(controllers=sites), network, None)
    bed, stop = Testbed(network, cluster=spec), Event()
    goal = {"member_capacity": MEMBER_CAPACITY, "hold_s": 2, **_APPLY}
    bed.start({"replan": {"controllers": goal}, "rule_ms": 1})
    bed.introduce_hosts()
    bed.require(lambda: any(x["applied"] for x in proposals(bed)), "the first placement")
    bed.plan = first = plan_in_force(bed)
    assert first and first.placement
    bed.await_masters()
    domain = [x for x, master in first.placement.mapping.items() if master == "s4"][:2]
    pairs = [(domain[0], domain[1]), (domain[1], "s8"), ("s9", domain[0]), ("s1", "s6")]
    knock = partial(_knock, [bed.hosts[x] for x in domain], 0.65 * MEMBER_CAPACITY, stop)
    with _flowing(bed, pairs, 0.01) as traces:
        before: dict[str, float] = {}

        def overload() -> None:
            Thread(target=knock, daemon=True).start()
            before.update(_packet_ins(bed))

        mended = _mend(bed, "controllers", overload)
        bed.await_masters()
        after = _packet_ins(bed)
        _await_flows(bed, traces)
        stop.set()
    assert mended.plan.placement
    moved = len(mended.plan.placement.mapping.items() - first.placement.mapping.items())
    sent, arrived = sum(len(x.sent) for x in traces), sum(len(x.arrived) for x in traces)
    return Remapped(mended, (before, after), moved, sent, sent - arrived)


def _knock(hosts: list[Host], per_s: float, stop: Event) -> None:
    """Each sends the other ARP replies, which pass through the controller."""
    senders = []
    for host, other in zip(hosts, reversed(hosts), strict=True):
        own, far = (bytes.fromhex(x.mac.replace(":", "")) for x in (host, other))
        addresses = own + socket.inet_aton(host.ip) + far + socket.inet_aton(other.ip)
        raw = host.socket(socket.AF_PACKET, socket.SOCK_RAW)
        raw.bind((host.defaultIntf().name, 0))
        senders.append((raw, far + own + bytes.fromhex("0806 0001 0800 06 04 0002") + addresses))
    started, sent = time.monotonic(), 0
    while not stop.wait(0.02):
        while sent < (time.monotonic() - started) * per_s:
            sent += 1
            for raw, frame in senders:
                raw.send(frame)


def _packet_ins(bed: Testbed, seconds: float = 2.0) -> dict[str, float]:
    """By each member's own count, which includes the probes of links."""

    def count(port: int) -> float:
        with requests.Session() as session:
            session.trust_env = False
            lines = session.get(f"http://127.0.0.1:{port}/metrics", timeout=10).text.splitlines()
        return next(float(x.split()[1]) for x in lines if x.startswith("signalbox_packet_ins_t"))

    ports = {name: x.http_port for name, x in bed.controller.sites.items()}
    first = {name: (count(port), time.monotonic()) for name, port in ports.items()}
    time.sleep(seconds)
    return {k: (count(ports[k]) - n) / (time.monotonic() - at) for k, (n, at) in first.items()}


def cuts(_: _sandbox.Notify, cases: Sequence[str]) -> dict[str, list[float]]:
    """The outages in ms of a flow whose link is cut while the machine is `idle`, or in a `solve`.

    The switches share this machine's cores, so as a baseline another program keeps one `busy`.
    """
    (_sandbox.SCRATCH / "slow_planner.py").write_text(_SLOW_PLANNER)
    (_sandbox.SCRATCH / "slow_app.py").write_text(_SLOW_APP)
    bed, wish = Testbed(load_network("ring:4")), _sandbox.SCRATCH / "ponder"
    bed.start({"rule_ms": 1, "hold_down_ms": 0}, arguments=(*FABRIC, "slow_app.py"))
    bed.introduce_hosts()
    outages: dict[str, list[float]] = {case: [] for case in cases}

    def await_log(words: str, action: Callable[[], None]) -> None:
        before = bed.controller.log.count(words)
        action()
        bed.require(lambda: bed.controller.log.count(words) > before, f'"{words}"')

    for case in cases:
        rival = subprocess.Popen([sys.executable, "-c", "while True: pass" * (case == "busy")])
        os.setpriority(os.PRIO_PROCESS, rival.pid, 10)
        await_log("the planner is asked", wish.touch if case == "solve" else lambda: None)
        wish.unlink(missing_ok=True)
        with _flowing(bed, [("s1", "s2")], _PROBE_MS / 1000) as [trace]:
            started = time.time()
            bed.link_down(cable := bed.between("s1", "s2")[0])
            _await_flows(bed, [trace])
        rival.kill()
        rival.wait()
        outages[case].append(max((gap.ms for gap in trace.gaps(started)), default=0.0))
        await_log("flows back to the paths", partial(bed.link_up, cable))
    return outages


def main() -> None:
    chosen, targets = options(__doc__, rounds=15), Targets()
    check_machine(also=["etcd"])
    found = _sandbox.call(importable(lone))
    worst = max(abs(x.measured_mbps / x.planned_mbps - 1) for x in found.rates)
    targets.at_most("a chain is planned through another instance, s", found.function.seconds, 5)
    targets.at_most("packets that bypassed the function", found.bypassed, 0)
    targets.at_most("new fair shares are in force after a cut, s", found.link.seconds, 5)
    targets.at_most("measured rates differ from them by, %", 100 * worst, 15)
    targets.at_most("a new sensor is in force, s", found.sensor.seconds, 5)
    targets.at_most("a later flood is cut, ms", found.flood.cut_ms or 1e9, 2000)
    remapped = _sandbox.call(importable(cluster))
    loads = json.dumps([{k: round(x) for k, x in loads.items()} for loads in remapped.loads])
    print(f"Switches were mapped again after {remapped.mended.seconds:.1f} s. Packet-ins: {loads}")
    busiest = max(remapped.loads[1].values())
    targets.at_most("packet-ins a second at the busiest member", busiest, MEMBER_CAPACITY)
    targets.at_most(f"probes lost meanwhile, of {remapped.sent}", remapped.lost, 0)
    job = partial(importable(cuts), cases=("idle", "busy", "solve") * chosen.rounds)
    idle, busy, solve = map(median, _sandbox.call(job).values())
    print(f"A cut's median outage is {idle:.1f} ms, and {busy:.1f} ms beside a busy program.")
    targets.at_most("a cut's median outage during a solve, ms", solve, round(busy + _PROBE_MS, 1))
    targets.finish()


if __name__ == "__main__":
    main()
