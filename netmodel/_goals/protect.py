"""The options of `plan protect`."""

from typing import Any

from netmodel._errors import InputError
from netmodel._goals import options as kinds
from netmodel._goals.options import Arguments, Options, Table
from netmodel._series_file import Series, read_series


def _series(value: Any, options: Options) -> Series:
    series, notes = read_series(options.path(value), options.network, options.encoding)
    options.notes += notes
    return series


TABLE: Table = {
    "weight": ("weight", kinds.number),
    "switches": ("switches", kinds.whole),
    "significance": ("significance", kinds.node_values),
    "curve": ("curve", kinds.switch),
    "series": ("series", _series),
    "reroute": ("reroute", kinds.switch),
    "node_capacity_mbps": ("node_capacity_mbps", kinds.number),
    "shared_capacity": ("shared_capacity", kinds.switch),
    "demands": (None, kinds.text),
    "capacity_mbps": (None, kinds.number),
    "seed": (None, kinds.whole),
}


def arguments(options: Options) -> Arguments:
    if options.given.keys() >= {"weight", "switches"}:
        raise InputError(f"give {options.spell('weight')} or {options.spell('switches')}, not both")
    return kinds.read(TABLE, options)
