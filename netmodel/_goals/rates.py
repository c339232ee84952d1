"""The options of `plan rates`."""

from typing import Any

from netmodel._flows_file import load_flow_weights, read_flows
from netmodel._goals import options as kinds
from netmodel._goals.options import Arguments, Options, Table
from netmodel._network import NO_RATE


def _flows(value: Any, options: Options) -> Arguments:
    path, encoding = options.path(value), options.encoding
    flows, notes = read_flows(path, options.network, encoding)
    rates_count = kinds.switch(options.given.get("up_to_demand", False), options)
    options.notes += (note for note in notes if rates_count or not note.startswith(NO_RATE))
    return {"flows": flows, "weights": load_flow_weights(path, options.network, encoding=encoding)}


TABLE: Table = {
    "flows": ("listed", _flows),
    "up_to_demand": ("up_to_demand", kinds.switch),
    "alpha": ("alpha", kinds.number),
    "piecewise": ("piecewise", kinds.switch),
    "shared_capacity": ("shared_capacity", kinds.switch),
    "capacity_mbps": (None, kinds.number),
}


def arguments(options: Options) -> Arguments:
    found = kinds.read(TABLE, options)
    return {**found.pop("listed", {}), **found}
