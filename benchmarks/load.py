"""Flow set-ups, memory and rerouting against simulated switches: `python -m benchmarks.load`."""

import contextlib
import random
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from statistics import median, quantiles

from benchmarks.common import Targets, options, resident_mb
from benchmarks.simulated import End, Pair, Simulation, controlled
from netmodel import Network, load_network
from signalbox._output import Cell, print_table

_OURS, _BARE = "controller_apps.fabric", "benchmarks.bare_app"
_WINDOW = 200
_CUTS = 5


@dataclass
class _Run:
    seconds: float
    rules: int
    latencies_ms: list[float]


@contextlib.contextmanager
def _network(
    network: Network, app: str, hosts_each: int, **settings: object
) -> Iterator[tuple[Simulation, int]]:
    """Yields once the controller knows every link and host."""
    simulation = Simulation(network, hosts_each)
    with controlled(simulation, app, {"limits": {"flows": 10**6}, **settings}) as (pid, log):
        if app == _OURS:
            found = f"{len(network.nodes)} switches, {len(network.links)} links, "
            simulation.run(lambda: found in log.read_text())
            for host in simulation.hosts:
                simulation.send_from_host(host + host)
            simulation.run(lambda: f"{found}{len(simulation.hosts)} hosts" in log.read_text())
        simulation.rest(1)
        yield simulation, pid


def _pairs(simulation: Simulation, count: int) -> list[Pair]:
    draw, hosts, pairs = random.Random(1), list(simulation.hosts), dict[Pair, None]()
    while len(pairs) < count:
        pairs[b"".join(draw.sample(hosts, 2))] = None
    return list(pairs)


def _set_up(simulation: Simulation, app: str, pairs: Sequence[Pair], window: int) -> _Run:
    """Keep `window` new flows waiting. Ours is done when the first packet is sent on."""
    waiting: dict[Pair, float] = {}
    left, latencies_ms = iter(pairs), []

    def start_one() -> None:
        if pair := next(left, None):
            waiting[pair] = time.perf_counter()
            simulation.send_from_host(pair)

    def done(pair: Pair) -> None:
        if pair in waiting:
            latencies_ms.append((time.perf_counter() - waiting.pop(pair)) * 1000)
            start_one()

    setattr(simulation, "on_frame" if app == _OURS else "on_rule", done)
    started, before = time.perf_counter(), simulation.rules_written
    for _ in range(window):
        start_one()
    simulation.run(lambda: not waiting)
    run = _Run(time.perf_counter() - started, simulation.rules_written - before, latencies_ms)
    assert app != _OURS or None not in simulation.ways(pairs)
    return run


def _reroute(simulation: Simulation, pairs: Sequence[Pair], affected: int) -> tuple[int, float]:
    """Cut the link with the nearest to `affected` flows. Return them, and the ms to mend all."""
    users: dict[End, list[Pair]] = defaultdict(list)
    for pair, way in zip(pairs, simulation.ways(pairs), strict=True):
        for end in way or ():
            far = end[0].beyond[end[1]]
            users[end if end[0].dpid < far[0].dpid else far].append(pair)
    spared = [e for e in users if min(len(e[0].beyond), len(e[0].beyond[e[1]][0].beyond)) > 2]
    link = min(spared, key=lambda end: abs(len(users[end]) - affected))
    broken = list(users[link])

    def all_mended() -> bool:
        while broken and simulation.way(broken[-1]) is not None:
            broken.pop()
        return not broken

    simulation.rest(1)
    started = time.perf_counter()
    simulation.cut(*link)
    simulation.run(all_mended)
    return len(users[link]), (time.perf_counter() - started) * 1000


def _rates(targets: Targets, flows: int) -> None:
    rows: list[Sequence[Cell]] = []
    for name, hosts_each in (("fattree:4", 8), ("sndlib/cost266", 4), ("grid:15x20", 1)):
        rates = {}
        for app in (_BARE, _OURS):
            with _network(load_network(name), app, hosts_each) as (simulation, _):
                pairs = _pairs(simulation, flows + 300)
                alone = _set_up(simulation, app, pairs[:300], 1)
                loaded = _set_up(simulation, app, pairs[300:], _WINDOW)
            rates[app] = loaded.rules / loaded.seconds
            speeds = (flows / loaded.seconds, rates[app])
            times = (median(loaded.latencies_ms), quantiles(loaded.latencies_ms, n=100)[-1])
            lone_ms = round(median(alone.latencies_ms), 1)
            label = "Signalbox" if app == _OURS else "bare"
            rows.append((name, label, *map(round, speeds), lone_ms, *map(round, times)))
        targets.at_least(f"rule rate on {name}, % of bare", 100 * rates[_OURS] / rates[_BARE], 50)
    loaded_ms = (f"{_WINDOW} at once: median ms", "99% ms")
    print_table(("network", "app", "flows/s", "rules/s", "alone: ms", *loaded_ms), rows)


def _scale(targets: Targets, flows: int) -> None:
    """The second row has ten times the flows of the first, and so has its cut."""
    rows, done = [], 0
    with _network(load_network("grid:15x20"), _OURS, 2) as (simulation, pid):
        pairs, idle_mb = _pairs(simulation, 10 * flows), resident_mb(pid)
        for total, sizes in ((flows, [300]), (10 * flows, [300, 3000])):
            run = _set_up(simulation, _OURS, pairs[done:total], _WINDOW)
            rate, done, megabytes = (total - done) / run.seconds, total, resident_mb(pid)
            for size in sizes:
                cuts = [_reroute(simulation, pairs[:total], size) for _ in range(_CUTS)]
                hit, ms = (median(column) for column in zip(*cuts, strict=True))
                rows.append((total, rate, megabytes, hit, ms))
    titles = ("flows on 300 switches", "flows/s", "MB", "flows hit by a cut", "ms")
    print_table(titles, (list(map(round, row)) for row in rows))
    (_, rate, megabytes, hit, ms), among_more, large = rows
    targets.at_most(f"memory with {flows} flows, MB", megabytes, 500)
    targets.at_most(
        "time to reroute as many flows among ten times more, ratio",
        (among_more[4] / among_more[3]) / (ms / hit),
        2,
    )
    targets.at_most(
        "for ten times the flows: memory, ratio", (large[2] - idle_mb) / (megabytes - idle_mb), 10
    )
    targets.at_most("for ten times the flows: time to set up, ratio", 10 * rate / large[1], 10)
    targets.at_most(
        "for ten times the flows: time to mend, ratio", 10 * (large[4] / large[3]) / (ms / hit), 10
    )


def main() -> None:
    flows, targets = options(__doc__, flows=10_000).flows, Targets()
    _rates(targets, flows)
    _scale(targets, flows)
    targets.finish()


if __name__ == "__main__":
    main()
