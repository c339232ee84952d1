"""The chains' paths, the functions' hosts, and the trade between utilisation and slices."""

from collections import defaultdict

from netmodel import Embedding
from signalbox._report.charts import Sample, chart
from signalbox._report.drawing import Drawing
from signalbox._report.layers.common import COLOURS, Layer, Mark


def layer(plan: Embedding, drawing: Drawing) -> Layer:
    hosted = defaultdict(list)
    for function in plan.functions:
        for node in function.at:
            hosted[node].append(function.name)
    marks = {node: Mark(f"hosts {', '.join(names)}", 4) for node, names in hosted.items()}
    samples = [
        Sample(100 * point.slice_share, 100 * point.utilization, point.status == "optimal")
        for point in plan.curve
        if point.alpha != plan.alpha
    ]
    own = Sample(100 * plan.slice_share, 100 * plan.utilization, plan.status == "optimal", True)
    charts = [chart("Busiest link (%)", "Slices in use (%)", [*samples, own])] if samples else []
    routes = [
        (chain, n % COLOURS, drawing.route(chain.path or (), 2.5 + 2.2 * (n % 4)))
        for n, chain in enumerate(plan.chains)
    ]
    data = {"routes": routes, "slices": drawing.segments(plan.slices)}
    return Layer("chains", "Service chains", plan, marks, charts, data)
