"""`plan robust` against the thesis's 105 games: `python -m benchmarks.robust`."""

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


def main() -> None:
    limit_s, targets = options(__doc__, limit=300).limit, Targets()
    cost266 = load_network("sndlib/cost266")
    _games(targets, {"cost266": cost266, "coronet": load_network(data("coronet/links.csv"))})
    targets.at_most("MB", megabytes(), 2000)
    ours, theirs = (
        plan_robust(cost266, 3, 4, method=method, pure=False, time_limit_s=limit_s)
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
