"""Every single failure of Cogentco: `python -m benchmarks.whatif`.

The baseline puts each failure to `route`, which finds only the update time, and knows nothing of
legacy switches, sensors or chains.
"""

import time
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.common import Targets, data, options, run_command
from netmodel import (
    Chain,
    Flow,
    Function,
    Goals,
    Network,
    Plan,
    Services,
    load_network,
    random_flows,
    save_plan,
)
from signalbox._output import print_table
from solvers.plan import plan_all
from solvers.routing import route
from solvers.upgrade import plan_upgrade


def _plans(network: Network, flows: tuple[Flow, ...]) -> dict[str, Plan]:
    switches = plan_upgrade(network, "50%").switches
    functions = Function("firewall", switches[::10]), Function("ids", switches[5::10])
    ends = random_flows(network, 10, seed=1)
    chains = tuple(Chain(x.source, x.target, ("firewall", "ids"), 20) for x in ends)
    goals: dict[str, dict[str, object]] = {
        "upgrade": {"budget": "50%"},
        "sensors": {"targets": switches[::30], "count": 4},
        "chains": {"services": Services(functions, chains)},
        "rates": {"flows": flows},
    }
    hasty = {name: {**own, "time_limit_s": 3} for name, own in goals.items()}
    return {
        "only upgrades": plan_all(Goals(network, {"upgrade": goals["upgrade"]})),
        "with sensors, 10 chains and rates": plan_all(Goals(network, hasty)),
    }


def _by_route(network: Network, flows: tuple[Flow, ...]) -> float:
    """The seconds for the links alone."""
    current, started = route(network, flows, max_hops=99).routes, time.monotonic()
    for n in range(len(network.links)):
        cut = replace(network, links=network.links[:n] + network.links[n + 1 :])
        route(cut, (), current=current, max_hops=99)
    return time.monotonic() - started


def main() -> None:
    network, targets = load_network(data("topology-zoo/Cogentco.gml")), Targets()
    flows, rows = random_flows(network, options(__doc__, flows=100).flows), []
    for name, plan in _plans(network, flows).items():
        with TemporaryDirectory() as folder:
            save_plan(plan, path := Path(folder, "plan.json"))
            found, seconds, _ = run_command("whatif", path, "--all")
        rows.append((name, len(found["failures"]), round(seconds, 1)))
        targets.at_most(f"{name}: the whole command, s", seconds, 10)
    rows.append(("`route` for each link", len(network.links), round(_by_route(network, flows), 1)))
    print_table((f"{len(flows)} flows", "failures", "seconds"), rows)
    targets.finish()


if __name__ == "__main__":
    main()
