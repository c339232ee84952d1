"""What happened when in a run. Pure, so the emulator and the simulated network share it."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, NamedTuple

from emulation._trace import Trace
from netmodel import Network

if TYPE_CHECKING:
    from emulation._scenario import Scenario

_MOST_ENTRIES = 20_000  # of outages, of paths and of rule changes
_MOST_LOADS = 200_000
_MOST_STEPS = 600
_SHORTEST_STEP_S = 0.25
_BURST_S = 0.01


@dataclass(frozen=True)
class PlayedEvent:
    """An event that was due `at` a time, and happened at `time_s`.

    `links` are positions in the network's links. `stranded` has the hosts whose switch is down
    afterwards.
    """

    time_s: float
    at: float
    kind: str
    nodes: tuple[str, ...]
    links: tuple[int, ...] = ()
    stranded: tuple[str, ...] = ()


@dataclass(frozen=True)
class Outage:
    """`flow` is a position in the report's flows."""

    flow: int
    time_s: float
    length_ms: float


@dataclass(frozen=True)
class RuleChanges:
    """A switch added, changed or removed `count` rules, within the timeline's `burst_s`."""

    switch: str
    time_s: float
    count: int


@dataclass(frozen=True)
class PathChange:
    """From `time_s` on, the probes of the report's flow at position `flow` passed these nodes."""

    flow: int
    time_s: float
    path: tuple[str, ...]


@dataclass(frozen=True)
class LinkLoad:
    """Mbit/s in each step, from the source of the link at position `link` to its target, and back.

    They compare with the capacities of the timeline's network, also if the run was scaled.
    """

    link: int
    forward_mbps: tuple[float, ...]
    back_mbps: tuple[float, ...]


@dataclass(frozen=True)
class Timeline:
    """A run in seconds on the scenario's clock, which starts once all flows carry packets.

    So `start_s`, when the first probes left, is negative. Step n of a load begins at
    `start_s + n * step_s`, and an idle link has no load. `ends` has the nodes at which each of the
    report's flows starts and ends, `legacy` those without OpenFlow, and `controllers` those where a
    controller stands. `notes` say what was left out for its size.
    """

    network: Network
    start_s: float
    end_s: float
    step_s: float
    burst_s: float = _BURST_S
    ends: tuple[tuple[str, str], ...] = ()
    legacy: tuple[str, ...] = ()
    controllers: tuple[str, ...] = ()
    events: tuple[PlayedEvent, ...] = ()
    outages: tuple[Outage, ...] = ()
    rule_changes: tuple[RuleChanges, ...] = ()
    paths: tuple[PathChange, ...] = ()
    loads: tuple[LinkLoad, ...] = ()
    notes: tuple[str, ...] = ()


class Happening(NamedTuple):
    """An event as it was played, at `time` on the probes' clock."""

    time: float
    at: float
    kind: str
    nodes: tuple[str, ...]
    stranded: frozenset[str]  # the hosts whose switch is down afterwards
    links: tuple[int, ...] = ()  # positions, if it was not every link between two `nodes`


@dataclass
class Observations:
    """What was seen of a network while its flows ran. Each entry begins with its time.

    `rule_changes` go on with the switch and a count. `paths` go on with a flow's position and the
    nodes that a probe passed; repeats do no harm. `sent_bytes` go on with two running totals for
    each of the network's links in turn: what its source has sent, and what its target has.
    """

    rule_changes: list[tuple[float, str, int]] = field(default_factory=list)
    paths: list[tuple[float, int, tuple[str, ...]]] = field(default_factory=list)
    sent_bytes: list[tuple[float, Sequence[float]]] = field(default_factory=list)


