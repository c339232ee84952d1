"""The controller's settings in a scenario file: its `controller`, and events that change them."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from emulation._inputs import Inputs
from netmodel.shared import Document, Tuning, beside, locate_function

_Place = tuple[str | int, ...]
_NO_PORTS = "the testbed numbers the ports itself"


def as_settings(document: Document, place: _Place, tuning: Tuning) -> dict[str, Any]:
    """For a controller that runs in another folder."""
    for position, vlan in enumerate(tuning.vlans):
        if vlan.untagged or vlan.tagged:
            advice = f"give hosts their VLAN under `hosts`, as in {{a: {{vlan: {vlan.id}}}}}"
            raise document.error((*place, "vlans", position), f"{_NO_PORTS}; {advice}")
    for position, rule in enumerate(tuning.access):
        if rule.ports:
            advice = "match on `vlan` or `source_ip` instead"
            raise document.error((*place, "access", position, "ports"), f"{_NO_PORTS}; {advice}")
    unused = {"site"} if tuning.replan.planners else {"site", "replan"}
    settings = tuning.model_dump(mode="json", exclude_unset=True, exclude=unused)
    if ":" in tuning.method:
        with document.at(*place, "method"):
            settings["method"] = locate_function(tuning.method)
    return settings


def changed_settings(
    document: Document, place: _Place, old: Mapping[str, Any], inputs: Inputs
) -> dict[str, Any]:
    """Each key at `place` replaces the old one. They are checked together."""
    given = document.data
    for step in place:
        given = _folded(given)[step] if isinstance(step, str) else given[step]
    if "replan" in (given := _folded(given)):
        raise document.error(place, "`replan` cannot change in a scenario")
    merged: Any = {key: value for key, value in old.items() if key != "replan"} | given
    for step in reversed(place):
        merged = [merged] * (step + 1) if isinstance(step, int) else {step: merged}
    tuning = replace(document, data=merged).parse(Tuning, *place)
    with document.at(*place):
        for kind, name in controller_files(tuning) if "method" in given else ():
            inputs.note(kind, name)
    new = as_settings(document, place, beside(inputs.folder.absolute(), tuning))
    return {**old, **{key: value for key, value in new.items() if key in given}}


def _folded(data: dict[str, Any]) -> dict[str, Any]:
    return {key.casefold(): value for key, value in data.items()}


def controller_files(tuning: Tuning) -> Iterator[tuple[str, str]]:
    """The kind and the name of whatever may be a file."""
    if module := tuning.method.rpartition(":")[0]:
        yield "code", module if module.endswith(".py") else f"{module.replace('.', '/')}.py"
    for planner in tuning.replan.planners:
        values = tuning.replan.goal(planner).options.values()
        yield from ((planner, str(tuning.replan.folder / x)) for x in values if isinstance(x, str))
