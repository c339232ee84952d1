"""`plan protect` against the published methods: `python -m benchmarks.protect`."""

from dataclasses import replace

from benchmarks.common import Targets, data, options
from netmodel import Network, Protection, load_network
from netmodel._network import with_capacity
from signalbox._output import print_table
from solvers import Infeasible
from solvers.protect import METHODS, plan_protection


def _compare(network: Network, methods: tuple[str, ...], limit_s: float) -> dict[str, Protection]:
    plans = {}
    for method in methods:
        try:
            plans[method] = plan_protection(network, method=method, time_limit_s=limit_s)
        except Infeasible as error:
            print(error)
    print_table(
        (network.name, "switches", "compromised %", "objective", "bound", "status", "seconds"),
        (
            (
                method,
                len(plan.switches),
                round(100 * plan.compromised_ratio, 1),
                round(plan.objective, 2),
                round(plan.bound, 2),
                plan.status,
                round(plan.seconds, 2),
            )
            for method, plan in plans.items()
        ),
    )
    return plans


def main() -> None:
    limit_s, targets = options(__doc__, limit=120).limit, Targets()
    heuristics = tuple(method for method in METHODS if method != "exact")
    abilene, geant = load_network("sndlib/abilene"), load_network("sndlib/geant")
    # Shortest paths would put 622,000 on the busiest link, so flows must compete for room.
    tight = replace(with_capacity(geant, 520_000), name="sndlib/geant, tight links")
    cases = [
        (abilene, METHODS, 10),
        (geant, METHODS, 10),
        (tight, METHODS, None),
        (load_network(data("topology-zoo/Cogentco.gml")), heuristics, 60),
    ]
    worse = 0
    for network, methods, target_s in cases:
        plans = _compare(network, methods, limit_s)
        ours = plans["earliest"]
        worse += any(plan.objective < ours.objective - 1e-6 for plan in plans.values())
        if target_s:
            targets.at_least(f"{network.name} proven optimal", ours.status == "optimal", 1)
            targets.at_most(f"{network.name}, s", ours.seconds, target_s)
    targets.at_most("networks on which another method is better", worse, 0)
    targets.finish()


if __name__ == "__main__":
    main()
