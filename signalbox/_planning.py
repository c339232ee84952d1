"""What the `signalbox plan` commands share: the plan file, progress, and the verdict."""

import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from netmodel import InputError, Network, Placed, Plan, Solved, load_plan, save_plan
from netmodel.shared import READERS, Options, check_writable, shape, some, with_capacity
from signalbox._clock import time_left
from signalbox._options import read_network
from signalbox._output import print_json, progress, remark, say, state
from solvers import Infeasible, Progress
from solvers.plan import Evaluation, add_section, evaluate
from solvers.plan.shared import planner, with_network, with_sketch

PlanPath = Annotated[
    Path | None, typer.Option("--plan", help="Build on this plan file, and add the result to it.")
]
TimeLimit = Annotated[float, typer.Option(help="Seconds; then the best plan so far is returned.")]
Sites = Annotated[str | None, typer.Option(help="The nodes that may hold a controller: a,b,c.")]
Seed = Annotated[int, typer.Option(help="No method here is random, so this changes nothing.")]

_QUIET_S = 1.0
_HEARTBEAT_S = 10.0


def run(name: str, flags: Mapping[str, Any], show: Callable[[Any, Network], None]) -> Any:
    """Carry out `signalbox plan NAME`. `flags` are its parameters, as `locals()` gives them."""
    started = time.monotonic()
    given = {key: value for key, value in flags.items() if value is not None}
    spec, json = given.pop("spec"), given.pop("json")
    path, reading = given.pop("plan_path", None), given.pop("reading")
    mbps = given.get("capacity_mbps")
    network = read_network(spec, mbps, demands=given.get("demands"), reading=reading)
    plan = open_plan(path, network, mbps)
    options = Options(given, plan.network, encoding=reading.encoding)
    arguments = READERS[name](options)
    state(options.notes)
    arguments["time_limit_s"] = time_left(arguments["time_limit_s"], started)
    with solving(json) as listener:
        section = planner(name)(
            plan.network,
            **(with_sketch(name, arguments) if path else arguments),
            plan=plan if path else None,
            progress=listener,
        )
    state(section.notes)
    try:
        if path:
            # Read again: another command may have added its section during the solve.
            stored = with_network(_stored(path, plan.network), plan.network)
            plan = add_section(replace(stored, capacity_mbps=plan.capacity_mbps), name, section)
            section = getattr(plan, name)
            save_plan(plan, path)
            remark(f"wrote {path}")
            state_findings(plan, evaluate(plan))
    finally:  # the result is printed even if it cannot be saved
        if json:
            print_json(section)
        else:
            show(section, plan.network)
            if name in ("upgrade", "protect"):
                print_tree(plan)
    return section


def open_plan(path: Path | None, network: Network, capacity_mbps: float | None) -> Plan:
    """What earlier commands decided, on the network as it is given now."""
    if path:
        check_writable(path)
    plan = _stored(path, network)
    if shape(plan.network) != shape(network):
        raise InputError(
            f"{path}: this plan is for another network, {plan.network.name}, with other nodes or "
            "links; name a new plan file"
        )
    if plan.network.demands and not network.demands:
        state([f"the demands are those in {path}"])
        network = replace(network, demands=plan.network.demands)
    if capacity_mbps is None and (capacity_mbps := _given_capacity(plan, network)):
        state([f"every link has {capacity_mbps:g} Mbit/s, as in {path}"])
        network = with_capacity(network, capacity_mbps)
    return replace(with_network(plan, network), capacity_mbps=capacity_mbps)


def _given_capacity(plan: Plan, network: Network) -> float | None:
    """What `--capacity-mbps` gave an earlier command. Older plans show it only in their links."""
    stored = {(link.known_mbps, link.reverse_mbps) for link in plan.network.links}
    mbps, back_mbps = stored.pop() if len(stored) == 1 else (None, None)
    was_given = mbps == plan.capacity_mbps or all(x.known_mbps is None for x in network.links)
    return mbps if was_given and back_mbps is None else None


def _stored(path: Path | None, network: Network) -> Plan:
    """The plan in a file, or a blank one if the file is missing or empty."""
    return load_plan(path) if path and path.is_file() and path.stat().st_size else Plan(network)


def state_findings(plan: Plan, evaluation: Evaluation) -> None:
    """A stale section gets one line, whatever is wrong with it."""
    state(f"the {name} section is stale; run `plan {name}` again" for name in plan.stale)
    state(str(x) for x in evaluation.findings if x.section not in plan.stale)


def print_tree(plan: Plan) -> None:
    if not (tree := plan.spanning_tree):
        return
    least = min((port.cost for port in tree.port_costs), default=0)
    lowest = min(tree.priorities.values(), default=0)
    roots = [name for name, x in tree.priorities.items() if x == lowest]
    blocked = sum(port.cost > least for port in tree.port_costs)
    say(
        f"Spanning tree has its roots at {some(roots)}, and blocks {blocked} of "
        f"{len(tree.port_costs)} links. The plan and its report give the bridges' settings."
    )


@contextmanager
def solving(json: bool) -> Iterator[Callable[[Progress], None]]:
    """Yield a listener that prints progress, once a solve has turned out to be long."""
    write, shown_at, shown = progress(), time.monotonic(), None

    def listen(now: Progress) -> None:
        nonlocal shown_at, shown
        text = f"{now.figure}: best {_figure(now.best)}, bound {_figure(now.bound)}"
        if time.monotonic() - shown_at >= (_HEARTBEAT_S if text == shown else _QUIET_S):
            shown_at, shown = time.monotonic(), text
            write(text)

    try:
        yield listen
    except Infeasible as error:
        if json:
            print_json({"status": "infeasible", "reason": str(error)})
        raise


def _figure(value: float | None) -> str:
    return "none yet" if value is None else f"{value:.6g}"


def say_backups(placed: Placed) -> None:
    if len(placed.controllers) == 1:
        say("A lone controller has no backup.")
    elif placed.controllers:
        have = "have" if placed.backups_have_capacity else "do not always have"
        say(f"If one controller fails, the first backups {have} the capacity for its switches.")


def members(placed: Placed, site: str) -> str:
    return ", ".join(switch for switch, master in placed.mapping.items() if master == site)


def verdict(section: Solved, bounds: str) -> None:
    quality = "optimal" if section.status == "optimal" else f"feasible; {bounds}"
    say(f"{section.method} took {section.seconds:.{1 + (section.seconds < 1)}f} s ({quality}).")
