"""The switches that a placement leaves without control when things fail."""

from collections.abc import Collection, Sequence
from itertools import combinations

import numpy as np

from netmodel import Failure
from solvers._attacks import Attacks, Field, every_attack
from solvers._backups import Domains

# Pairs of controllers are tried among this many, those that are worst to lose alone.
_MAX_SUSPECTS = 60


def failures(domains: Domains, field: Field, names: Sequence[str]) -> list[Failure]:
    """The worst loss of one and of two controllers, each type's loss, and the worst of nodes."""
    sites = sorted(domains.room, key=lambda site: -domains.without_room({site}))
    found = []

    def add(kind: str, label: Sequence[str], dead: Collection[int]) -> None:
        living = [site for site in sites if site not in dead]
        cut_off = 0 if living else len(domains.masters)
        found.append(Failure(kind, tuple(label), cut_off, domains.without_room(dead)))

    for count in (1, 2)[: len(sites)]:
        worst = max(combinations(sites[:_MAX_SUSPECTS], count), key=domains.without_room)
        add("controller", [names[site] for site in worst], worst)
    for kind in dict.fromkeys(domains.types.values()):
        add("type", [kind], [site for site in sites if domains.types[site] == kind])
    for count in (1, 2):
        if count < field.size and field.can_list(count):
            attacks = Attacks(field, every_attack(field.size, count))
            dead = field.counted[attacks.nodes].sum(axis=1)
            cut_off = field.counted.sum() - dead - attacks.survivors([sites], [1.0])
            nodes = attacks.nodes[np.argmax(cut_off)].tolist()
            found.append(
                Failure("node", tuple(names[n] for n in nodes), round(cut_off.max()), None)
            )
    return found
