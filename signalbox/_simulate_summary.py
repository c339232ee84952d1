"""The means of a simulation: for each method, and for each round or share of failed links."""

from collections.abc import Callable, Sequence
from statistics import fmean
from typing import Any

import numpy as np

from signalbox._output import print_table
from solvers.routing import Sample
from solvers.routing.shared import EXPERIMENTS

_Row = dict[str, Any]


def summarise(samples: Sequence[Sample]) -> list[_Row]:
    """Means for each experiment and method. `saving` is the share of `shortest`'s total time."""
    return _means(samples, lambda s: {"experiment": s.experiment})


def by_step(samples: Sequence[Sample]) -> list[_Row]:
    """The same for each step of an experiment, over the runs."""
    return _means(samples, lambda s: {"experiment": s.experiment, "step": s.step})


def hops_of(samples: Sequence[Sample]) -> list[int]:
    """The length of every new path."""
    return [n for s in samples for n, paths in enumerate(s.paths_by_hops) for _ in range(paths)]


def _means(samples: Sequence[Sample], label: Callable[[Sample], _Row]) -> list[_Row]:
    groups: dict[tuple[tuple[Any, ...], str], list[Sample]] = {}
    for sample in samples:
        groups.setdefault((tuple(label(sample).values()), sample.method), []).append(sample)
    rows = []
    for (key, method), group in groups.items():
        figures = ("compute_ms", "update_ms", "total_ms", "mean_hops", "loss")
        means = {name: fmean(getattr(sample, name) for sample in group) for name in figures}
        baseline = groups.get((key, "shortest"), ())
        baseline_ms = fmean(s.total_ms for s in baseline) if len(baseline) == len(group) else 0
        rows.append(
            {
                **label(group[0]),
                "method": method,
                **means,
                "refused": sum(s.refused for s in group) / max(1, sum(s.flows for s in group)),
                "saving": 1 - means["total_ms"] / baseline_ms if baseline_ms else None,
                "broken": sum(s.broken for s in group) / max(1, sum(s.standing for s in group)),
                "hop_quartiles": np.percentile(hops_of(group) or [0], (25, 50, 75)).tolist(),
            }
        )
    return rows


def print_summary(samples: Sequence[Sample]) -> None:
    rows = summarise(samples)
    for experiment in EXPERIMENTS:
        times = ("compute ms", "update ms", "total ms")
        print_table(
            (experiment, *times, "saved %", "hops", "refused %", "loss %"),
            (
                (
                    row["method"],
                    *(round(row[name]) for name in ("compute_ms", "update_ms", "total_ms")),
                    _percent(row["saving"], None),
                    round(row["mean_hops"], 1),
                    _percent(row["refused"], 1),
                    _percent(row["loss"], 1),
                )
                for row in rows
                if row["experiment"] == experiment
            ),
        )


def print_shares(samples: Sequence[Sample]) -> None:
    shares = [row for row in by_step(samples) if row["experiment"] == "failures"]
    print_table(
        ("links failed %", "method", "flows broken %", "total ms", "saved %", "loss %"),
        (
            (
                row["step"],
                row["method"],
                _percent(row["broken"], 1),
                round(row["total_ms"]),
                _percent(row["saving"], None),
                _percent(row["loss"], 1),
            )
            for row in sorted(shares, key=lambda row: row["step"])
        ),
    )


def _percent(share: float | None, digits: int | None) -> float | None:
    return None if share is None else round(100 * share, digits)
