"""A run's report, as tables for people."""

from collections import Counter, defaultdict
from collections.abc import Iterator

from rich.text import Text

import emulation
from emulation.shared import describe
from signalbox._output import Listing, print_table, say
from signalbox._proposals import list_proposals

_LINKS_SHOWN = 10
_STATUS_STYLES = {"recovered": "green", "down": "bold red", "end down": "dim", "cut off": "yellow"}


def print_report(report: emulation.Report) -> None:
    for _, headers, rows in listings(report):
        print_table(headers, rows)
    if report.flows:
        say(f"The flows were set up in {report.setup_ms:.0f} ms.")
    if report.controlled is not None:
        payoff = "" if report.payoff is None else f" The solver's payoff is {report.payoff}."
        say(f"{report.controlled} switches are still controlled.{payoff}")
    print_verdict(report)


def listings(report: emulation.Report) -> Iterator[Listing]:
    yield Listing(
        "Flows",
        (
            *("source", "target", "probes", "sent", "lost", "delay ms", "outage ms", "status"),
            *("path", "planned instead"),
        ),
        (
            (
                flow.source,
                flow.target,
                flow.match,
                flow.sent,
                flow.sent - flow.received,
                flow.delay_ms and round(flow.delay_ms, 1),
                round(flow.outage_ms),
                Text(flow.status, _STATUS_STYLES.get(flow.status, "")),
                *_paths(flow),
            )
            for flow in report.flows
        ),
    )
    yield Listing(
        "Events",
        ("at s", "event", "flows hit", "median ms", "worst ms"),
        (
            (
                event.at,
                describe(event.kind, event.nodes),
                len(event.outages_ms),
                round(event.median_outage_ms),
                round(event.worst_outage_ms),
            )
            for event in report.events
        ),
    )
    yield Listing(
        "Floods",
        ("flood from", "to", "Mbit/s", "sent", "received", "cut after ms"),
        ((f.source, f.target, f.rate_mbps, f.sent, f.received, f.cut_ms) for f in report.floods),
    )
    yield Listing(
        "Rates",
        ("source", "target", "match", "planned Mbit/s", "measured"),
        (
            (r.source, r.target, r.match, round(r.planned_mbps, 3), r.measured_mbps)
            for r in report.rates
        ),
    )
    yield from _traffic(report)
    yield list_proposals([vars(proposal) for proposal in report.proposals])


def _traffic(report: emulation.Report) -> Iterator[Listing]:
    matrices = defaultdict(list)
    for transfer in report.traffic:
        matrices[transfer.matrix, transfer.at].append(transfer)
    yield Listing(
        "Traffic",
        (
            *("traffic from", "to", "protocol", "at s", "asked Mbit/s", "MB"),
            *("got Mbit/s", "lost %", "completed in s"),
        ),
        (
            (
                *(x.source, x.target, x.protocol, x.at, x.rate_mbps, x.size_mb),
                *(x.throughput_mbps, x.loss_percent, x.completion_s),
            )
            for x in report.traffic
            if x.matrix is None
        ),
    )
    yield Listing(
        "Demand matrices",
        ("matrix", "at s", "demands", "asked Mbit/s", "got Mbit/s", "demands under 95%"),
        (
            (
                *(name, at, len(own)),
                round(sum(x.rate_mbps or 0.0 for x in own), 2),
                round(sum(x.throughput_mbps for x in own), 2),
                sum(x.throughput_mbps < 0.95 * (x.rate_mbps or 0.0) for x in own),
            )
            for (name, at), own in matrices.items()
            if name is not None
        ),
    )
    busiest = sorted(report.links, key=lambda link: -link.load_percent)[:_LINKS_SHOWN]
    yield Listing(
        "Links",
        ("busiest links from", "to", "capacity Mbit/s", "load Mbit/s", "load %", "peak %"),
        (
            (x.source, x.target, x.capacity_mbps, x.load_mbps, x.load_percent, x.peak_percent)
            for x in busiest
        ),
    )


def print_verdict(report: emulation.Report) -> None:
    for note in report.notes:
        say(note, "yellow")
    for failure in report.failures:
        say(failure, "red")
    statuses = Counter(flow.status for flow in report.flows).most_common()
    summary = ", ".join(f"{count} {status}" for status, count in statuses) or "no flows"
    say(
        *(
            (f"PASSED: {summary}", "bold green")
            if report.passed
            else (f"FAILED: {summary}", "bold red")
        )
    )


def _paths(flow: emulation.FlowReport) -> tuple[str | None, str | None]:
    """The path that was captured, and the planned one where that is another."""
    if not flow.path:
        return None, None
    through = f", through {' then '.join(flow.functions)}" if flow.functions else ""
    planned = flow.planned_path if flow.planned_path != flow.path else None
    return " > ".join(flow.path) + through, " > ".join(planned) if planned else None
