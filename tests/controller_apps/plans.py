"""Plans written by hand, for any wiring of a `FakeNetwork`. Node n is named "sn"."""

from dataclasses import replace
from itertools import accumulate

from netmodel import (
    Allocation,
    EmbeddedChain,
    Embedding,
    Function,
    Link,
    Network,
    Node,
    Plan,
    Sensing,
    Step,
    load_network,
)
from solvers.upgrade import plan_upgrade

_SOLVED = {"method": "given", "status": "feasible", "objective": 0, "bound": 0, "seconds": 0}
_UPGRADE = plan_upgrade(load_network("line:2"), 1000)


def names(numbers):
    return tuple(f"s{n}" for n in numbers)


def chain(*legs, functions=("f",), rate_mbps=1, **options):
    """Each leg ends at the node where the next one starts, and where a function runs."""
    path = [legs[0][0], *(node for leg in legs for node in leg[1:])]
    positions = accumulate(len(leg) - 1 for leg in legs)
    return EmbeddedChain(
        name="-".join(map(str, path)),
        source=f"s{path[0]}",
        target=f"s{path[-1]}",
        rate_mbps=rate_mbps,
        path=names(path),
        functions=tuple(
            Step(f, f"s{path[n]}", n) for f, n in zip(functions, positions, strict=False)
        ),
        **options,
    )


def plan_of(
    wiring, *, legacy=(), chains=(), functions=(), rates=(), sensors=(), targets=(), ms=None
):
    """`rates` are (path, Mbit/s) or (path, Mbit/s, match). `ms` has the links slower than 1 ms."""
    numbers = sorted({n for link in wiring for n in link})
    links = (Link(*names(link), delay_ms=(ms or {}).get(link, 1)) for link in wiring)
    plan = Plan(Network(tuple(map(Node, names(numbers))), tuple(links)))
    if legacy:
        sdn = names(n for n in numbers if n not in legacy)
        plan = replace(plan, upgrade=replace(_UPGRADE, switches=sdn, controllers=(), mapping={}))
    if chains:
        used = sorted({step.name for x in chains for step in x.functions})
        known = {name: Function(name, names(numbers)) for name in used}
        known |= {function.name: function for function in functions}
        plan = replace(plan, chains=_embedding(tuple(chains), tuple(known.values())))
    if rates:
        plan = replace(plan, rates=_allocation(rates))
    if sensors:
        found = {"uncontrolled_mbps": 0, "unprotected_mbps": 0, "quality": 1, "by_target": {}}
        sensing = Sensing(sensors=names(sensors), targets=names(targets), **found, **_SOLVED)
        plan = replace(plan, sensors=sensing)
    return plan


def _embedding(chains, functions):
    scores = {"utilization": 0, "slice_share": 0, "alpha": 1, "slice_count": 0}
    return Embedding(
        chains=chains, functions=functions, slices=(), busiest_link=None, **scores, **_SOLVED
    )


def _allocation(rates):
    return Allocation(
        paths=tuple(names(rate[0]) for rate in rates),
        rates_mbps=tuple(rate[1] for rate in rates),
        matches=tuple((*rate, None)[2] for rate in rates),
        weights=(1,) * len(rates),
        utility=0,
        piecewise_utility=0,
        piecewise=False,
        fairness=1,
        full_links=(),
        **_SOLVED,
    )
