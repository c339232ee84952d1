"""One run of a comparison, and the figures that are taken from its report."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import Any

from emulation import Report

# Each figure of a `Run`, with its title in tables and plots.
FIGURES = {
    "setup_ms": "set-up time (ms)",
    "outage_ms": "longest outage (ms)",
    "lost": "probes lost",
    "delay_ms": "delay (ms)",
    "rule_changes": "rule changes",
    "throughput_mbps": "throughput (Mbit/s)",
    "completion_s": "completion time (s)",
    "load_percent": "highest link load (%)",
}


@dataclass(frozen=True)
class Run:
    """`values` has the value of each varied key. A run that broke down has only an `error`.

    `outage_ms` is the longest of any flow whose hosts' switches still run, and `lost` counts the
    probes of those flows. `delay_ms` is the mean of the flows' delays, and `rule_changes` counts
    those on all switches. With traffic, `throughput_mbps` and `completion_s` are means over its
    flows, and `load_percent` is that of the fullest link. A flow that never completes leaves the
    run without a `completion_s`.
    """

    values: Mapping[str, Any]
    seed: int
    setup_ms: float | None
    passed: bool
    outage_ms: float | None = None
    lost: int | None = None
    delay_ms: float | None = None
    rule_changes: int | None = None
    throughput_mbps: float | None = None
    completion_s: float | None = None
    load_percent: float | None = None
    failures: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    error: str | None = None


def measured(values: Mapping[str, Any], seed: int, report: Report) -> Run:
    flows = [flow for flow in report.flows if flow.status not in ("blocked", "end down")]
    times_s = [transfer.completion_s for transfer in report.traffic if transfer.size_mb]
    timeline = report.timeline
    return Run(
        values,
        seed,
        report.setup_ms,
        report.passed,
        outage_ms=max((flow.outage_ms for flow in flows), default=0.0),
        lost=sum(flow.sent - flow.received for flow in flows),
        delay_ms=_mean([flow.delay_ms for flow in report.flows]),
        rule_changes=sum(x.count for x in timeline.rule_changes) if timeline else None,
        throughput_mbps=_mean([transfer.throughput_mbps for transfer in report.traffic]),
        completion_s=None if None in times_s else _mean(times_s),
        load_percent=max((link.load_percent for link in report.links), default=None),
        failures=report.failures,
        notes=report.notes,
    )


def _mean(values: Sequence[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return round(fmean(known), 3) if known else None


def spelled(value: Any) -> str:
    """A value as `--vary` takes it."""
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key}: {spelled(x)}" for key, x in value.items()) + "}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(spelled, value))}]"
    return (
        str(value).lower() if isinstance(value, bool) else "null" if value is None else str(value)
    )


def label(values: Mapping[str, Any]) -> str:
    return " ".join(f"{key}={spelled(value)}" for key, value in values.items())
