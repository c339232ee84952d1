"""Controllers of mixed types, their load, and what failures do."""

from netmodel import Placement
from signalbox._report.drawing import Drawing
from signalbox._report.layers.common import Layer
from signalbox._report.layers.domains import domains_of


def layer(placement: Placement, drawing: Drawing) -> Layer:
    capacity = {kind.name: kind.capacity for kind in placement.types}
    domains, marks = domains_of("controllers", placement, drawing, lambda c: capacity[str(c.type)])
    return Layer(
        "controllers", "Controllers of mixed types", placement, marks, (), {"domains": domains}
    )
