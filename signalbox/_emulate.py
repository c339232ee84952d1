"""`signalbox demo` and `signalbox emulate`."""

from pathlib import Path
from typing import Annotated

import typer

import emulation
from emulation.shared import check_machine, needs
from netmodel import InputError
from netmodel.shared import AS_FOUND, HTTP_PORT, Reading
from signalbox._demo import closing_rows, full_demo_scenario
from signalbox._options import Json, Simulated, reads_network
from signalbox._output import print_json, print_table, progress, remark
from signalbox._run_tables import print_report, print_verdict

Cli = Annotated[bool, typer.Option("--cli", help="Open Mininet's prompt after the last event.")]
FlowSeed = Annotated[int | None, typer.Option(help="Draw other random flows.")]
Log = Annotated[Path | None, typer.Option(help="Append the controller's log to this file.")]
Watch = Annotated[
    bool, typer.Option("--watch", help="Serve the live page, and go on until Ctrl-C.")
]
PagePort = Annotated[int, typer.Option(help="The page's port on loopback; 0 takes a free one.")]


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
    _check_output(cli, json)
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
    simulated: Simulated = False,
    reading: Reading = AS_FOUND,
) -> None:
    """Play a scenario on Open vSwitch, and report each flow's loss and outage."""
    loaded = emulation.load_scenario(scenario, seed=seed, **vars(reading))
    _check_output(cli, json)
    if not simulated:
        try:
            check_machine(also=needs(loaded))
        except emulation.EmulationError as error:
            raise emulation.EmulationError(f"{error}. Or use --simulated") from None
        _emulate(loaded, cli, log, json, port if watch else None)
    elif cli or watch:
        raise InputError(f"{'--cli' if cli else '--watch'} needs the emulator, so not --simulated")
    else:
        from simulation import simulate

        _show(loaded, simulate(loaded, log=log, progress=progress()), json)


def _check_output(cli: bool, json: bool) -> None:
    if cli and json:
        raise InputError("--cli and --json both need standard output; choose one")


def _emulate(
    scenario: emulation.Scenario,
    cli: bool,
    log: Path | None,
    json: bool,
    port: int | None,
    restless: bool = False,
    closes: bool = False,
) -> None:
    report = emulation.emulate(
        scenario, cli=cli, log=log, progress=progress(), watch_port=port, restless=restless
    )
    _show(scenario, report, json, closes)


def _show(
    scenario: emulation.Scenario, report: emulation.Report, json: bool, closes: bool = False
) -> None:
    if json:
        print_json(report)
    elif closes:
        print_table(
            ("publication", "planned", "shown on the switches"), closing_rows(scenario, report)
        )
        print_verdict(report)
    else:
        print_report(report)
    raise typer.Exit(0 if report.passed else 1)
