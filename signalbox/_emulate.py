"""`signalbox demo` and `signalbox emulate`."""

from collections import Counter
from pathlib import Path
from typing import Annotated

import typer
from rich.text import Text

import emulation
from emulation.shared import describe
from netmodel import InputError
from netmodel.shared import AS_FOUND, HTTP_PORT, Reading
from signalbox._demo import closing_rows, full_demo_scenario
from signalbox._options import Json, reads_network
from signalbox._output import print_json, print_table, progress, remark, say
from signalbox._proposals import print_proposals

Cli = Annotated[bool, typer.Option("--cli", help="Open Mininet's prompt after the last event.")]
FlowSeed = Annotated[int | None, typer.Option(help="Draw other random flows.")]
Log = Annotated[Path | None, typer.Option(help="Append the controller's log to this file.")]
Watch = Annotated[
    bool, typer.Option("--watch", help="Serve the live page, and go on until Ctrl-C.")
]
PagePort = Annotated[int, typer.Option(help="The page's port on loopback; 0 takes a free one.")]

_STATUS_STYLES = {"recovered": "green", "down": "bold red", "end down": "dim", "cut off": "yellow"}


def demo(
    cli: Cli = False,
    seed: FlowSeed = None,
    log: Log = None,
    json: Json = False,
    watch: Watch = False,
    port: PagePort = HTTP_PORT,
    full: Annotated[
        bool, typer.Option("--full", help="Instead: plan, run, attack and replan a hybrid network.")
    ] = False,
) -> None:
    """Run 40 flows over a European backbone, cut its busiest link, then kill a switch."""
    page = port if watch else None
    if not full:
        _emulate(emulation.demo_scenario(seed=seed), cli, log, json, page, restless=True)
    elif seed is not None:
        raise InputError("--full draws no flows at random, so it takes no --seed")
    else:
        remark("Planning switches, controllers, sensors, chains and rates for sndlib/polska")
        _emulate(full_demo_scenario(), cli, log, json, page, closes=True)


@reads_network
def emulate(
    scenario: Annotated[
        str,
        typer.Argument(
            metavar="SCENARIO",
            help="A scenario, a plan, a network or a controller's URL.",
        ),
    ],
    cli: Cli = False,
    seed: FlowSeed = None,
    log: Log = None,
    json: Json = False,
    watch: Watch = False,
    port: PagePort = HTTP_PORT,
    reading: Reading = AS_FOUND,
) -> None:
    """Play a scenario on Open vSwitch, and report each flow's loss and outage."""
    loaded = emulation.load_scenario(scenario, seed=seed, **vars(reading))
    _emulate(loaded, cli, log, json, port if watch else None)


def _emulate(
    scenario: emulation.Scenario,
    cli: bool,
    log: Path | None,
    json: bool,
    port: int | None,
    restless: bool = False,
    closes: bool = False,
) -> None:
    if cli and json:
        raise InputError("--cli and --json both need standard output; choose one")
    report = emulation.emulate(
        scenario, cli=cli, log=log, progress=progress(), watch_port=port, restless=restless
    )
    if json:
        print_json(report)
    elif closes:
        print_table(
            ("publication", "planned", "shown on the switches"), closing_rows(scenario, report)
        )
        _print_verdict(report)
    else:
        _print_report(report)
    raise typer.Exit(0 if report.passed else 1)


def _print_report(report: emulation.Report) -> None:
    print_table(
        (
            *("source", "target", "probes", "sent", "lost", "outage ms", "status"),
            *("path", "planned instead"),
        ),
        (
            (
                flow.source,
                flow.target,
                flow.match,
                flow.sent,
                flow.sent - flow.received,
                round(flow.outage_ms),
                Text(flow.status, _STATUS_STYLES.get(flow.status, "")),
                *_paths(flow),
            )
            for flow in report.flows
        ),
    )
    print_table(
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
    print_table(
        ("flood from", "to", "Mbit/s", "sent", "received", "cut after ms"),
        ((f.source, f.target, f.rate_mbps, f.sent, f.received, f.cut_ms) for f in report.floods),
    )
    print_table(
        ("source", "target", "match", "planned Mbit/s", "measured"),
        (
            (r.source, r.target, r.match, round(r.planned_mbps, 3), r.measured_mbps)
            for r in report.rates
        ),
    )
    print_proposals([vars(proposal) for proposal in report.proposals])
    if report.flows:
        say(f"The flows were set up in {report.setup_ms:.0f} ms.")
    if report.controlled is not None:
        payoff = "" if report.payoff is None else f" The solver's payoff is {report.payoff}."
        say(f"{report.controlled} switches are still controlled.{payoff}")
    _print_verdict(report)


def _print_verdict(report: emulation.Report) -> None:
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
