"""The `traffic` and the `scale` of a scenario file, checked against the rest of it."""

import contextlib
from collections.abc import Sequence
from typing import Annotated, Any

from pydantic import BeforeValidator

from emulation._flow_spec import FlowSpec
from emulation._hosts import own_hosts
from emulation._inputs import Inputs
from emulation._scale import automatic_scale
from emulation._scenario import Scenario
from emulation._transfers import (
    MAX_AT_ONCE,
    MAX_TRANSFERS,
    TrafficEntry,
    Transfer,
    peak,
    read_transfers,
)
from netmodel import InputError, Network
from netmodel.shared import Document

_EXPECTATIONS = ("min_throughput_mbps", "max_completion_s", "max_loss_percent", "max_load_percent")


def _factor(value: Any) -> float | None:
    if value == "auto":
        return None
    with contextlib.suppress(TypeError, ValueError):
        if 0 < float(value) <= 1:
            return float(value)
    raise ValueError("should be auto, or a number above 0 and up to 1")


Scale = Annotated[float | None, BeforeValidator(_factor)]


def read_traffic(
    document: Document,
    entries: Sequence[TrafficEntry],
    network: Network,
    inputs: Inputs,
    flows: Sequence[FlowSpec],
) -> tuple[Transfer, ...]:
    own = own_hosts(network)
    probed = {(own[flow.ends[1]], flow.port) for flow in flows if flow.port}
    probed |= {(own[flow.ends[0]], flow.source_port) for flow in flows if flow.source_port}
    transfers: list[Transfer] = []
    for position, entry in enumerate(entries):
        with document.at("traffic", position):
            transfers += (found := read_transfers(entry, network, inputs))
            if len(transfers) > MAX_TRANSFERS:
                raise InputError(f"{len(transfers)} flows; at most {MAX_TRANSFERS} are emulated")
            for flow in (x.flow for x in found if x.protocol == "udp"):
                if (own[flow.ends[1]], flow.port) in probed:
                    raise InputError(f"probes use UDP port {flow.port} of {flow.ends[1]} already")
    if (count := peak([(transfer, 1) for transfer in transfers])) > MAX_AT_ONCE:
        raise document.error(("traffic",), f"{count} flows at once; the limit is {MAX_AT_ONCE}")
    return tuple(transfers)


def read_scale(document: Document, given: float | None, scenario: Scenario) -> float:
    """This also checks what else the scenario says of its traffic."""
    traffic, duration_s = scenario.traffic, scenario.duration_s
    for key in () if traffic else _EXPECTATIONS:
        if getattr(scenario.expect, key) is not None:
            raise document.error(("expect", key), "needs `traffic`")
    if traffic and duration_s is not None and duration_s <= (last := max(x.at for x in traffic)):
        raise document.error(("duration_s",), f"should pass the last traffic's start, at {last:g}")
    if given not in (None, 1) and not traffic:
        raise document.error(("scale",), "needs `traffic`")
    if scenario.planners and given not in (None, 1):
        raise document.error(("scale",), "should be 1 with `replan`, whose goals are not scaled")
    if not traffic or scenario.planners:
        return 1.0
    return given or automatic_scale(scenario.network, traffic)
