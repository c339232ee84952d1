"""The commands, and their exit statuses: 0 done, 1 infeasible or failed, 2 bad input."""

import io
import sys
from importlib.metadata import version
from typing import Annotated

import typer

from emulation import EmulationError
from netmodel import InputError
from signalbox._check import check
from signalbox._clock import loading_s
from signalbox._compare.command import compare
from signalbox._convert import convert
from signalbox._emulate import demo, emulate
from signalbox._live import status, trace
from signalbox._output import remark
from signalbox._plan_all import plan_everything
from signalbox._plan_chains import chains
from signalbox._plan_controllers import controllers
from signalbox._plan_protect import protect
from signalbox._plan_rates import rates
from signalbox._plan_robust import robust
from signalbox._plan_sensors import sensors
from signalbox._plan_upgrade import upgrade
from signalbox._proposals import proposals
from signalbox._report_command import report
from signalbox._route import route
from signalbox._show import show
from signalbox._simulate import simulate
from signalbox._whatif import TwoEnds, whatif
from solvers import Infeasible

app = typer.Typer(
    help="Plan a software-defined network, route its flows, and prove it on emulated switches.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    demo,
    emulate,
    compare,
    show,
    convert,
    route,
    simulate,
    report,
    status,
    trace,
    proposals,
    check,
):
    app.command()(command)
app.command(cls=TwoEnds)(whatif)
plan = typer.Typer(help="Decide what to upgrade, and where things go.", no_args_is_help=True)
plan.command("all")(plan_everything)
for planner in (upgrade, protect, controllers, robust, sensors, chains, rates):
    plan.command()(planner)
app.add_typer(plan, name="plan")
loading_s()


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


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a label may not fit the locale
    try:
        app(prog_name="signalbox")
    except (InputError, EmulationError) as error:
        remark(f"signalbox: {error}")
        sys.exit(2)
    except Infeasible as error:
        remark(f"signalbox: {error}")
        sys.exit(1)
