"""`signalbox report`."""

from pathlib import Path
from typing import Annotated

import typer

from netmodel import InputError, load_plan
from netmodel.shared import is_url, write_text
from signalbox._options import Json, PlanSpec
from signalbox._output import print_json, say
from signalbox._report import render_report


def report(
    plan: PlanSpec,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Default: the plan's name, with .html.")
    ] = None,
    json: Json = False,
) -> None:
    """Draw a plan on one HTML page that works offline."""
    page = render_report(load_plan(plan))
    output = output or Path("plan" if is_url(plan) else plan).with_suffix(".html")
    if output.exists() and not is_url(plan) and output.samefile(plan):
        raise InputError(f"{output}: that is the plan itself; name another file with -o")
    write_text(output, page)
    if json:
        print_json({"report": str(output)})
    else:
        say(f"wrote {output}")
