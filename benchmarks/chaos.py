"""Random failures, repairs, congestion, bridges, bonds and plans: `python -m benchmarks.chaos`.

On Open vSwitch every host probes every other throughout. With `--controllers 1` the lone controller
is restarted. `--simulated N` plays N events on small simulated networks instead.
"""

import logging
import random
import re
import socket
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from importlib import import_module
from itertools import permutations
from statistics import median

import networkx as nx

from benchmarks.common import Targets, importable, options, resident_mb
from emulation import _sandbox
from emulation._cables import Cable
from emulation._cluster import ClusterSpec, Site
from emulation._equipment import make_bond, make_bridge, make_switch, slow_queue
from emulation._machine import check_machine
from emulation._testbed import Testbed
from emulation._traffic import Traffic
from netmodel import Flow, Network, Plan, load_network
from signalbox._output import print_table
from solvers.rates import plan_rates
from solvers.sensors import plan_sensors

_PATIENCE_S = 30.0
_IDLE_S = 5
_EPISODE = 100  # events on each simulated network
_FLOW_RULE = re.compile(r"dl_src=(\S+),dl_dst=(\S+) actions=(?:output:(\d+))?")

Pair = tuple[str, str]
Step = tuple[str, str, Callable[[], object]]  # its kind, what it hits, and how


@dataclass
class Outcome:
    """`faults` has a line for each event that the network did not get over, and each bad rule."""

    seconds: dict[str, list[float]] = field(default_factory=lambda: defaultdict(list))
    faults: list[str] = field(default_factory=list)
    duplicates: int = 0
    unattended_duplicates: int = 0  # from a bridge that came while a controller was paused
    megabytes: list[float] = field(default_factory=list)
    log: str = ""


def _failures(bed: Testbed, draw: random.Random) -> Iterator[list[Step]]:
    """The first controller is never killed, so that its memory can be followed."""
    working = [cable for cable in bed.cables if not (cable.cut or cable.silent)]
    running = [name for name, switch in bed.switches.items() if switch.running]
    free = [name for name in running if name not in bed.bonds.keys() | bed.bonds.values()]
    whole = [cable for cable in working if all(end.node.running for end in cable.interfaces)]
    yield [("link_down", _name(x), partial(bed.link_down, x)) for x in working]
    yield [("link_silent", _name(x), partial(bed.link_silent, x)) for x in whole]
    yield [("congestion", _name(x), partial(_congest, bed, x)) for x in whole]
    yield [("switch_down", name, partial(bed.switch_down, name)) for name in free]
    if not bed.bridges:
        yield [("bridge", name, partial(make_bridge, bed, name)) for name in free]
    if not bed.bonds:
        yield [
            ("bond", f"{a}+{b}", partial(make_bond, bed, a, b)) for a, b in permutations(free, 2)
        ]
    plane = bed.controller
    if not any(process.paused for process in plane.sites.values()):
        yield [("new_plan", "", partial(_replan, bed, draw))]
    if not bed.cluster:
        yield [("controller_restart", "", lambda: _restart(bed))]
    elif len(plane.running) > 1:
        live = [(name, x) for name, x in plane.sites.items() if x in plane.running]
        first = next(iter(plane.sites))
        yield [("controller_down", name, x.kill) for name, x in live if name != first]
        yield [("controller_pause", name, x.pause) for name, x in live]


def _name(cable: Cable) -> str:
    return f"{cable.link.source}-{cable.link.target}"


def _plan(network: Network, draw: random.Random) -> Plan:
    a, b, c, d = (node.id for node in draw.sample(network.nodes, 4))
    rates = plan_rates(network, [Flow(a, b, 50)], up_to_demand=True)
    return Plan(network, rates=rates, sensors=plan_sensors(network, [c], sources=[d], count=1))


def _replan(bed: Testbed, draw: random.Random) -> None:
    bed.require(bed.controller.is_listening, "the controllers to start")
    bed.apply_plan(_plan(bed.network, draw))


def _congest(bed: Testbed, cable: Cable) -> None:
    """Offer a link of 1 Mbit/s four times that for two seconds, which fills its queue."""
    source, target = bed.hosts[cable.link.source], bed.hosts[cable.link.target]
    slow_queue(cable, 1, 60)
    with source.bound_socket(0, False) as sender, target.bound_socket(0, False) as receiver:
        for _ in range(700):
            sender.sendto(bytes(1400), socket.MSG_DONTWAIT, receiver.getsockname())
            time.sleep(0.0028)
    for end in cable.interfaces:
        end.node.run("tc", "qdisc", "delete", "dev", end.name, "root")


