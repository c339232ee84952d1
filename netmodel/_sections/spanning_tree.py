"""How the legacy switches of a hybrid network are to be set up."""

from collections.abc import Mapping
from dataclasses import dataclass


@dataclass(frozen=True)
class PortCost:
    """The path cost for the ports at both ends of a link between two legacy switches."""

    source: str
    target: str
    cost: int


@dataclass(frozen=True)
class Gateway:
    """The SDN switch that takes a legacy node's traffic, by its link to the legacy node `via`."""

    switch: str
    via: str


@dataclass(frozen=True, kw_only=True)
class SpanningTree:
    """With these bridge `priorities` and `port_costs`, spanning tree forms the planned trees.

    Parallel links have a cost each, the widest first.
    """

    priorities: Mapping[str, int]
    port_costs: tuple[PortCost, ...]
    gateways: Mapping[str, Gateway]
