"""The result of a scenario, and how it is judged."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import median
from typing import Literal

from emulation._probes import describe_flow
from emulation._record import Record
from emulation._scenario import Expectations, Scenario
from emulation._timeline import Happening, Timeline
from emulation._trace import Trace
from netmodel import Match

Status = Literal["ok", "recovered", "down", "end down", "cut off", "blocked"]


@dataclass(frozen=True)
class FlowReport:
    """`outage_ms` is the flow's longest outage, `setup_ms` the wait for its first probe.

    `delay_ms` is the median time that its probes took, one way. `source` and `target` are nodes, or
    hosts if the scenario names those.

    At the end a flow is `ok` (never interrupted), `recovered`, `down` although a path exists,
    `cut off` by a partition, or without the switch of one of its hosts (`end down`). One that
    should be `blocked` is so if no probe arrived.

    With a plan, `path` has the nodes that a last packet was captured at, and `functions` those that
    it passed, in order. Spanning tree or a failure may make that differ from `planned_path`.
    `match` is what the scenario says of its probes, and `chain` names the one that applies to them.
    """

    source: str
    target: str
    sent: int
    received: int
    duplicates: int
    outage_ms: float
    setup_ms: float | None
    status: Status
    path: tuple[str, ...] | None = None
    functions: tuple[str, ...] | None = None
    planned_path: tuple[str, ...] | None = None
    match: Match | None = None
    chain: str | None = None
    delay_ms: float | None = None

    @property
    def name(self) -> str:
        return describe_flow(self.source, self.target, self.match)


@dataclass(frozen=True)
class FloodReport:
    """`cut_ms` is the time until what arrived fell within the controller's limit, if it did."""

    source: str
    target: str
    rate_mbps: float
    sent: int
    received: int
    cut_ms: float | None


@dataclass(frozen=True)
class RateReport:
    """`measured_mbps` includes the Ethernet, IP and UDP headers that a meter counts."""

    source: str
    target: str
    planned_mbps: float
    measured_mbps: float
    match: Match | None = None


@dataclass(frozen=True)
class TransferReport:
    """A TCP or UDP flow of the scenario's traffic, which ran from `at` for `seconds`.

    `rate_mbps` and `size_mb` are what was asked of it, and `completion_s` is when all of that size
    had arrived. TCP counts its data, and UDP whole frames. Only UDP has a `loss_percent`.
    """

    source: str
    target: str
    protocol: str
    at: float
    seconds: float
    received_mb: float
    throughput_mbps: float
    rate_mbps: float | None = None
    size_mb: float | None = None
    completion_s: float | None = None
    loss_percent: float | None = None
    matrix: str | None = None

    @property
    def name(self) -> str:
        return f"{self.protocol.upper()} {self.source} > {self.target} at {self.at:g} s"


@dataclass(frozen=True)
class LinkReport:
    """One direction of a link while traffic ran: its mean load, and that of its busiest step."""

    source: str
    target: str
    capacity_mbps: float
    load_mbps: float
    load_percent: float
    peak_percent: float


@dataclass(frozen=True)
class ProposalReport:
    """What a planning app proposed, `at` a time on the scenario's clock. The rest is the API's."""

    id: int
    planner: str
    reason: str
    before: float
    after: float
    applied: bool
    at: float
    summary: str
    score: str
    rule_changes: int
    state: str
    advice: bool
    note: str | None


@dataclass(frozen=True)
class EventReport:
    """`outages_ms` has the longest outage of each flow that the event interrupted.

    Flows are left out if it was one of their own switches that went down.
    """

    at: float
    kind: str
    nodes: tuple[str, ...]
    outages_ms: tuple[float, ...]

    @property
    def median_outage_ms(self) -> float:
        return median(self.outages_ms or (0.0,))

    @property
    def worst_outage_ms(self) -> float:
        return max(self.outages_ms, default=0.0)


@dataclass(frozen=True)
class Report:
    """`setup_ms` is the time until every flow that ever arrived had done so.

    `controlled` counts the switches that still had a master at the end, if there was a cluster or
    an expectation. After an attack, `payoff` is the number that the solver expects. `notes` name
    the chains and rates that the run could not check. A result that an earlier release saved has
    no `record` and no `timeline`.

    With `traffic`, every capacity, rate and size ran multiplied by `scale`, and the figures here
    are scaled back. If they are `machine_limited`, a note says why.
    """

    passed: bool
    setup_ms: float
    failures: tuple[str, ...]
    flows: tuple[FlowReport, ...]
    events: tuple[EventReport, ...]
    floods: tuple[FloodReport, ...] = ()
    rates: tuple[RateReport, ...] = ()
    controlled: int | None = None
    payoff: int | None = None
    notes: tuple[str, ...] = ()
    proposals: tuple[ProposalReport, ...] = ()
    record: Record | None = None
    timeline: Timeline | None = None
    traffic: tuple[TransferReport, ...] = ()
    links: tuple[LinkReport, ...] = ()
    scale: float = 1.0
    machine_limited: bool = False