def _restart(bed: Testbed) -> None:
    bed.controller.kill()
    bed.controller.start()


def _repairs(bed: Testbed) -> Iterator[Step]:
    for cable in bed.cables:
        if cable.cut or cable.silent:
            yield "link_up", _name(cable), partial(bed.link_up, cable)
    for name, switch in bed.switches.items():
        if name in bed.bridges:
            yield "bridge_gone", name, partial(make_switch, bed, name)
        elif not switch.running:
            yield "switch_up", name, partial(bed.switch_up, name)
    for name, process in bed.controller.sites.items():
        if process.paused:
            yield "controller_resume", name, partial(process.pause, False)
        elif not process.pid:
            yield "controller_up", name, process.start


def _draw(bed: Testbed, draw: random.Random) -> Step:
    """The more is broken, the likelier a repair; at most five things are broken at once."""
    repairs = list(_repairs(bed))
    if draw.random() < len(repairs) / 5:
        return draw.choice(repairs)
    return draw.choice(draw.choice([steps for steps in _failures(bed, draw) if steps]))


def _bad_rules(bed: Testbed) -> list[str]:
    """Follow each plain flow through the switches' own tables. It may have no other rule."""
    names = {host.mac: name for name, host in bed.hosts.items()}
    outputs: dict[Pair, dict[str, str]] = defaultdict(dict)
    for name, switch in bed.switches.items():
        dump = switch.ovs("ovs-ofctl", "-OOpenFlow13", "dump-flows", switch.name, "table=1")
        for source, target, port in _FLOW_RULE.findall(dump):
            outputs[names[source], names[target]][name] = port
    beyond = {}
    for cable in bed.cables:
        ends = list(zip((cable.link.source, cable.link.target), cable.interfaces, strict=True))
        for (near, interface), (far, _) in (ends, ends[::-1]):
            beyond[near, str(interface.node.ports[interface])] = far
    faults = []
    for source, target in (pair for pair in list(outputs) if bed.bonds.keys().isdisjoint(pair)):
        rules, here, port = outputs[source, target], source, None
        while (port := rules.pop(here, None)) and (here, port) in beyond:
            here = beyond[here, port]
        if (here, port) != (target, "1"):
            faults.append(f"{source} > {target} loops or ends at {here}")
    return faults + [
        f"{source} > {target} has a stale rule in {switch}"
        for (source, target), rules in outputs.items()
        for switch in rules
        if bed.bonds.keys().isdisjoint((source, target))
    ]


def _rules_of(bed: Testbed, pairs: list[Pair]) -> Iterator[str]:
    """As a clue to why they are silent."""
    for _, target in pairs:
        for name, switch in bed.switches.items():
            match = f"dl_dst={bed.hosts[target].mac}"
            dump = "ovs-ofctl", "-OOpenFlow13", "dump-flows", switch.name, match
            rules = switch.ovs(*dump).splitlines()[1:] if switch.running else ()
            yield from (f"{name}: {rule}" for rule in rules)


def _left_rules(bed: Testbed) -> list[str]:
    """Those of flows, in either table. No other rule matches both addresses."""
    return [
        f"{name} still has {rule.strip()}"
        for name, switch in bed.switches.items()
        for rule in switch.ovs("ovs-ofctl", "-OOpenFlow13", "dump-flows", switch.name).splitlines()
        if _FLOW_RULE.search(rule)
    ]


