"""`plan chains` on cost266, set up as in the thesis: `python -m benchmarks.chains`."""

import random
from dataclasses import replace
from statistics import fmean
from typing import Any

from benchmarks.common import Targets, megabytes, options, saving_percent
from netmodel import Chain, Embedding, Function, Link, Network, Services, load_network
from signalbox._output import print_table
from solvers.chains import plan_chains

_COUNTRIES = {
    "DE": ("Berlin", "Dusseldorf", "Frankfurt", "Hamburg", "Munich"),
    "FR": ("Bordeaux", "Lyon", "Marseille", "Paris", "Strasbourg"),
    "PL": ("Krakow", "Warsaw"),
    "NL": ("Amsterdam",),
    "ES": ("Barcelona", "Madrid", "Seville"),
    "IT": ("Milan", "Palermo", "Rome"),
    "UK": ("Birmingham", "Glasgow", "London"),
}
_CENTRES = {"DE": 3, "FR": 2, "PL": 1, "NL": 1}
_CATALOGUE = ("firewall", "ids", "dpi", "storage")
_ALPHAS = (0.2, 0.4, 0.6, 0.8)


def case(seed: int, demands: int) -> tuple[Network, Services]:
    """Countries are the domains, and the links inside them the slices.

    The thesis draws its zones of capacity in a figure. Ours go by a link's ends in core countries.
    """
    network, rng = load_network("sndlib/cost266"), random.Random(seed)
    core = {node for country in _CENTRES for node in _COUNTRIES[country]}
    zones = ((1000, 2000), (2000, 5000), (5000, 10_000))
    links = tuple(
        Link(
            x.source,
            x.target,
            rng.randint(*zones[len(core & {x.source, x.target})]),
            rng.uniform(3, 10),
        )
        for x in network.links
    )
    centres = [
        n for country, count in _CENTRES.items() for n in rng.sample(_COUNTRIES[country], count)
    ]
    offers: dict[str, list[str]] = {}
    while len({name for names in offers.values() for name in names}) < len(_CATALOGUE):
        offers = {centre: rng.sample(_CATALOGUE, 2) for centre in centres}
    functions = tuple(Function(f, tuple(c for c in centres if f in offers[c])) for f in _CATALOGUE)
    home = {node: country for country, nodes in _COUNTRIES.items() for node in nodes}
    chains: list[Chain] = []
    while len(chains) < demands:
        a, b = (node.id for node in rng.sample(network.nodes, 2))
        if home.get(a, a) != home.get(b, b):
            limit_ms = None if len(chains) % 4 else 100.0
            chains.append(
                Chain(a, b, tuple(rng.sample(_CATALOGUE, 2)), rng.randint(100, 400), limit_ms)
            )
    return replace(network, links=links), Services(functions, tuple(chains), _COUNTRIES)


def _refused(plan: Embedding) -> int:
    return sum(chain.path is None for chain in plan.chains)


def _run(demands: int, cases: int, runs: dict[str, dict[str, Any]]) -> list[list[Embedding]]:
    plans = [
        [plan_chains(*case(n, demands), alpha=_ALPHAS[n % 4], **options) for n in range(cases)]
        for options in runs.values()
    ]
    print_table(
        (f"{demands} demands", "objective", "bound", "refused", "proven", "mean s", "longest s"),
        (
            (
                name,
                round(fmean(plan.objective for plan in own), 4),
                round(fmean(plan.bound for plan in own), 4),
                sum(map(_refused, own)),
                sum(plan.status == "optimal" for plan in own),
                round(fmean(plan.seconds for plan in own), 1),
                round(max(plan.seconds for plan in own), 1),
            )
            for name, own in zip(runs, plans, strict=True)
        ),
    )
    return plans


def main() -> None:
    given, targets = options(__doc__, cases=8, limit=120), Targets()
    usual: dict[str, dict[str, Any]] = {
        "anneal": {},
        "greedy": {"method": "greedy", "time_limit_s": 900},
    }
    exact = {"method": "exact", "time_limit_s": given.limit / 4}
    proof = {"gap": 0.01, "time_limit_s": given.limit}
    plans = _run(8, given.cases, {**usual, "exact": exact, "anneal --gap 0.01": proof})
    # HiGHS seldom finishes `exact`, so the optimum lies between the best plan and the best bound.
    found = [min(plan.objective for plan in one) for one in zip(*plans, strict=True)]
    bounds = [max(plan.bound for plan in one) for one in zip(*plans, strict=True)]
    gaps = {
        f"{own[0].method}, above the best {name}": [
            -saving_percent(plan.objective, least) for plan, least in zip(own, best, strict=True)
        ]
        for own in plans[:2]
        for name, best in (("plan", found), ("bound", bounds))
    }
    print_table(("%", "by case"), ((k, " ".join(f"{g:.1f}" for g in v)) for k, v in gaps.items()))
    for name in list(gaps)[:2]:
        targets.at_most(f"8 demands, {name}, mean %", fmean(gaps[name]), 3)
    ours, greedy = _run(60, given.cases, usual)
    targets.at_most("60 demands, longest s", max(plan.seconds for plan in ours), 10)
    worse = sum(
        (_refused(a), a.objective) > (_refused(b), b.objective + 1e-9)
        for a, b in zip(ours, greedy, strict=True)
    )
    targets.at_most("60 demands, cases worse than greedy", worse, 0)
    targets.at_most("MB", megabytes(), 2000)
    targets.finish()


if __name__ == "__main__":
    main()
