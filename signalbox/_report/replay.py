"""What the map needs to replay a run, as plain values for its script."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

from emulation import Timeline
from signalbox._report.drawing import Drawing

_LONE = ""  # for a controller that stands at no node
# Flows that share a link are drawn side by side, at this many distances from it.
_LANES = 4


class Damage(NamedTuple):
    """What is down from a time on. Links go by their positions, and controllers by their nodes."""

    time_s: float
    links: list[int]
    switches: list[str]
    controllers: list[str]


def damage(timeline: Timeline) -> Iterator[Damage]:
    """After each event."""
    links, switches, controllers = set[Any](), set[Any](), set[Any]()
    sites = set(timeline.controllers) or {_LONE}
    for event in timeline.events:
        thing, _, verb = event.kind.partition("_")
        change = set.difference_update if verb in ("up", "resume") else set.update
        if thing == "link":
            change(links, event.links)
        if thing in ("switch", "node", "attack"):
            change(switches, event.nodes)
        if thing in ("controller", "node", "attack"):
            change(controllers, sites.intersection(event.nodes) if event.nodes else sites)
        yield Damage(event.time_s, sorted(links), sorted(switches), sorted(controllers))


def replay(timeline: Timeline, drawing: Drawing) -> dict[str, Any]:
    """Each list of entries is in order of time, and each entry begins with its time."""
    links = timeline.network.links
    paths: dict[int, list[Any]] = defaultdict(list)
    for change in sorted(timeline.paths, key=lambda change: change.time_s):
        outline = drawing.route(change.path, 3 + 2 * (change.flow % _LANES))
        paths[change.flow].append((change.time_s, outline, " > ".join(change.path)))
    return {
        "start": timeline.start_s,
        "end": timeline.end_s,
        "step": timeline.step_s,
        "damage": sorted(damage(timeline)),
        "paths": paths,
        "outages": sorted((x.time_s, x.length_ms / 1000, x.flow) for x in timeline.outages),
        "changes": sorted((x.time_s, x.switch, x.count) for x in timeline.rule_changes),
        "loads": {x.link: (x.forward_mbps, x.back_mbps) for x in timeline.loads},
        "capacities": [link.capacities_mbps for link in links],
    }
