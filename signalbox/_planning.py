"""What the `signalbox plan` commands share: the plan file, progress, and the verdict."""

import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, TypeVar

import typer

from netmodel import InputError, Network, Placed, Plan, Robustness, Solved, load_plan, save_plan
from netmodel.shared import READERS, Options, check_writable, shape
from signalbox._options import read_network
from signalbox._output import print_json, progress, remark, say, state
from solvers import Infeasible, Progress
from solvers.plan.shared import PLANNERS, with_sketch

PlanPath = Annotated[
    Path | None, typer.Option("--plan", help="Build on this plan file, and add the result to it.")
]
TimeLimit = Annotated[float, typer.Option(help="Seconds; then the best plan so far is returned.")]
Sites = Annotated[str | None, typer.Option(help="The nodes that may hold a controller: a,b,c.")]
Seed = Annotated[int, typer.Option(help="No method here is random, so this changes nothing.")]

_Section = TypeVar("_Section", bound=Solved)

_QUIET_S = 1.0
_HEARTBEAT_S = 10.0


def run(name: str, flags: Mapping[str, Any], show: Callable[[Any, Network], None]) -> Any:
    """Carry out `signalbox plan NAME`. `flags` are its parameters, as `locals()` gives them."""
    given = {key: value for key, value in flags.items() if value is not None}
    spec, json = given.pop("spec"), given.pop("json")
    path, encoding = given.pop("plan_path", None), given.pop("encoding", None)
    network = read_network(
        spec, given.get("capacity_mbps"), demands=given.get("demands"), encoding=encoding
    )
    plan = open_plan(path, network)
    options = Options(given, plan.network, encoding=encoding)
    arguments = READERS[name](options)
    state(options.notes)
    with solving(json) as listener:
        section = PLANNERS[name](
            plan.network,
            **(with_sketch(name, arguments) if path else arguments),
            plan=plan if path else None,
            progress=listener,
        )
    in_force = not (isinstance(section, Robustness) and section.pick == "plan")
    conclude(
        name, section, lambda x: show(x, plan.network), plan.network, path, json, in_force=in_force
    )
    return section


def open_plan(path: Path | None, network: Network) -> Plan:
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
    if _values(plan.network) != _values(network):
        state(
            [f"the network's values differ from those in {path}, whose other sections may be stale"]
        )
    return replace(plan, network=network)


def _stored(path: Path | None, network: Network) -> Plan:
    """The plan in a file, or a blank one if the file is missing or empty."""
    return load_plan(path) if path and path.is_file() and path.stat().st_size else Plan(network)


def _values(network: Network) -> object:
    return network.nodes, network.links, network.demands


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


def conclude(
    name: str,
    section: _Section,
    show: Callable[[_Section], None],
    network: Network,
    path: Path | None,
    json: bool,
    *,
    in_force: bool = True,
) -> None:
    """Save a result in the plan, and print it even if that fails.

    With `in_force`, the controllers that it has become those of the plan.
    """
    state(section.notes)
    try:
        if path:
            # Read again: another command may have added its section during the solve.
            changes: dict[str, Any] = {"network": network, name: section}
            stored = _stored(path, network)
            if isinstance(section, Placed):
                changes["placed_by"] = name if in_force else _placer(stored)
            save_plan(plan := replace(stored, **changes), path)
            remark(f"wrote {path}")
            state(
                f"the {s} section is for other switches; run `plan {s}` again" for s in _stale(plan)
            )
    finally:
        if json:
            print_json(section)
        else:
            show(section)


def _placer(plan: Plan) -> str | None:
    return next(
        (name for name, part in vars(plan).items() if part and part is plan.placement), None
    )


def _stale(plan: Plan) -> Iterator[str]:
    switches = set(
        (node.id for node in plan.network.nodes) if plan.switches is None else plan.switches
    )
    for name, section in (("controllers", plan.controllers), ("robust", plan.robust)):
        if section and set(section.mapping) != switches:
            yield name
    if plan.sensors and not switches.issuperset(plan.sensors.sensors):
        yield "sensors"
    if plan.chains and any(
        step.node and step.node not in switches for c in plan.chains.chains for step in c.functions
    ):
        yield "chains"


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


def percent(part: float, whole: float) -> float:
    return round(100 * part / whole, 1)
