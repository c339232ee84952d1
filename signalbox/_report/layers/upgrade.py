"""Upgraded switches, their controllers, and what other budgets would buy."""

from netmodel import BudgetPoint, Upgrade
from signalbox._report.charts import Chart, Sample, chart
from signalbox._report.drawing import Drawing
from signalbox._report.layers.common import Layer
from signalbox._report.layers.domains import domains_of


def layer(upgrade: Upgrade, drawing: Drawing) -> Layer:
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
    domains, marks = domains_of("upgrade", upgrade, drawing, lambda _: upgrade.controller_capacity)
    return Layer(
        "upgrade", "Upgrades and controllers", upgrade, marks, charts, {"domains": domains}
    )
