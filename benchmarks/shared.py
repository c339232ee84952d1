"""Rules, `pingall` and outages with shared forwarding: `python -m benchmarks.shared [CASE ...]`."""

import argparse
import random
import time
from collections.abc import Callable
from functools import partial
from itertools import permutations
from pathlib import Path
from statistics import median
from typing import Any

from benchmarks import load, peers
from benchmarks.common import Targets, importable, resident_mb
from benchmarks.simulated import Simulation, controlled
from emulation import _sandbox
from emulation._machine import check_machine
from netmodel import Link, Network, Node, load_network
from signalbox._output import print_table

_MODES = ("shared", "flows")
_FAUCET = "Faucet"
# Its stack comes up over several rounds of LLDP, and finds a cut in the same way.
_FAUCET_S = 30.0
_CUTS = 5
_PROBE_S = 0.004

# The busiest switch's rules, the seconds of `pingall`, its lost pings, and each cut's worst outage.
Result = tuple[int, float, int, list[float]]


def measure(
    _: object, network: Network, counts: dict[str, int], mode: str, manager: Path | None, cuts: int
) -> Result:
    from benchmarks.crowds import crowded, most_rules, ping_all

    bed = crowded(network, counts)
    hosts = [host for name, host in bed.hosts.items() if name.partition("/")[0] in counts]
    if manager:
        bed.start(arguments=peers.faucet_arguments(network, manager, counts))
        bed.wait(lambda: False, _FAUCET_S)
    else:
        bed.start({"forwarding": mode, "idle_timeout_s": 600})
    seconds, lost = ping_all(hosts)
    rules, draw, outages = most_rules(bed), random.Random(1), []
    for cable in draw.sample(bed.cables, cuts):
        near, far = bed.hosts[cable.link.source], bed.hosts[cable.link.target]
        others = draw.sample(hosts, 4)
        pairs = [(near, far), (far, near), *((x, y) for x in others for y in (near, far) if x != y)]
        outages.append(_outage(bed, cable, pairs, _FAUCET_S if manager else 1.5))
    return rules, seconds, lost, outages


def _outage(bed: Any, cable: Any, pairs: list[tuple[Any, Any]], wait_s: float) -> float:
    from emulation._traffic import Traffic

    with Traffic(pairs, _PROBE_S) as traffic:
        bed.wait(lambda: False, 1.5)
        start = time.time()
        bed.link_down(cable)
        bed.wait(lambda: False, wait_s)
    bed.link_up(cable)
    bed.wait(lambda: False, wait_s + 1)
    gaps = (gap for trace in traffic.traces for gap in trace.gaps(start))
    return max((gap.ms for gap in gaps if gap.end > start and gap.start < start + 0.1), default=0.0)


def _compare(
    network: Network, counts: dict[str, int], modes: tuple[str, ...], cuts: int
) -> dict[str, Result]:
    check_machine(also=["ping"])
    found = {}
    for mode in modes:
        manager = peers.install_faucet() if mode == _FAUCET else None
        count = min(cuts, 1) if manager else cuts
        found[mode] = _sandbox.call(
            partial(
                importable(measure),
                network=network,
                counts=counts,
                mode=mode,
                manager=manager,
                cuts=count,
            )
        )
    print_table(
        (network.name, "most rules", "pingall, s", "lost", "worst outage of each cut, ms"),
        (
            (mode, rules, round(seconds, 1), lost, " ".join(f"{ms:.0f}" for ms in outages))
            for mode, (rules, seconds, lost, outages) in found.items()
        ),
    )
    return found


def tree(targets: Targets) -> None:
    """As Mininet's `tree,2,6`: six leaves with six hosts each. The root's own host is silent."""
    leaves = [f"leaf{n}" for n in range(1, 7)]
    links = tuple(Link("root", leaf) for leaf in leaves)
    network = Network(tuple(map(Node, ["root", *leaves])), links, name="tree")
    found = _compare(network, dict.fromkeys(leaves, 5), (*_MODES, _FAUCET), cuts=0)
    targets.at_most("rules after `pingall` on the tree", found["shared"][0], found[_FAUCET][0] - 1)
    targets.at_most("`pingall` on the tree, s", found["shared"][1], round(found[_FAUCET][1], 1))
    targets.at_most("pings lost on the tree", found["shared"][2], 0)


def ring(targets: Targets) -> None:
    network = load_network("ring:6")
    counts = {node.id: 5 for node in network.nodes}
    found = _compare(network, counts, (*_MODES, _FAUCET), _CUTS)
    for mode, most_ms in zip(_MODES, (30, 60), strict=True):
        targets.at_most(f"outage on the ring, {mode}, median ms", median(found[mode][3]), most_ms)


def cost266(targets: Targets) -> None:
    """Its 21,756 flows are too many to emulate, so `flows` is counted on simulated switches."""
    network = load_network("sndlib/cost266")
    with load._network(network, load._OURS, 4) as (simulation, _):
        pairs = [b + a for a, b in permutations(simulation.hosts, 2)]
        load._set_up(simulation, load._OURS, pairs, load._WINDOW)
        print(
            f"flows: {max(len(x.rules) for x in simulation.switches)} rules on the busiest switch"
        )
    counts = {node.id: 3 for node in network.nodes}
    rules, _, lost, outages = _compare(network, counts, ("shared",), _CUTS)["shared"]
    targets.at_most("rules on cost266's busiest switch", rules, 300)
    targets.at_most("pings lost on cost266", lost, 0)
    targets.at_most("worst outage on cost266, ms", max(outages), 50)


def grid(targets: Targets) -> None:
    """From the start, each host sends to another once a second. Misses go to the controller."""
    simulation, draw = Simulation(load_network("grid:15x20"), 4), random.Random(1)
    hosts, sent = list(simulation.hosts), 0
    with controlled(simulation, load._OURS, {"forwarding": "shared"}) as (pid, log):
        started, looked = simulation.connected_at, 0.0

        def is_ready() -> bool:
            nonlocal sent, looked
            now = time.monotonic()
            while sent < (now - started) * len(hosts):
                pair = draw.choice(hosts) + hosts[sent % len(hosts)]
                if not simulation.shares(pair):
                    simulation.send_from_host(pair)
                sent += 1
            if is_due := now > looked + 0.2:
                looked = now
            return is_due and f"have rules for {len(hosts)} hosts" in log.read_text()

        simulation.run(is_ready)
        seconds, megabytes = time.monotonic() - started, resident_mb(pid)
    sources = (hosts[n] for n in range(0, len(hosts), 4))
    unserved = sum(not simulation.shares(target + source) for source in sources for target in hosts)
    rules = max(len(switch.destinations) for switch in simulation.switches)
    print_table(
        ("grid:15x20, hosts", "destinations on a switch", "s", "MB"),
        [(len(hosts), rules, round(seconds, 1), round(megabytes))],
    )
    targets.at_most("the grid is ready, s", seconds, 30)
    targets.at_most("memory for the grid, MB", megabytes, 500)
    targets.at_most("switches and hosts of the grid that no rules join", unserved, 0)


def main() -> None:
    cases: dict[str, Callable[[Targets], None]] = {
        x.__name__: x for x in (tree, ring, cost266, grid)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"default {' '.join(cases)}")
    chosen, targets = parser.parse_args().cases, Targets()
    for name in set(chosen) - set(cases):
        parser.error(f'no case "{name}"; choose from {", ".join(cases)}')
    for name in chosen or cases:
        cases[name](targets)
    targets.finish()


if __name__ == "__main__":
    main()
