"""`signalbox compare`."""

import json as json_text
import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer
import yaml

from netmodel import InputError
from netmodel.shared import AS_FOUND, Reading
from signalbox._compare import experiment
from signalbox._compare.experiment import ENGINES, Comparison
from signalbox._compare.runs import FIGURES, Run, label, spelled
from signalbox._compare.summary import Estimate, Summary
from signalbox._options import Json, Simulated, reads_network
from signalbox._output import print_json, print_table, progress, remark, say
from signalbox._result_files import check_files, write_csv, writing

_MOST_FAILURES = 10


@reads_network
def compare(
    scenario: Annotated[
        str, typer.Argument(metavar="SCENARIO", help="A scenario, a plan or a network.")
    ],
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=A,B",
            help="A key of the scenario and its values: controller.method=shortest,balanced. "
            "Repeat it for more keys.",
        ),
    ] = None,
    seeds: Annotated[int, typer.Option(help="Runs of each combination, with other flows.")] = 5,
    csv_file: Annotated[Path | None, typer.Option("--csv", help="Write a row per run.")] = None,
    plot: Annotated[Path | None, typer.Option(help="Draw the means: .png, .svg or .pdf.")] = None,
    simulated: Simulated = False,
    fresh: Annotated[bool, typer.Option("--fresh", help="Reuse no earlier run.")] = False,
    json: Json = False,
    reading: Reading = AS_FOUND,
) -> None:
    """Run a scenario with every combination of some values, and compare the results."""
    check_files(csv_file, plot)
    result = experiment.compare(
        scenario,
        _varied(vary or ()),
        seeds=seeds,
        simulated=simulated,
        fresh=fresh,
        progress=progress(),
        **vars(reading),
    )
    print_json(result) if json else _print_tables(result)
    if csv_file and result.runs:
        write_csv(csv_file, [_row(run, result.engine) for run in result.runs])
    if plot and any(summary.means for summary in result.summary):
        from signalbox._compare.plot import plot_comparison  # matplotlib is slow to import

        with writing():
            plot_comparison(result, Path(scenario).name, plot)
    if result.interrupted:
        remark("interrupted; the same command, without --fresh, goes on from here")
        raise typer.Exit(130)
    raise typer.Exit(0 if all(run.passed for run in result.runs) else 1)


def _varied(flags: Sequence[str]) -> dict[str, list[Any]]:
    """Values that are lists or mappings, or that hold a comma, are written as in YAML."""
    varied: dict[str, list[Any]] = {}
    for flag in flags:
        key, _, text = map(str.strip, flag.partition("="))
        values = [value.strip() for value in text.split(",")]
        if re.search(r"""(^|,)\s*[\[{"']""", text):
            try:
                values = yaml.load(f"[{text}]", yaml.BaseLoader)  # scalars stay text, as in a file
            except (yaml.YAMLError, RecursionError):
                values = []
        if not key or not values or "" in values:
            raise InputError(f'--vary should be like controller.method=a,b, not "{flag}"')
        if key in varied:
            raise InputError(f"--vary names {key} twice; give its values together")
        varied[key] = list(map(_typed, values))
    return varied


def _typed(value: Any) -> Any:
    """A number, `true` or `false`, where that spells the same text."""
    try:
        parsed = json_text.loads(value)
    except (TypeError, ValueError):
        return value
    return parsed if isinstance(parsed, int | float) and spelled(parsed) == value else value


def _row(run: Run, engine: str) -> dict[str, Any]:
    return {
        **{k: v if type(v) in (int, float) else spelled(v) for k, v in run.values.items()},
        "seed": run.seed,
        "passed": spelled(run.passed),
        **{figure: getattr(run, figure) for figure in FIGURES},
        "engine": engine,
        "problems": run.error or "; ".join(run.failures),
    }


def _print_tables(result: Comparison) -> None:
    if not result.summary:
        return
    first, *others = result.summary
    figures = result.figures
    headers = (*first.values, "passed", *(FIGURES[figure] for figure in figures))

    def row(summary: Summary, passed: str | None, found: Mapping[str, Estimate]) -> list[Any]:
        cells = (_interval(found.get(x), signed=passed is None) for x in figures)
        return [*map(spelled, summary.values.values()), passed, *cells]

    what = "Means with 95% confidence intervals" if first.runs > 1 else "Single runs"
    say(f"{what}, on {ENGINES[result.engine]}:")
    print_table(headers, (row(x, f"{x.passed} of {x.runs}", x.means) for x in result.summary))
    if others := [summary for summary in others if summary.differences]:
        say(f"Differences from {label(first.values)}, seed by seed (* if the interval excludes 0):")
        print_table(headers, (row(x, None, x.differences) for x in others))
    if result.reused:
        say(f"{result.reused} of the {len(result.runs)} runs were reused; --fresh runs them again.")
    for note in result.notes:
        say(note, "yellow")
    failed = [run for run in result.runs if not run.passed]
    for run in failed[:_MOST_FAILURES]:
        problem, *more = (run.error,) if run.error else run.failures
        rest = f", and {len(more)} more" if more else ""
        say(f"{label(run.values)} seed {run.seed}: {problem}{rest}".strip(), "red")
    if failed:
        say(f"FAILED: {len(failed)} of {len(result.runs)} runs", "bold red")


def _interval(estimate: Estimate | None, *, signed: bool) -> str | None:
    """With three digits of the larger of the mean and the margin."""
    if estimate is None:
        return None
    mean, margin = estimate.mean, estimate.margin
    size = max(abs(mean), margin or 0)
    digits = min(2, max(0, 2 - math.floor(math.log10(size)))) if size else 0
    text = f"{mean:{'+' * signed}.{digits}f}"
    if margin is None:
        return text
    return f"{text} ± {margin:.{digits}f}" + " *" * (signed and abs(mean) > margin)
