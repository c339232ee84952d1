"""Draw a comparison: a panel for each figure, with the runs, their mean and its interval."""

import math
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from signalbox._compare.experiment import ENGINES, Comparison
from signalbox._compare.runs import FIGURES, spelled
from signalbox._compare.summary import by_seed

_COLUMNS = 3
_LONGEST_NAME = 48


def plot_comparison(result: Comparison, title: str, path: Path) -> None:
    """A row for each combination, coloured by the value of the first key."""
    figures = result.figures
    rows = math.ceil(len(figures) / _COLUMNS)
    columns = math.ceil(len(figures) / rows)
    names = [_short(", ".join(map(spelled, x.values.values()))) for x in result.summary]
    width = 3.6 * columns + 0.09 * max(map(len, names)) + 0.6
    height = 0.8 + rows * min(1.0 + 0.42 * len(names), 40)
    figure = Figure(figsize=(max(width, 7), height), layout="constrained")
    figure.suptitle(
        f"{title} on {ENGINES[result.engine]}\n"
        "Bars are means, lines their 95% confidence intervals, and dots single runs",
        parse_math=False,
        fontsize=11,
    )
    panels = figure.subplots(rows, columns, squeeze=False, sharey=True)
    for axes, name in zip(panels.flat, figures, strict=False):
        _draw(axes, result, name)
    for axes in panels.flat[len(figures) :]:
        axes.remove()
    for axes in panels[:, 0]:
        axes.set_yticks(range(len(names)), names, parse_math=False)
        axes.set_ylim(len(names) - 0.4, -0.6)
    figure.supylabel(", ".join(result.summary[0].values), parse_math=False, fontsize=10)
    figure.savefig(path, dpi=130)


def _draw(axes: Axes, result: Comparison, figure: str) -> None:
    colours: dict[str, int] = {}
    for row, summary in enumerate(result.summary):
        first = spelled(next(iter(summary.values.values()), ""))
        colour = f"C{colours.setdefault(first, len(colours)) % 10}"
        if estimate := summary.means.get(figure):
            runs = [run for run in result.runs if run.values == summary.values]
            sample = list(by_seed(runs, figure).values())
            axes.barh(row, estimate.mean, 0.7, color=colour, alpha=0.35)
            axes.plot(sample, [row + 0.2] * len(sample), "o", color=colour, markersize=3.5)
            axes.errorbar(estimate.mean, row - 0.08, xerr=estimate.margin, color="k", capsize=3)
    title = FIGURES[figure]
    axes.set(xlabel=title[0].upper() + title[1:], xlim=(0, None), axisbelow=True)
    axes.grid(axis="x", alpha=0.3)
    axes.spines[["top", "right"]].set_visible(False)


def _short(name: str) -> str:
    return name if len(name) <= _LONGEST_NAME else f"{name[:23]}…{name[-24:]}"
