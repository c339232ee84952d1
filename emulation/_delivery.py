"""What became of a scenario's traffic, and how that is judged. Pure, like the rest of a report."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

from emulation._report import LinkReport, Report, TransferReport
from emulation._scenario import Expectations, Scenario
from emulation._timeline import Timeline
from emulation._transfers import Transfer

# Below these shares, lost or late frames change no figure that matters.
_DROPPED, _LATE = 0.005, 0.02
_BUSY = 0.8
_SETTLED_S = 1.0  # TCP's slow start is no fault of the machine's
_FULL_PERCENT = 90
_LEAST_SCALED_MBPS = 0.5


@dataclass
class Delivery:
    """Of one transfer, at the scale of the run. UDP's bytes are whole frames, and TCP's its data.

    It sent for `seconds`, and `frames_late` left late or never. Times count from its start.
    """

    sent_bytes: float = 0
    received_bytes: float = 0
    seconds: float = 0.0
    completion_s: float | None = None
    frames: int = 0
    frames_received: int = 0
    frames_late: int = 0
    arrivals_s: list[float] = field(default_factory=list)


@dataclass(frozen=True)
class Strain:
    """How the machine coped. `dropped` frames were lost before a switch or a relay could read them.

    `busiest` names what was busy for longest, `busy_s`: a process, or the machine's cores.
    """

    dropped: int = 0
    busiest: str = ""
    busy_s: float = 0.0


def judge_traffic(
    report: Report,
    scenario: Scenario,
    deliveries: Sequence[Delivery],
    connected: Sequence[bool],
    strain: Strain,
) -> Report:
    """`connected` says for each transfer whether the network has a path for it at the end."""
    assert report.timeline
    pairs = list(zip(scenario.traffic, deliveries, strict=True))
    traffic = tuple(_transfer(*pair, scenario.scale) for pair in pairs)
    spans = _merged([(x.at, x.at + delivery.seconds) for x, delivery in pairs])
    links = tuple(_links(report.timeline, spans))
    failures = list(report.failures)
    for transfer, has_path in zip(traffic, connected, strict=True):
        failures += (f"{transfer.name} {x}" for x in _missed(transfer, scenario.expect, has_path))
    if (most := scenario.expect.max_load_percent) is not None:
        failures += (
            f"the link {x.source} > {x.target} was {x.load_percent:g}% loaded; "
            f"max_load_percent is {most:g}"
            for x in links
            if x.load_percent > most
        )
    seconds = sum(end - start for start, end in spans)
    limits = list(_machine_limits(deliveries, traffic, links, strain, seconds))
    notes = [*report.notes, *_scale_notes(scenario)]
    if limits:
        advice = f"try a `scale` below {scenario.scale:g}"
        notes.append(f"the machine was the limit, not the network: {'; '.join(limits)}; {advice}")
    return replace(
        report,
        passed=not failures,
        failures=tuple(failures),
        notes=tuple(notes),
        traffic=traffic,
        links=links,
        scale=scenario.scale,
        machine_limited=bool(limits),
    )


def _digits(value: float) -> float:
    return float(f"{value:.4g}")


def _transfer(transfer: Transfer, delivery: Delivery, scale: float) -> TransferReport:
    received_mb, done_s = delivery.received_bytes / 1e6 / scale, delivery.completion_s
    lost = delivery.frames - delivery.frames_received
    return TransferReport(
        *transfer.flow.ends,
        protocol=transfer.protocol,
        at=transfer.at,
        seconds=round(delivery.seconds, 3),
        received_mb=_digits(received_mb),
        throughput_mbps=_digits(8 * received_mb / delivery.seconds) if delivery.seconds else 0.0,
        rate_mbps=transfer.rate_mbps,
        size_mb=transfer.size_mb,
        completion_s=None if done_s is None else round(done_s, 3),
        loss_percent=round(100 * lost / delivery.frames, 2) if delivery.frames else None,
        matrix=transfer.matrix,
    )


def _merged(spans: Sequence[tuple[float, float]]) -> list[tuple[float, float]]:
    merged: list[tuple[float, float]] = []
    for start, end in sorted(spans):
        if merged and start <= merged[-1][1]:
            start, end = merged[-1][0], max(end, merged.pop()[1])
        merged.append((start, end))
    return merged


def _links(timeline: Timeline, spans: Sequence[tuple[float, float]]) -> Iterator[LinkReport]:
    """Over the steps in which traffic ran throughout, or else over those that it touched."""
    step_s, count = timeline.step_s, max((len(x.forward_mbps) for x in timeline.loads), default=0)
    begins = [timeline.start_s + number * step_s for number in range(count)]
    within = [n for n, t in enumerate(begins) if any(a <= t <= b - step_s for a, b in spans)]
    steps = within or [n for n, t in enumerate(begins) if any(a - step_s < t < b for a, b in spans)]
    for load in timeline.loads if steps else ():
        link = timeline.network.links[load.link]
        ends = (link.source, link.target), (link.target, link.source)
        lanes = zip(ends, link.capacities_mbps, (load.forward_mbps, load.back_mbps), strict=True)
        for (source, target), capacity_mbps, lane in lanes:
            mean, most = sum(lane[n] for n in steps) / len(steps), max(lane[n] for n in steps)
            percents = (round(100 * mbps / capacity_mbps, 1) for mbps in (mean, most))
            yield LinkReport(source, target, capacity_mbps, _digits(mean), *percents)


def _missed(found: TransferReport, expect: Expectations, has_path: bool) -> Iterator[str]:
    least, longest_s = expect.min_throughput_mbps, expect.max_completion_s
    must_end = longest_s is not None or (has_path and found.protocol == "tcp")
    if found.size_mb and found.completion_s is None and must_end:
        yield f"delivered {found.received_mb:g} of {found.size_mb:g} MB in {found.seconds:g} s"
    elif has_path and found.seconds and not (found.received_mb or found.matrix):
        yield "delivered nothing although a path exists"
    if longest_s is not None and (found.completion_s or 0.0) > longest_s:
        yield f"took {found.completion_s:g} s; max_completion_s is {longest_s:g}"
    if least is not None and found.throughput_mbps < least:
        yield f"got {found.throughput_mbps:g} Mbit/s; min_throughput_mbps is {least:g}"
    if (most := expect.max_loss_percent) is not None and (found.loss_percent or 0.0) > most:
        yield f"lost {found.loss_percent:g}%; max_loss_percent is {most:g}"


def _machine_limits(
    deliveries: Sequence[Delivery],
    traffic: Sequence[TransferReport],
    links: Sequence[LinkReport],
    strain: Strain,
    seconds: float,
) -> Iterator[str]:
    frames = sum(x.frames or x.received_bytes / 1448 for x in deliveries)
    if strain.dropped > _DROPPED * frames:
        yield f"{strain.dropped} frames were dropped before they could be forwarded"
    if (late := sum(x.frames_late for x in deliveries)) > _LATE * frames:
        yield f"{late} frames were sent late or not at all"
    # A process that is never idle does no harm while every flow gets its rate, or a link is full.
    settled = (x for x in traffic if x.seconds >= _SETTLED_S and x.received_mb)
    wants_more = any(x.throughput_mbps < 0.9 * (x.rate_mbps or float("inf")) for x in settled)
    is_full = any(x.peak_percent >= _FULL_PERCENT for x in links)
    if wants_more and not is_full and strain.busy_s > _BUSY * seconds:
        yield f"no link was full, and {strain.busiest} was hardly ever idle"


def _scale_notes(scenario: Scenario) -> Iterator[str]:
    if (scale := scenario.scale) == 1:
        return
    yield (
        f"capacities, rates and sizes ran at a scale of {scale:g}; "
        "the figures are scaled back to the network's"
    )
    least = scale * min((min(x.capacities_mbps) for x in scenario.network.links), default=1e9)
    if least < _LEAST_SCALED_MBPS:
        yield f"the slowest link ran at {least:.3g} Mbit/s, so single frames and probes weigh much"
