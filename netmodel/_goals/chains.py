"""The options of `plan chains`."""

from typing import Any

from netmodel._flows_file import load_flows
from netmodel._goals import options as kinds
from netmodel._goals.options import Arguments, Options, Table
from netmodel._network import Flow
from netmodel._services import Services
from netmodel._services_file import load_services


def _services(value: Any, options: Options) -> Services:
    return load_services(options.path(value), options.network, encoding=options.encoding)


def _loads(value: Any, options: Options) -> tuple[Flow, ...]:
    return load_flows(options.path(value), options.network, encoding=options.encoding)


TABLE: Table = {
    "chains": ("services", _services),
    "alpha": ("alpha", kinds.number),
    "curve": ("curve", kinds.switch),
    "gap": ("gap", kinds.number),
    "batch": ("batch", kinds.whole),
    "in_use": ("in_use", _loads),
    "shared_capacity": ("shared_capacity", kinds.switch),
    "capacity_mbps": (None, kinds.number),
}


def arguments(options: Options) -> Arguments:
    found = kinds.read(TABLE, options)
    kinds.need(options, "chains")
    return found
