"""The options of `plan robust`."""

from netmodel._goals import options as kinds
from netmodel._goals.options import Arguments, Options, Table

TABLE: Table = {
    "attack": ("attack", kinds.whole),
    "controllers": ("controllers", kinds.whole),
    "sites": ("sites", kinds.nodes),
    "pick": ("pick", kinds.text),
    "placement": ("placement", kinds.nodes),
    "pure": ("pure", kinds.switch),
    "controller_capacity": ("controller_capacity", kinds.number),
}


def arguments(options: Options) -> Arguments:
    """Without a count or a placement, the plan's own controllers are attacked."""
    kinds.need(options, "attack")
    found = kinds.read(TABLE, options)
    return {"controllers": len(found["placement"]) if "placement" in found else None, **found}
