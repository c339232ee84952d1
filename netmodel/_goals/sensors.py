"""The options of `plan sensors`."""

from netmodel._errors import InputError
from netmodel._goals import options as kinds
from netmodel._goals.options import Arguments, Options, Table

TABLE: Table = {
    "targets": ("targets", kinds.nodes),
    "sources": ("sources", kinds.nodes),
    "risk": ("risk", kinds.node_values),
    "count": ("count", kinds.whole),
    "quality": ("quality", kinds.share),
    "sites": ("sites", kinds.nodes),
    "at_endpoints": ("at_endpoints", kinds.switch),
    "curve": ("curve", kinds.switch),
    "capacity_mbps": (None, kinds.number),
}


def arguments(options: Options) -> Arguments:
    found = kinds.read(TABLE, options)
    kinds.need(options, "targets")
    if ("count" in found) == ("quality" in found):
        raise InputError(f"give either {options.spell('count')} or {options.spell('quality')}")
    return found
