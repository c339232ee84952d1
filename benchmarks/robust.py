"""`plan robust` against the thesis's 105 games: `python -m benchmarks.robust`.

`--variants 3` compares the variants of its Algorithm 1 instead, for 3 controllers on cost266.
"""

import csv

from benchmarks.common import Targets, data, megabytes, options
from netmodel import Network, load_network
from signalbox._output import Cell, print_table
from solvers.robust import plan_robust

_FIGURES = ("max_min", "value", "min_max")
# Published values that the strategies which we find disprove; see docs/benchmarks.md.
_ERRATA = {
    ("cost266", "4", "3", "max_min"),
    ("cost266", "15", "6", "value"),
    ("coronet", "1", "4", "value"),
}
_REPEATS = ("none", "placements", "attacks", "both")
_MOST_S = {"cost266": 300, "coronet": 900}


def _games(targets: Targets, networks: dict[str, Network]) -> None:
    with data("game-values.csv").open() as file:
        rows = list(csv.DictReader(file))
    differences: list[tuple[Cell, ...]] = []
    times: list[tuple[Cell, ...]] = []
    for name, network in networks.items():
        own = [row for row in rows if row["network"] == name]
        games = [
            plan_robust(network, int(row["controllers"]), int(row["attack"]), time_limit_s=900)
            for row in own
        ]
        differences += [
            (name, row["controllers"], row["attack"], key, float(row[key]), getattr(game, key))
            for row, game in zip(own, games, strict=True)
            for key in _FIGURES
            if abs(getattr(game, key) - float(row[key])) > 0.005 + 1e-6
        ]
        seconds = [game.seconds for game in games]
        published_s = sum(int(row["published_seconds"]) for row in own)
        times.append((name, len(own), round(sum(seconds)), round(max(seconds), 1), published_s))
        targets.at_most(f"{name}, all three values, s", sum(seconds), _MOST_S[name])
        targets.at_most(f"{name}, games not proven", sum(bool(g.unproven) for g in games), 0)
    print_table(("network", "games", "seconds", "longest", "published, mixed value only"), times)
    print_table(("network", "M", "K", "figure", "published", "ours"), differences)
    unexplained = [row for row in differences if row[:4] not in _ERRATA]
    targets.at_most("values that differ, besides three errata", len(unexplained), 0)


def _variants(network: Network, controllers: int, attack: int, limit_s: float) -> None:
    """Sections 2.4.1 and 2.5.1: where Algorithm 1 starts, and whose turn it repeats."""
    rows: list[tuple[Cell, ...]] = []
    for start, repeat in (("topological", "none"), *(("random", x) for x in _REPEATS)):
        game = plan_robust(
            network,
            controllers,
            attack,
            method="column-generation",
            start=start,
            repeat=repeat,
            pure=False,
            pick="draw",
            convergence=True,
            time_limit_s=limit_s,
        )
        last = game.convergence[-1]
        sizes = (
            f"{last.placements} x {last.attacks}",
            f"{len(game.placements)} x {len(game.attacks)}",
        )
        rows.append((start, repeat, game.value, len(game.convergence), *sizes, game.seconds))
    title = f"M = {controllers}, K = {attack}: start"
    print_table((title, "repeat", "value", "rounds", "matrix", "played", "seconds"), rows)


def main() -> None:
    given, targets = options(__doc__, limit=300, variants=0), Targets()
    limit_s, cost266 = given.limit, load_network("sndlib/cost266")
    if given.variants:
        _variants(cost266, given.variants, 2, limit_s)
        return
    _games(targets, {"cost266": cost266, "coronet": load_network(data("coronet/links.csv"))})
    targets.at_most("MB", megabytes(), 2000)
    ours, theirs = (
        plan_robust(cost266, 3, 4, method=method, pure=False, pick="draw", time_limit_s=limit_s)
        for method in ("double-oracle", "column-generation")
    )
    print_table(
        ("M = 3, K = 4", "value", "bound", "seconds"),
        ((game.method, game.value, round(game.bound, 6), game.seconds) for game in (ours, theirs)),
    )
    targets.at_least("times faster than column-generation", theirs.seconds / ours.seconds, 20)
    targets.finish()


if __name__ == "__main__":
    main()
