"""`signalbox report`."""

from pathlib import Path
from typing import Annotated

import typer

from emulation import Report
from emulation.shared import is_result, read_result
from netmodel import InputError, Plan, load_plan
from netmodel.shared import (
    MAX_PLAN_MB,
    is_url,
    parse_document,
    read_plan,
    read_source,
    write_text,
)
from signalbox._options import Json
from signalbox._output import print_json, say
from signalbox._report import render_report


def report(
    plan: Annotated[
        str,
        typer.Argument(
            metavar="PLAN|RESULT",
            help="A plan, a controller's URL, or what `signalbox emulate --json` printed.",
        ),
    ],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Default: the input's name, with .html.")
    ] = None,
    json: Json = False,
) -> None:
    """Draw a plan, or replay a run, on one HTML page that works offline."""
    shown = _load(plan)
    output = output or Path("plan" if is_url(plan) else plan).with_suffix(".html")
    if output.exists() and not is_url(plan) and output.samefile(plan):
        kind = "plan" if isinstance(shown, Plan) else "result"
        raise InputError(f"{output}: that is the {kind} itself; name another file with -o")
    write_text(output, render_report(shown))
    if json:
        print_json({"report": str(output)})
    else:
        say(f"wrote {output}")


def _load(spec: str) -> Plan | Report:
    if is_url(spec):
        return load_plan(spec)
    document = parse_document(read_source(Path(spec), max_mb=MAX_PLAN_MB))
    return read_result(document) if is_result(document.data) else read_plan(document)