def run(notify: _sandbox.Notify, network: str, events: int, seed: int, controllers: int) -> Outcome:
    """For the sandbox. It stops at the first event after which a connected pair stays silent."""
    topology, draw, outcome = load_network(network), random.Random(seed), Outcome()
    frameworks = (Site(None, "ryu"), Site(None, "os-ken"))
    sites = {node.id: frameworks[n % 2] for n, node in enumerate(topology.nodes[:controllers])}
    bed = Testbed(
        topology, _plan(topology, draw), cluster=ClusterSpec(sites) if controllers > 1 else None
    )
    bed.start({"idle_timeout_s": _IDLE_S})
    for host in bed.hosts.values():
        host.know(other for other in bed.hosts.values() if other is not host)
    bed.introduce_hosts()
    pairs = list(permutations(bed.hosts, 2))
    traffic = Traffic([(bed.hosts[a], bed.hosts[b]) for a, b in pairs], 0.1)
    traces = dict(zip(pairs, traffic.traces, strict=True))
    seen = Counter[Pair]()  # the duplicates that have been told
    is_unattended = False

    def play(kind: str, subject: str, action: Callable[[], object]) -> None:
        nonlocal is_unattended
        is_paused = any(process.paused for process in bed.controller.sites.values())
        is_unattended = is_paused and (is_unattended or kind == "bridge")
        action()
        now, partitions = time.time(), nx.connected_components(bed.graph())
        # A bond that spans two partitions loses half of what it sends, and is reached from one.
        reached = ({x for x in nodes if bed.bonds.get(x, x) in nodes} for nodes in partitions)
        connected = [pair for nodes in reached for pair in permutations(sorted(nodes), 2)]

        def silent() -> list[Pair]:
            return [pair for pair in connected if not traces[pair].flows_since(now)]

        if not bed.wait(lambda: not silent(), _PATIENCE_S):
            outcome.faults += (f"after {kind} {subject}, {a} > {b} is silent" for a, b in silent())
            outcome.faults += _rules_of(bed, silent()[:1])
        outcome.seconds[kind].append(time.time() - now)
        twice = [f"{a} > {b}" for (a, b), x in traces.items() if x.duplicates > seen[a, b]]
        new = Counter({pair: x.duplicates - seen[pair] for pair, x in traces.items()})
        seen.update(new)
        outcome.unattended_duplicates += new.total() * is_unattended
        clock = time.strftime("%X", time.localtime(now))
        notify(f"{clock} {kind} {subject}" + f"; twice: {', '.join(twice)}" * bool(twice))
        if pid := next(iter(bed.controller.sites.values())).pid:
            outcome.megabytes.append(resident_mb(pid))

    def settle(faults: Callable[[Testbed], list[str]]) -> None:
        if not outcome.faults and not bed.wait(lambda: not faults(bed), _PATIENCE_S):
            outcome.faults += faults(bed)

    with traffic:
        play("start", "", lambda: None)
        for _ in range(events):
            if not outcome.faults:
                play(*_draw(bed, draw))
        for repair in [] if outcome.faults else list(_repairs(bed)):
            play(*repair)
        settle(_bad_rules)
    settle(_left_rules)  # now that they are idle, the flows must leave nothing behind
    outcome.duplicates = sum(trace.duplicates for trace in traffic.traces)
    outcome.duplicates -= outcome.unattended_duplicates
    outcome.log = bed.controller.log
    outcome.faults += ["a controller logged a traceback"] * ("Traceback" in outcome.log)
    return outcome


def _simulate(events: int, seed: int) -> None:
    """The random events and their checks are part of the tests."""
    episode = import_module("tests.controller_apps.chaos").Episode
    logging.disable(logging.CRITICAL)
    played, faults = Counter[str](), 0
    for number, start in enumerate(range(0, events, _EPISODE), start=seed):
        network = episode(number)
        try:
            network.play(min(_EPISODE, events - start))
        except AssertionError as error:
            faults += 1
            print(f"--seed {number}: {error}", flush=True)
        played += network.played
    print_table(("event", "times"), sorted(played.items()))
    targets = Targets()
    targets.at_least("events played", played.total(), events)
    targets.at_most("networks with a silent pair, a loop or a rule left", faults, 0)
    targets.finish()


def main() -> None:
    given = options(__doc__, events=200, seed=1, controllers=3, simulated=0)
    if events := vars(given).pop("simulated"):
        _simulate(events, given.seed)
        return
    check_machine()
    story: list[str] = []
    outcome = _sandbox.call(
        partial(importable(run), network="topozoo/Abilene", **vars(given)), on_notice=story.append
    )
    if outcome.faults or outcome.duplicates:
        print(outcome.log, *story, *outcome.faults, sep="\n")
    print_table(
        ("event", "times", "median s until all connected pairs talk", "worst s"),
        (
            (kind, len(seconds), round(median(seconds), 1), round(max(seconds), 1))
            for kind, seconds in sorted(outcome.seconds.items())
        ),
    )
    print(
        f"{outcome.unattended_duplicates} probes arrived twice through a bridge that took a "
        "switch's place while a controller was paused, and so could not withdraw its rules"
    )
    memory = outcome.megabytes
    half_way = memory[len(memory) // 2]
    print(
        f"memory, MB: {memory[0]:.1f} at first, {half_way:.1f} half-way, {memory[-1]:.1f} at last"
    )
    targets = Targets()
    played = Counter({kind: len(seconds) for kind, seconds in outcome.seconds.items()})
    targets.at_least("events played", played.total() - 1, given.events)
    targets.at_most("silent pairs, loops and stale rules", len(outcome.faults), 0)
    targets.at_most("probes that arrived twice", outcome.duplicates, 0)
    targets.at_most("growth of memory in the second half, MB", memory[-1] - half_way, 1)
    targets.finish()


if __name__ == "__main__":
    main()
