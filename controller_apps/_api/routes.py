"""Every operation, by its method and path.

A function's signature says the rest: `query` and `body` are parsed as their annotations, and other
arguments come from the path.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, get_type_hints

from controller_apps._api import network, proposals, site, tracing, traffic
from netmodel.shared import API_PATH as _V1


class Route(NamedTuple):
    method: str
    path: str
    function: Callable[..., Any]

    @property
    def types(self) -> dict[str, Any]:
        return get_type_hints(self.function)


ROUTES = (
    Route("GET", "/healthz", network.health),
    Route("GET", f"{_V1}/status", network.status),
    Route("GET", f"{_V1}/topology", network.topology),
    Route("GET", f"{_V1}/network", network.network),
    Route("GET", f"{_V1}/hosts", network.hosts),
    Route("GET", f"{_V1}/multicast", network.multicast),
    Route("GET", f"{_V1}/access", site.access),
    Route("GET", f"{_V1}/vlans", site.vlans),
    Route("GET", f"{_V1}/routes", site.routes),
    Route("GET", f"{_V1}/alerts", network.alerts),
    Route("GET", f"{_V1}/updates", traffic.updates),
    Route("GET", f"{_V1}/trace", tracing.follow),
    Route("GET", f"{_V1}/flows", traffic.flows),
    Route("POST", f"{_V1}/flows", traffic.add_flow),
    Route("GET", f"{_V1}/flows/<source>/<target>", traffic.flow),
    Route("DELETE", f"{_V1}/flows/<source>/<target>", traffic.remove_flow),
    Route("GET", f"{_V1}/drains", network.drains),
    Route("PUT", f"{_V1}/drains/switches/<switch>", network.drain_switch),
    Route("DELETE", f"{_V1}/drains/switches/<switch>", network.restore_switch),
    Route("PUT", f"{_V1}/drains/links/<switch>/<neighbour>", network.drain_link),
    Route("DELETE", f"{_V1}/drains/links/<switch>/<neighbour>", network.restore_link),
    Route("GET", f"{_V1}/plan", network.plan),
    Route("PUT", f"{_V1}/plan", network.apply_plan),
    Route("GET", f"{_V1}/proposals", proposals.proposals),
    Route("GET", f"{_V1}/proposals/<proposal>/plan", proposals.proposed_plan),
    Route("POST", f"{_V1}/proposals/<proposal>/apply", proposals.apply_proposal),
    Route("POST", f"{_V1}/proposals/<proposal>/undo", proposals.undo_proposal),
)
