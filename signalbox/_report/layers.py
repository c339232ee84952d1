"""What each section of a plan adds to the page."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, NamedTuple

from netmodel import BudgetPoint, Controller, Plan, Protection, Upgrade
from signalbox._report.charts import Chart, Sample, chart
from signalbox._report.drawing import Drawing

_COLOURS = 10  # as many as page.css has


@dataclass(frozen=True)
class Mark:
    """What a layer says of one node. Labels of higher `rank` are shown first."""

    text: str
    rank: int
    kind: str = ""
    group: int | None = None


@dataclass(frozen=True)
class Layer:
    """`name` is that of the template, whose macros get this layer. `data` is theirs alone."""

    name: str
    title: str
    section: Upgrade | Protection
    marks: Mapping[str, Mark]
    charts: Sequence[Chart]
    data: Mapping[str, Any] = field(default_factory=dict)


def layers(plan: Plan, drawing: Drawing) -> list[Layer]:
    found = [
        plan.upgrade and _upgrade(plan.upgrade, drawing),
        plan.protect and _protect(plan.protect, drawing),
    ]
    return [layer for layer in found if layer]


class _Domain(NamedTuple):
    group: int
    colour: int
    controller: Controller
    members: list[str]
    outline: str


def _upgrade(upgrade: Upgrade, drawing: Drawing) -> Layer:
    domains, marks, sites = [], {}, {}
    # From west to east, so that neighbours get different colours.
    for group, c in enumerate(sorted(upgrade.controllers, key=lambda c: drawing.points[c.site])):
        members = [switch for switch, site in upgrade.mapping.items() if site == c.site]
        outline = drawing.outline([c.site, *members])
        domains.append(_Domain(group, group % _COLOURS, c, members, outline))
        for name in members:
            marks[name] = Mark(f"upgraded; controller at {c.site}", 1, "switch", group)
        text = f"controller of {len(members)} switches, {c.load:g} flows"
        sites[c.site] = Mark(text + "; upgraded" * (c.site in upgrade.mapping), 4, "site", group)

    one_percent = upgrade.switch_cost * len(drawing.points) / 100 or 1.0
    points: list[BudgetPoint | Upgrade] = [p for p in upgrade.sweep if p.budget != upgrade.budget]

    def curve(title: str, figure: str) -> Chart:
        samples = [
            Sample(p.budget / one_percent, getattr(p, figure), p.status == "optimal", p is upgrade)
            for p in [*points, upgrade]
        ]
        return chart(title, "Budget (% of the cost of all switches)", samples)

    figures = {"Flows under control": "flows", "Distance to controllers (km)": "distance_km"}
    charts = [curve(*figure) for figure in figures.items() if points]
    data = {"domains": domains}
    return Layer("upgrade", "Upgrades and controllers", upgrade, marks | sites, charts, data)


def _protect(protect: Protection, drawing: Drawing) -> Layer:
    firsts = protect.first_switches
    intercepted = Counter(filter(None, firsts))
    marks = {
        name: Mark(f"intercepts {intercepted[name]:,} flows", 2, "guard")
        for name in protect.switches
    }
    exposed = {
        arc
        for path, first in zip(protect.paths, firsts, strict=True)
        if path and first
        for arc in pairwise(path[: path.index(first) + 1])
    }
    count = len(protect.switches)
    samples = [
        Sample(point.switches, 100 * point.compromised_ratio, point.status == "optimal")
        for point in protect.curve
        if point.switches != count
    ]
    own = Sample(count, 100 * protect.compromised_ratio, protect.status == "optimal", chosen=True)
    charts = (
        [chart("Compromised significance (%)", "SDN switches", [*samples, own])] if samples else []
    )
    data = {"intercepted": intercepted, "exposed": drawing.segments(sorted(exposed))}
    return Layer("protect", "Protection", protect, marks, charts, data)
