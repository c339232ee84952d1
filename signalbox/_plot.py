"""Draw a simulation: times and loss by round or by share of failed links, and path lengths."""

from collections.abc import Sequence
from itertools import cycle
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from signalbox._simulate_summary import by_step, hops_of
from solvers.routing import Sample

_STEPS = {"arrivals": "Round", "failures": "Links failed (%)"}
# Each figure's label, and its factor.
_FIGURES = {
    "total_ms": ("Compute and update time (s)", 0.001),
    "update_ms": ("Update time (s)", 0.001),
    "loss": ("Demand without a path (%)", 100),
}


def plot_samples(samples: Sequence[Sample], title: str, path: Path) -> None:
    """A row of panels for each experiment."""
    experiments = list(dict.fromkeys(sample.experiment for sample in samples))
    methods = list(dict.fromkeys(sample.method for sample in samples))
    figure = Figure(figsize=(15, 1 + 3.3 * len(experiments)), layout="constrained")
    figure.suptitle(title, parse_math=False)
    panels = figure.subplots(len(experiments), len(_FIGURES) + 1, squeeze=False)
    for row, experiment in zip(panels, experiments, strict=True):
        own = [sample for sample in samples if sample.experiment == experiment]
        _curves(row[:-1], own, methods)
        lengths = [hops_of([s for s in own if s.method == method]) for method in methods]
        row[-1].boxplot(lengths, medianprops={"color": "black"}, flierprops={"markersize": 3})
        row[-1].set_xticks(range(1, len(methods) + 1), methods, rotation=30, ha="right")
        row[-1].set(ylabel="Hops of the new paths", ylim=(0, None))
    for axes in panels.flat:
        axes.grid(alpha=0.3)
        axes.spines[["top", "right"]].set_visible(False)
    legend = panels[0][0].get_legend_handles_labels()
    figure.legend(*legend, loc="outside lower center", ncols=len(methods), frameon=False)
    figure.savefig(path, dpi=130)


def _curves(panels: Sequence[Axes], samples: Sequence[Sample], methods: Sequence[str]) -> None:
    steps = sorted(by_step(samples), key=lambda row: row["step"])
    for axes, (key, (label, factor)) in zip(panels, _FIGURES.items(), strict=True):
        for method, marker in zip(methods, cycle("os^vDx+*p")):
            means = {row["step"]: row[key] * factor for row in steps if row["method"] == method}
            style = "--" if method.startswith("restricted") else "-"
            points = list(means), list(means.values())
            axes.plot(*points, style, marker=marker, markersize=4, label=method)
        axes.set(xlabel=_STEPS[samples[0].experiment], ylabel=label, ylim=(0, None))
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
