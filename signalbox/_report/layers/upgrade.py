"""Upgraded switches, their controllers, each year's part, and what other budgets would buy."""

from dataclasses import replace
from typing import NamedTuple

from netmodel import BudgetPoint, Upgrade, UpgradeStage
from signalbox._report.charts import Chart, Sample, chart
from signalbox._report.drawing import Drawing
from signalbox._report.layers.common import Layer, Mark
from signalbox._report.layers.domains import domains_of


class Year(NamedTuple):
    """A stage, with what is new in it."""

    stage: UpgradeStage
    spent: float
    switches: list[str]
    controllers: list[str]


def layer(upgrade: Upgrade, drawing: Drawing) -> Layer:
    unit, years = _unit(upgrade), _years(upgrade)
    domains, marks = domains_of("upgrade", upgrade, drawing, lambda _: upgrade.controller_capacity)
    remarks = {
        switch: f"upgraded in year {n}" for n, y in enumerate(years, 1) for switch in y.switches
    }
    for switch, remark in (remarks | dict.fromkeys(upgrade.existing, "there already")).items():
        if switch in marks:
            marks[switch] = replace(marks[switch], text=f"{marks[switch].text}; {remark}")
    ruled_out = {
        name: Mark("upgrade: ruled out", 0) for name in upgrade.never if name in drawing.points
    }
    return Layer(
        "upgrade",
        "Upgrades and controllers",
        upgrade,
        ruled_out | marks,
        _charts(upgrade, len(drawing.points), unit),
        {"domains": domains, "unit": unit, "years": years},
    )


def _unit(upgrade: Upgrade) -> str:
    """Files without the unit tell it in a note."""
    in_hops = any(note.endswith("at 1 km each") for note in upgrade.notes)
    return upgrade.distance_unit or ("hops" if in_hops else "km")


def _years(upgrade: Upgrade) -> list[Year]:
    years, switches, sites, spent = [], set(upgrade.existing), set[str](), 0.0
    for stage in upgrade.stages:
        new_switches = [switch for switch in stage.switches if switch not in switches]
        new_sites = [site for site in stage.controllers if site not in sites]
        years.append(Year(stage, stage.cost - spent, new_switches, new_sites))
        switches, sites, spent = set(stage.switches), set(stage.controllers), stage.cost
    return years


def _charts(upgrade: Upgrade, nodes: int, unit: str) -> list[Chart]:
    others = [point for point in upgrade.sweep if point.budget != upgrade.budget]
    points: list[BudgetPoint | Upgrade] = [*others, upgrade]

    def curve(title: str, figure: str) -> Chart:
        samples = [
            Sample(
                upgrade.share_of_all(p.budget, nodes),
                getattr(p, figure),
                p.status == "optimal",
                p is upgrade,
            )
            for p in points
        ]
        return chart(title, "Budget (% of the cost of all switches)", samples)

    figures = {"Flows under control": "flows", f"Distance to controllers ({unit})": "distance_km"}
    return [curve(*figure) for figure in figures.items() if others]
