"""Controllers and their switches, for every section that places controllers."""

from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

from netmodel import Controller, Placed
from signalbox._report.drawing import Drawing
from signalbox._report.layers.common import COLOURS, Mark


class Domain(NamedTuple):
    """`backups` are the first backups of its members, the most common first."""

    group: str
    colour: int
    controller: Controller
    capacity: float | None
    members: list[str]
    backups: list[str]
    outline: str


def domains_of(
    name: str, placed: Placed, drawing: Drawing, capacity: Callable[[Controller], float | None]
) -> tuple[list[Domain], dict[str, Mark]]:
    domains, marks, sites = [], {}, {}
    # From west to east, so that neighbours get different colours.
    for n, c in enumerate(sorted(placed.controllers, key=lambda c: drawing.points[c.site])):
        members = [switch for switch, site in placed.mapping.items() if site == c.site]
        firsts = Counter(site for s in members for site in placed.backups.get(s, ())[:1])
        backups = [site for site, _ in firsts.most_common()]
        outline = drawing.outline([c.site, *members])
        domains.append(Domain(f"{name}{n}", n % COLOURS, c, capacity(c), members, backups, outline))
        for switch in members:
            order = ", then ".join((c.site, *placed.backups.get(switch, ())[:2]))
            marks[switch] = Mark(f"{name}: controlled from {order}", 1, "switch", n)
        kind = f"{c.type} controller" if c.type else "controller"
        text = f"{name}: {kind} of {len(members)} switches, load {c.load:g}"
        sites[c.site] = Mark(text + "; an SDN switch" * (c.site in placed.mapping), 4, "site", n)
    return domains, marks | sites
