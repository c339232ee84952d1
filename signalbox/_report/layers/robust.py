"""Each node's odds of holding a controller and of being attacked, and the worst attack."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace

from netmodel import Robustness
from signalbox._report.drawing import Drawing
from signalbox._report.layers.common import Layer, Mark
from signalbox._report.layers.domains import domains_of


def layer(game: Robustness, drawing: Drawing) -> Layer:
    capacity = {kind.name: kind.capacity for kind in game.types}
    domains, marks = domains_of(
        "robust", game, drawing, lambda c: capacity.get(str(c.type), game.controller_capacity)
    )
    held = _odds((p.sites, p.probability) for p in game.placements)
    struck = _odds((a.nodes, a.probability) for a in game.attacks)
    remarks = [
        *((name, f"holds a controller {odds:.0%} of the time", 1) for name, odds in held.items()),
        *((name, f"is attacked {odds:.0%} of the time", 0) for name, odds in struck.items()),
        *((name, "removed by the worst attack", 3) for name in game.worst_attack.nodes),
        *((name, "cut off by the worst attack", 0) for name in game.worst_attack.cut_off),
    ]
    for name, text, rank in remarks:
        mark = marks.get(name, Mark("robust", 0))
        marks[name] = replace(mark, text=f"{mark.text}; {text}", rank=mark.rank + rank)
    data = {"domains": domains, "held": held, "struck": struck}
    return Layer("robust", "Controllers against an attacker", game, marks, (), data)


def _odds(moves: Iterable[tuple[Sequence[str], float]]) -> dict[str, float]:
    """Of each node's being in the move, the likeliest first."""
    odds: dict[str, float] = defaultdict(float)
    for nodes, chance in moves:
        for name in nodes:
            odds[name] += max(0.0, chance)
    return dict(sorted(odds.items(), key=lambda entry: -entry[1]))
