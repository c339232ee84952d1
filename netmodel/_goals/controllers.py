"""The options of `plan controllers`."""

from collections.abc import Mapping
from typing import Any

from netmodel._controller_types import ControllerType, load_controller_types
from netmodel._goals import options as kinds
from netmodel._goals.options import Arguments, Options, Table
from netmodel._quantities import looks_numeric


def _types(value: Any, options: Options) -> tuple[ControllerType, ...]:
    return load_controller_types(options.path(value), encoding=options.encoding)


def _rates(value: Any, options: Options) -> float | Mapping[str, float]:
    if looks_numeric(str(value)) and not options.path(value).is_file():
        return kinds.number(value, options)
    return kinds.node_values(value, options)


def _weights(value: Any, options: Options) -> list[float]:
    return [kinds.number(weight, options) for weight in kinds.items(value, options)]


TABLE: Table = {
    "types": ("types", _types),
    "rates": ("rates", _rates),
    "controllers": ("controllers", kinds.whole),
    "sites": ("sites", kinds.nodes),
    "weights": ("weights", _weights),
    "sync_factor": ("sync_factor", kinds.number),
    "probes": ("probes", kinds.number),
    "compromised": ("compromised", kinds.items),
    "generations": ("generations", kinds.whole),
}


def arguments(options: Options) -> Arguments:
    return kinds.read(TABLE, options)
