"""`signalbox simulate`."""

import csv
from collections.abc import Iterable, Sequence
from dataclasses import asdict
from pathlib import Path
from statistics import fmean
from typing import Annotated, Any

import typer

from netmodel import InputError
from netmodel.shared import check_writable
from signalbox import _options as options
from signalbox._output import print_json, print_table, progress, remark
from solvers import routing
from solvers.routing.shared import EXPERIMENTS, USUAL_METHODS

_PLOT_FORMATS = (".png", ".svg", ".pdf")


def simulate(
    spec: options.NetworkSpec,
    method: Annotated[
        list[str] | None,
        typer.Option(help="Repeat it, or separate by commas. Default: all but the exact ones."),
    ] = None,
    experiment: Annotated[
        list[str] | None, typer.Option(help="arrivals or failures. Default: both.")
    ] = None,
    runs: Annotated[int, typer.Option(help="Repeat with other flows and failures.")] = 1,
    rounds: Annotated[int, typer.Option(help="Rounds of arrivals and departures.")] = 10,
    arrivals: Annotated[int, typer.Option(help="New flows in each batch.")] = 40,
    departures: Annotated[int, typer.Option(help="Flows that leave before each round.")] = 10,
    standing: Annotated[int, typer.Option(help="Flows in place when links fail.")] = 200,
    endpoints: Annotated[str, typer.Option(help="Pattern for the nodes that have hosts.")] = "*",
    rule_ms: options.RuleMs = 250,
    max_hops: options.MaxHops = 15,
    disruptive: options.Disruptive = False,
    shared_capacity: options.Shared = False,
    capacity_mbps: options.Capacity = None,
    candidates: options.Candidates = 25,
    time_limit: options.TimeLimit = 60,
    solver: options.Solver = "HiGHS",
    seed: options.Seed = 0,
    encoding: options.Encoding = None,
    csv_file: Annotated[Path | None, typer.Option("--csv", help="Write every batch here.")] = None,
    plot: Annotated[Path | None, typer.Option(help="Draw to this .png, .svg or .pdf.")] = None,
    json: options.Json = False,
) -> None:
    """Compare the methods as flows come and go, and as 1% to 10% of links fail."""
    network = options.read_network(spec, capacity_mbps, encoding=encoding)
    if plot and plot.suffix.lower() not in _PLOT_FORMATS:
        raise InputError(f"{plot}: a plot's name should end in {', '.join(_PLOT_FORMATS)}")
    for path in filter(None, (csv_file, plot)):
        check_writable(path)
    samples, finished = _collect(
        routing.simulate(
            network,
            methods=_names(method) or USUAL_METHODS,
            experiments=_names(experiment) or EXPERIMENTS,
            runs=runs,
            rounds=rounds,
            arrivals=arrivals,
            departures=departures,
            standing=standing,
            endpoints=endpoints,
            seed=seed,
            rule_ms=rule_ms,
            max_hops=max_hops,
            disruptive=disruptive,
            shared_capacity=shared_capacity,
            candidates=candidates,
            time_limit_s=time_limit,
            solver=solver,
        )
    )
    rows = [{**asdict(sample), "total_ms": sample.total_ms} for sample in samples]
    if json:
        print_json({"summary": summarise(samples), "samples": rows})
    else:
        print_summary(samples)
    try:
        if csv_file and rows:
            _write_csv(csv_file, rows)
        if plot and rows:
            from signalbox._plot import plot_samples  # matplotlib is slow to import

            plot_samples(samples, network.name, plot)
    except OSError as error:
        raise InputError(
            f"cannot write {error.filename or 'the results'}: {error.strerror}"
        ) from None
    raise typer.Exit(0 if finished else 130)


def _names(given: list[str] | None) -> list[str]:
    return list(dict.fromkeys(name.strip() for text in given or () for name in text.split(",")))


def _collect(source: Iterable[routing.Sample]) -> tuple[list[routing.Sample], bool]:
    """Gather the samples, and say whether that is all of them: Ctrl-C keeps those so far."""
    samples, report = [], progress()
    try:
        for sample in source:
            samples.append(sample)
            if sample.step == 1:
                report(f"{sample.experiment}, run {sample.run}: {sample.method}")
    except KeyboardInterrupt:
        remark("interrupted; these are the results so far")
        return samples, False
    return samples, True


def summarise(samples: Sequence[routing.Sample]) -> list[dict[str, Any]]:
    """Means for each experiment and method. `saving` is the share of `shortest`'s total time."""
    groups: dict[tuple[str, str], list[routing.Sample]] = {}
    for sample in samples:
        groups.setdefault((sample.experiment, sample.method), []).append(sample)
    rows = []
    for (experiment, method), group in groups.items():
        figures = ("compute_ms", "update_ms", "total_ms", "mean_hops")
        means = {name: fmean(getattr(sample, name) for sample in group) for name in figures}
        baseline = groups.get((experiment, "shortest"), ())
        baseline_ms = fmean(s.total_ms for s in baseline) if len(baseline) == len(group) else 0
        rows.append(
            {
                "experiment": experiment,
                "method": method,
                **means,
                "refused": sum(s.refused for s in group) / max(1, sum(s.flows for s in group)),
                "saving": 1 - means["total_ms"] / baseline_ms if baseline_ms else None,
            }
        )
    return rows


def print_summary(samples: Sequence[routing.Sample]) -> None:
    rows = summarise(samples)
    for experiment in EXPERIMENTS:
        print_table(
            (experiment, "compute ms", "update ms", "total ms", "saved %", "hops", "refused %"),
            (
                (
                    row["method"],
                    *(round(row[name]) for name in ("compute_ms", "update_ms", "total_ms")),
                    None if row["saving"] is None else round(100 * row["saving"]),
                    round(row["mean_hops"], 1),
                    round(100 * row["refused"], 1),
                )
                for row in rows
                if row["experiment"] == experiment
            ),
        )


def _write_csv(path: Path, rows: Sequence[dict[str, Any]]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        for row in rows:
            writer.writerow({k: round(v, 3) if isinstance(v, float) else v for k, v in row.items()})
