"""Means over the seeds, with 95% confidence intervals by Student's t."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from statistics import fmean, stdev
from typing import Any

from signalbox._compare.runs import FIGURES, Run, label


@dataclass(frozen=True)
class Estimate:
    """The 95% confidence interval is `mean` plus or minus `margin`. One run gives no margin."""

    mean: float
    margin: float | None
    runs: int


@dataclass(frozen=True)
class Summary:
    """The runs of one combination of values. Both mappings go by the names of a `Run`'s figures.

    `differences` are from the first combination, taken seed by seed. Runs with one seed have the
    same flows, so this removes the spread that comes from the draw.
    """

    values: Mapping[str, Any]
    runs: int
    passed: int
    means: Mapping[str, Estimate]
    differences: Mapping[str, Estimate]


def summarise(runs: Sequence[Run]) -> tuple[Summary, ...]:
    """In the order of each combination's first run."""
    groups: dict[str, list[Run]] = {}
    for run in runs:
        groups.setdefault(label(run.values), []).append(run)
    first = next(iter(groups.values()), [])
    return tuple(_summary(group, [] if group is first else first) for group in groups.values())


def by_seed(runs: Sequence[Run], figure: str) -> dict[int, float]:
    return {run.seed: value for run in runs if (value := getattr(run, figure)) is not None}


def _summary(runs: Sequence[Run], baseline: Sequence[Run]) -> Summary:
    means, differences = {}, {}
    for figure in FIGURES:
        own, theirs = by_seed(runs, figure), by_seed(baseline, figure)
        if own:
            means[figure] = _estimate(list(own.values()))
        if paired := [value - theirs[seed] for seed, value in own.items() if seed in theirs]:
            differences[figure] = _estimate(paired)
    return Summary(runs[0].values, len(runs), sum(run.passed for run in runs), means, differences)


def _estimate(sample: Sequence[float]) -> Estimate:
    from scipy.special import stdtrit

    size, margin = len(sample), None
    if size > 1:
        margin = round(float(stdtrit(size - 1, 0.975)) * stdev(sample) / math.sqrt(size), 3)
    return Estimate(round(fmean(sample), 3), margin, size)
