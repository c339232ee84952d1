"""`signalbox simulate`."""

from collections.abc import Iterable
from dataclasses import asdict
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import Annotated, Any

import typer

from netmodel import InputError
from netmodel.shared import AS_FOUND, Reading
from signalbox import _options as options
from signalbox._output import print_json, progress, remark
from signalbox._result_files import check_files, write_csv, writing
from signalbox._simulate_summary import by_step, print_shares, print_summary, summarise
from solvers import routing
from solvers.routing.shared import EXPERIMENTS, USUAL_METHODS

_FINEST_STEP = Decimal("0.01")


@options.reads_network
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
    failed: Annotated[
        str | None,
        typer.Option(help="Shares of links to fail: 1%,5%, or FROM:TO:STEP. Default: 1%:10%:1%."),
    ] = None,
    keep_candidates: Annotated[
        bool,
        typer.Option("--keep-candidates", help="Compute no new candidate paths after a failure."),
    ] = False,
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
    reading: Reading = AS_FOUND,
    csv_file: Annotated[Path | None, typer.Option("--csv", help="Write every batch here.")] = None,
    plot: Annotated[Path | None, typer.Option(help="Draw to this .png, .svg or .pdf.")] = None,
    json: options.Json = False,
) -> None:
    """Compare the methods as flows come and go, and as a share of the links fails."""
    network = options.read_network(spec, capacity_mbps, reading=reading)
    check_files(csv_file, plot)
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
            failed_percents=_percents("1:10" if failed is None else failed),
            intact=network if keep_candidates else None,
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
    rows = list(map(_row, samples))
    if json:
        print_json({"summary": summarise(samples), "steps": by_step(samples), "samples": rows})
    else:
        print_summary(samples)
        if failed:
            print_shares(samples)
    if csv_file and rows:
        write_csv(csv_file, rows)
    if plot and rows:
        from signalbox._plot import plot_samples  # matplotlib is slow to import

        with writing():
            plot_samples(samples, network.name, plot)
    raise typer.Exit(0 if finished else 130)


def _names(given: list[str] | None) -> list[str]:
    return list(dict.fromkeys(name.strip() for text in given or () for name in text.split(",")))


def _percents(text: str) -> list[float]:
    """Numbers and ranges, with commas between them. A range's step is 1 unless it is given."""
    percents = []
    for item in text.split(","):
        try:
            first, *rest = (Decimal(x.strip().removesuffix("%")) for x in item.split(":"))
            last, step = [*rest, Decimal(1)][:2] if rest else (first, Decimal(1))
            sound = len(rest) <= 2 and 0 <= first <= last <= 100 and _FINEST_STEP <= step <= 100
        except InvalidOperation:
            sound = False
        if not sound:
            raise InputError(
                "--failed should list shares from 0% to 100%, such as 1%,5% or FROM:TO:STEP, "
                f'not "{item.strip()}"'
            )
        percents += [first + n * step for n in range(int((last - first) / step) + 1)]
    return [int(x) if x == int(x) else float(x) for x in dict.fromkeys(percents)]


def _row(sample: routing.Sample) -> dict[str, Any]:
    """Columns that came later stand last, so that each of the others keeps its place."""
    row = asdict(sample)
    del row["paths_by_hops"]
    later = {key: row.pop(key) for key in ("standing", "broken")}
    return {**row, "total_ms": sample.total_ms, **later, "loss": sample.loss}


def _collect(source: Iterable[routing.Sample]) -> tuple[list[routing.Sample], bool]:
    """Gather the samples, and say whether that is all of them: Ctrl-C keeps those so far."""
    samples, report, shown = [], progress(), ""
    try:
        for sample in source:
            samples.append(sample)
            if (text := f"{sample.experiment}, run {sample.run}: {sample.method}") != shown:
                report(shown := text)
    except KeyboardInterrupt:
        remark("interrupted; these are the results so far")
        return samples, False
    return samples, True
