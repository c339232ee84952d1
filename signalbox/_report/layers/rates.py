"""The flows' paths, as wide as their rates, and the links that they fill."""

from netmodel import Allocation
from signalbox._report.drawing import Drawing
from signalbox._report.layers.common import Layer

_MOST_FLOWS = 500


def layer(plan: Allocation, drawing: Drawing) -> Layer:
    top = max(plan.rates_mbps, default=0) or 1.0
    columns = plan.rates_mbps, plan.weights, plan.flow_matches, plan.paths
    flows = sorted(zip(*columns, strict=True), key=lambda flow: -flow[0])
    routes = [
        (rate, weight, match, path, round(1 + 5 * rate / top, 1), drawing.route(path, 3.5))
        for rate, weight, match, path in flows[:_MOST_FLOWS]
        if path
    ]
    full = "".join(drawing.route(link, 3.5) for link in plan.full_links)
    data = {"routes": routes, "full": full, "top": top, "more": max(0, len(flows) - _MOST_FLOWS)}
    return Layer("rates", "Rates", plan, {}, (), data)
