"""One game from start to end, and a sweep over the sizes of both players' moves."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import product
from typing import NamedTuple

from netmodel import GamePoint
from solvers._watch import Watch
from solvers.robust._compact import compact
from solvers.robust._game import Bounds, Game, Mix, Settings
from solvers.robust._mixed import column_generation, double_oracle
from solvers.robust._pure import Pure, max_min, min_max
from solvers.robust._replies import Attacker

METHODS: dict[str, Callable[[Game, Attacker, Settings, Watch], Bounds]] = {
    "double-oracle": double_oracle,
    "column-generation": column_generation,
    "compact": compact,
}
# Games differ much in how hard they are, so one may take this many fair shares of the time.
_SHARES = 4


class Solution(NamedTuple):
    mixed: Bounds
    surest: Pure | None = None
    strongest: Pure | None = None

    @property
    def proofs(self) -> dict[str, bool]:
        return {
            "value": self.mixed.closed,
            "max_min": not self.surest or self.surest.proven,
            "min_max": not self.strongest or self.strongest.proven,
        }


def solve(game: Game, attacker: Attacker, settings: Settings, watch: Watch) -> Solution:
    # The pure values need little time if the attacks are listed.
    share = 1 if not settings.pure else 0.9 if attacker.prepare() else 0.65
    mixed = METHODS[settings.method](game, attacker, settings, watch.share(share))
    if not settings.pure:
        return Solution(mixed)
    surest = max_min(game, attacker, mixed, watch.share(0.7), settings.solver)
    if not mixed.closed:  # one placement is a strategy too
        mixed.raise_lower(surest.value, Mix([surest.move], [1.0]))
    return Solution(mixed, surest, min_max(game, attacker, mixed, watch, settings.solver))


def sweep(
    game: Game, controllers: Sequence[int], attacks: Sequence[int], settings: Settings, watch: Watch
) -> list[GamePoint]:
    """Those of the games that time allows. The games of one attack size share its list."""
    points: list[GamePoint] = []
    attackers: dict[int, Attacker] = {}
    for size, count in product(attacks, controllers):
        if watch.expired:
            break
        own, started = replace(game, controllers=count, attack_size=size), watch.seconds
        if size not in attackers:
            attackers = {size: Attacker(own, watch.share(0.5), settings.solver)}
            attackers[size].prepare()
        left = len(attacks) * len(controllers) - len(points)
        time = watch.share(min(1 if left == 1 else 0.6, _SHARES / left))
        mixed, surest, strongest = found = solve(own, attackers[size], settings, time)
        points.append(
            GamePoint(
                count,
                size,
                surest.value if surest else None,
                round(mixed.lower, 6),
                strongest.value if strongest else None,
                "optimal" if all(found.proofs.values()) else "feasible",
                round(watch.seconds - started, 3),
            )
        )
    return sorted(points, key=lambda point: (point.controllers, point.attack))
