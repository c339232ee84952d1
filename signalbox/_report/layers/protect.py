"""The switches that intercept flows, and the links that flows cross before."""

from collections import Counter
from itertools import pairwise

from netmodel import Protection
from signalbox._report.charts import Sample, chart
from signalbox._report.drawing import Drawing
from signalbox._report.layers.common import Layer, Mark


def layer(protect: Protection, drawing: Drawing) -> Layer:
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
    kept = [
        Sample(number, 100 * point.kept_ratio, False)
        for number, point in enumerate(protect.series, start=1)
        if point.kept_ratio is not None
    ]
    if len(kept) > 1:
        charts.append(chart("Compromised significance (%)", "Matrix of the series", kept))
    ratios = [point.kept_ratio for point in protect.series]
    data = {
        "intercepted": intercepted,
        "exposed": drawing.segments(sorted(exposed)),
        "worst": None if None in ratios else max(filter(None, ratios), default=0.0),
    }
    return Layer("protect", "Protection", protect, marks, charts, data)
