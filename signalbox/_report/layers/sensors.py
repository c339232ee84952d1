"""Sensors, targets and sources, and what other numbers of sensors would leave unseen."""

from netmodel import Sensing
from signalbox._report.charts import Sample, chart
from signalbox._report.drawing import Drawing
from signalbox._report.layers.common import Layer, Mark


def layer(plan: Sensing, drawing: Drawing) -> Layer:
    marks = {name: Mark("a source of floods", 1) for name in plan.sources}
    marks |= {
        t: Mark(f"a target; {x:,.6g} Mbit/s reach it unseen", 4) for t, x in plan.by_target.items()
    }
    for name in plan.sensors:
        marks[name] = Mark(f"sensor; {marks[name].text}" if name in marks else "sensor", 4)
    count = len(plan.sensors)
    samples = [
        Sample(point.sensors, point.uncontrolled_mbps, point.status == "optimal")
        for point in plan.curve
        if point.sensors != count
    ]
    own = Sample(count, plan.uncontrolled_mbps, plan.status == "optimal", chosen=True)
    charts = [chart("Uncontrolled traffic (Mbit/s)", "Sensors", [*samples, own])] if samples else []
    return Layer("sensors", "Sensors", plan, marks, charts)
