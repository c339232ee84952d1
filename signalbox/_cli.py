"""Arguments and exit statuses: 0 done, 1 infeasible or an expectation failed, 2 bad input."""

import sys
from importlib.metadata import version
from pathlib import Path
from typing import Annotated

import typer

import emulation
from netmodel import InputError, load_network, network_to_dict
from signalbox import _output

app = typer.Typer(
    help="Route flows for the least update time, and prove it on emulated switches.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

NetworkSpec = Annotated[
    str,
    typer.Argument(
        metavar="NETWORK", help="A file, a TopoHub key (sndlib/cost266) or a generator (ring:16)."
    ),
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object instead of tables.")]
Cli = Annotated[bool, typer.Option("--cli", help="Open Mininet's prompt after the last event.")]
FlowSeed = Annotated[int | None, typer.Option(help="Draw other random flows.")]
Log = Annotated[Path | None, typer.Option(help="Append the controller's log to this file.")]


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"signalbox {version('signalbox')}")
        raise typer.Exit


@app.callback()
def _options(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    pass


@app.command()
def demo(cli: Cli = False, seed: FlowSeed = None, log: Log = None, json: Json = False) -> None:
    """Run 40 flows over a European backbone, cut its busiest link, then kill a switch."""
    _emulate(emulation.demo_scenario(seed=seed), cli, log, json)


@app.command()
def emulate(
    scenario: Annotated[
        str,
        typer.Argument(metavar="SCENARIO", help="A scenario file, a TopoHub key or a generator."),
    ],
    cli: Cli = False,
    seed: FlowSeed = None,
    log: Log = None,
    json: Json = False,
) -> None:
    """Play a scenario on Open vSwitch, and report each flow's loss and outage."""
    _emulate(emulation.load_scenario(scenario, seed=seed), cli, log, json)


def _emulate(scenario: emulation.Scenario, cli: bool, log: Path | None, json: bool) -> None:
    if cli and json:
        raise InputError("--cli and --json both need standard output; choose one")
    report = emulation.emulate(scenario, cli=cli, log=log, progress=_output.progress())
    if json:
        _output.print_json(report)
    else:
        _output.print_report(report)
    raise typer.Exit(0 if report.passed else 1)


@app.command()
def show(spec: NetworkSpec, json: Json = False) -> None:
    """Print a network as Signalbox reads it."""
    network = load_network(spec)
    for note in network.notes:
        _output.remark(f"note: {note}")
    if json:
        _output.print_json(network_to_dict(network))
    else:
        _output.print_network(network)


def main() -> None:
    try:
        app(prog_name="signalbox")
    except (InputError, emulation.EmulationError) as error:
        _output.remark(f"signalbox: {error}")
        sys.exit(2)
