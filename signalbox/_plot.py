"""Draw a simulation: total time for each method, by round and by share of failed links."""

from collections.abc import Sequence
from itertools import cycle
from pathlib import Path
from statistics import fmean

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from solvers.routing import Sample

_STEPS = {"arrivals": "Round", "failures": "Links failed (%)"}


def plot_samples(samples: Sequence[Sample], title: str, path: Path) -> None:
    experiments = list(dict.fromkeys(sample.experiment for sample in samples))
    methods = list(dict.fromkeys(sample.method for sample in samples))
    figure = Figure(figsize=(2.5 + 4.5 * len(experiments), 4), layout="constrained")
    figure.suptitle(title, parse_math=False)
    panels = figure.subplots(1, len(experiments), squeeze=False)[0]
    for axes, experiment in zip(panels, experiments, strict=True):
        for method, marker in zip(methods, cycle("os^vDx+*p")):
            totals: dict[int, list[float]] = {}
            for sample in samples:
                if (sample.experiment, sample.method) == (experiment, method):
                    totals.setdefault(sample.step, []).append(sample.total_ms / 1000)
            style = "--" if method.startswith("restricted") else "-"
            means = [fmean(values) for values in totals.values()]
            axes.plot(list(totals), means, style, marker=marker, markersize=4, label=method)
        axes.set(xlabel=_STEPS[experiment], ylabel="Compute and update time (s)", ylim=(0, None))
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.grid(alpha=0.3)
        axes.spines[["top", "right"]].set_visible(False)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right center", frameon=False)
    figure.savefig(path, dpi=130)
