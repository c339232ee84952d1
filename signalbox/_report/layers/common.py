"""What a layer hands to the page."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from netmodel import Solved
from signalbox._report.charts import Chart

COLOURS = 10  # as many as page.css has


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
    section: Solved
    marks: Mapping[str, Mark]
    charts: Sequence[Chart]
    data: Mapping[str, Any] = field(default_factory=dict)
    shown: bool = True