def describe(kind: str, nodes: Sequence[str]) -> str:
    """An event in words: `link down Berlin - Hamburg`."""
    joint = {
        "host_move": " to ",
        "flood": " to ",
        "function_down": " at ",
        "function_up": " at ",
    }.get(kind, " - " if kind.startswith("link") else ", ")
    return f"{kind.replace('_', ' ')} {joint.join(nodes)}".strip()


def judge(
    scenario: Scenario,
    traces: Sequence[Trace],
    happenings: Sequence[Happening],
    connected: Sequence[bool],
    start: float,
) -> Report:
    """`connected` says for each flow whether the network still has a path for it at the end.

    `start` is when all flows had been set up, and the scenario's clock began.
    """
    # The first probe that an event loses may have left just before it.
    times = [happening.time - 2 * scenario.probe_ms / 1000 for happening in happenings]
    outages: list[list[float]] = [[] for _ in happenings]
    flows, failures = [], []
    for flow, trace, has_path in zip(scenario.flows, traces, connected, strict=True):
        stranded = [not h.stranded.isdisjoint(flow.ends) for h in happenings]
        gaps = [] if flow.blocked else trace.gaps(start)
        by_event: dict[int, float] = {}
        for gap in gaps:
            event = bisect_right(times, gap.start) - 1
            if event < 0 or not stranded[event]:
                by_event[event] = max(by_event.get(event, 0.0), round(gap.ms, 1))
        for event, outage_ms in by_event.items():
            if event >= 0:
                outages[event].append(outage_ms)
        report = FlowReport(
            *flow.ends,
            sent=len(trace.sent),
            received=len(trace.arrived),
            duplicates=trace.duplicates,
            outage_ms=round(max((gap.ms for gap in gaps), default=0.0), 1),
            setup_ms=None if trace.setup_ms is None else round(trace.setup_ms, 1),
            status=_status(trace, has_path, end_down=any(stranded[-1:]), interrupted=bool(gaps)),
            match=flow.match,
            delay_ms=None if trace.delay_ms is None else round(trace.delay_ms, 2),
        )
        if flow.blocked:
            since = None if flow.blocked_from is None else start + flow.blocked_from
            passes = bool(trace.arrived) if since is None else trace.flows_since(since)
            flows.append(replace(report, status="ok" if passes else "blocked"))
            failures += [f"{report.name} is not blocked"] * passes
            if since is not None and not trace.arrived:
                failures.append(f"{report.name} never arrived, even before it was to be blocked")
            elif since is not None and trace.sent[-1] < since:
                failures.append(f"{report.name} ended before it was to be blocked")
            continue
        flows.append(report)
        blamed_ms = max(by_event.values(), default=0.0)
        failures += _failures(report, scenario.expect, blamed_ms, excused=any(stranded))
    events = tuple(
        EventReport(h.at, h.kind, h.nodes, tuple(sorted(found)))
        for h, found in zip(happenings, outages, strict=True)
    )
    setup_ms = max((flow.setup_ms or 0.0 for flow in flows), default=0.0)
    notes = scenario.delays.notes if scenario.delays else ()
    return Report(not failures, setup_ms, tuple(failures), tuple(flows), events, notes=notes)


def _status(trace: Trace, has_path: bool, *, end_down: bool, interrupted: bool) -> Status:
    if end_down:
        return "end down"
    if not has_path:
        return "cut off"
    if trace.newest < max(0, len(trace.sent) - 3):  # one of the last three probes must arrive
        return "down"
    return "recovered" if interrupted else "ok"


def _failures(flow: FlowReport, expect: Expectations, outage_ms: float, excused: bool) -> list[str]:
    found = []
    if flow.status == "down":
        found.append("is down although a path exists")
    if flow.duplicates:
        found.append(f"received {flow.duplicates} probes twice")
    if expect.max_outage_ms is not None and outage_ms > expect.max_outage_ms:
        found.append(f"was out for {outage_ms:g} ms; max_outage_ms is {expect.max_outage_ms:g}")
    if expect.max_delay_ms is not None and (flow.delay_ms or 0.0) > expect.max_delay_ms:
        found.append(f"took {flow.delay_ms:g} ms; max_delay_ms is {expect.max_delay_ms:g}")
    lost = flow.sent - flow.received
    if expect.max_lost is not None and lost > expect.max_lost and not excused:
        found.append(f"lost {lost} probes; max_lost is {expect.max_lost}")
    return [f"{flow.name} {problem}" for problem in found]