def build_timeline(
    scenario: "Scenario",
    traces: Sequence[Trace],
    happenings: Sequence[Happening],
    seen: Observations,
    start: float,
    end: float,
) -> Timeline:
    """All times are on the probes' clock, on which the scenario's began at `start`."""
    network, plan = scenario.network, scenario.plan
    first = min([start, *(trace.sent[0] for trace in traces if trace.sent)])
    steps = max(1, min(_MOST_STEPS, _MOST_LOADS // (2 * len(network.links) or 1)))
    step_s = _SHORTEST_STEP_S * max(1, math.ceil((end - first) / steps / _SHORTEST_STEP_S))
    outages = [
        Outage(number, _since(start, gap.start), round(gap.ms, 1))
        for number, (flow, trace) in enumerate(zip(scenario.flows, traces, strict=True))
        for gap in (() if flow.blocked else trace.gaps(start))
    ]
    outages.sort(key=lambda outage: -outage.length_ms)
    paths = _path_changes(seen.paths, start)
    burst_s, rule_changes = _bursts([x for x in seen.rule_changes if first <= x[0] <= end], start)
    cuts = (("outages", "longest", outages), ("changes of path", "first", paths))
    sdn = plan.switches if plan else None
    return Timeline(
        network=replace(network, demands=(), notes=(), read_as={}),
        start_s=_since(start, first),
        end_s=_since(start, end),
        step_s=step_s,
        burst_s=burst_s,
        ends=tuple((flow.source, flow.target) for flow in scenario.flows),
        legacy=tuple(x.id for x in network.nodes if sdn is not None and x.id not in sdn),
        controllers=scenario.sites,
        events=tuple(_played(happening, network, start) for happening in happenings),
        outages=tuple(sorted(outages[:_MOST_ENTRIES], key=lambda x: (x.time_s, x.flow))),
        rule_changes=rule_changes,
        paths=tuple(paths[:_MOST_ENTRIES]),
        loads=_loads(seen.sent_bytes, first, end, step_s),
        notes=tuple(
            f"of {len(found)} {what}, the {which} {_MOST_ENTRIES} are kept"
            for what, which, found in cuts
            if len(found) > _MOST_ENTRIES
        ),
    )


def _since(start: float, time: float) -> float:
    return round(time - start, 4)


def _played(happening: Happening, network: Network, start: float) -> PlayedEvent:
    time, at, kind, nodes, stranded, links = happening
    if kind.startswith("link") and not links:
        links = tuple(n for n, x in enumerate(network.links) if {x.source, x.target} == set(nodes))
    return PlayedEvent(_since(start, time), at, kind, nodes, links, tuple(sorted(stranded)))


def _path_changes(
    paths: Iterable[tuple[float, int, tuple[str, ...]]], start: float
) -> list[PathChange]:
    latest: dict[int, tuple[str, ...]] = {}
    changes = []
    for time, flow, path in sorted(paths):
        if latest.get(flow) != path:
            latest[flow] = path
            changes.append(PathChange(flow, _since(start, time), path))
    return changes


def _bursts(
    changes: Sequence[tuple[float, str, int]], start: float
) -> tuple[float, tuple[RuleChanges, ...]]:
    """Counted in the shortest intervals that leave few enough entries."""
    burst_s = _BURST_S
    while True:
        counts: Counter[tuple[int, str]] = Counter()
        for time, switch, count in changes:
            counts[math.floor((time - start) / burst_s), switch] += count
        if len(counts) <= _MOST_ENTRIES:
            return burst_s, tuple(
                RuleChanges(switch, round(number * burst_s, 4), count)
                for (number, switch), count in sorted(counts.items())
            )
        burst_s *= 2


def _loads(
    readings: Sequence[tuple[float, Sequence[float]]], first: float, end: float, step_s: float
) -> tuple[LinkLoad, ...]:
    import numpy as np

    if len(readings) < 2:
        return ()
    times = [time for time, _ in readings]
    edges = np.minimum(first + step_s * np.arange(max(1, round((end - first) / step_s)) + 1), end)
    rates = [
        np.diff(np.interp(edges, times, totals)) * 8e-6 / np.maximum(np.diff(edges), 1e-9)
        for totals in np.array([totals for _, totals in readings], dtype=float).T
    ]
    rounded = [tuple(float(f"{mbps:.3g}") for mbps in lane) for lane in rates]
    return tuple(
        LinkLoad(link, forward, back)
        for link, (forward, back) in enumerate(zip(rounded[::2], rounded[1::2], strict=True))
        if any(forward) or any(back)
    )
