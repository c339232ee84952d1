"""`signalbox route`."""

import time
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import typer

from netmodel import Flow, InputError, load_routes, random_flows
from netmodel.shared import AS_FOUND, Reading, some
from signalbox import _options as options
from signalbox._clock import time_left
from signalbox._output import print_json, print_table, say, state
from solvers import routing


@options.reads_network
def route(
    spec: options.NetworkSpec,
    flows: Annotated[
        Path | None,
        typer.Option(
            "--flows", "--demands", help="A list or a matrix. Default: the network's demands."
        ),
    ] = None,
    random: Annotated[
        int | None, typer.Option(min=1, max=1_000_000, help="Route this many random flows instead.")
    ] = None,
    method: Annotated[
        str, typer.Option(help=f"{', '.join(routing.METHODS)}, or module:function.")
    ] = "balanced",
    rule_ms: options.RuleMs = 250,
    max_hops: Annotated[
        int, typer.Option(help="The most links on a path, for flows without a max_hops.")
    ] = 15,
    current: Annotated[
        Path | None, typer.Option(help="The routes now installed: an earlier run's --json.")
    ] = None,
    disruptive: options.Disruptive = False,
    shared_capacity: options.Shared = False,
    capacity_mbps: options.Capacity = None,
    candidates: options.Candidates = 25,
    time_limit: Annotated[
        float, typer.Option(help="Seconds; then the best routing so far is returned.")
    ] = 60,
    solver: options.Solver = "HiGHS",
    seed: options.Seed = 0,
    reading: Reading = AS_FOUND,
    json: options.Json = False,
) -> None:
    """Give each flow the path that lets the switches finish soonest."""
    started = time.monotonic()
    if flows and random:
        raise InputError("give --flows or --random, not both")
    network = options.read_network(spec, capacity_mbps, demands=flows, reading=reading)
    batch = random_flows(network, random, seed=seed) if random else network.demands
    if not (batch or flows):
        raise InputError(f"{network.name} has no demands; give --flows FILE or --random N")
    installed = load_routes(current, network) if current else ()
    if gone := sorted({node for x in installed for node in x.path if node not in network}):
        state([f"nodes of {current} that the network lacks count as failed: {some(gone)}"])
    time_limit = time_left(time_limit, started)
    result = routing.route(
        network,
        batch,
        method=method,
        rule_ms=rule_ms,
        max_hops=max_hops,
        current=installed,
        disruptive=disruptive,
        shared_capacity=shared_capacity,
        candidates=candidates,
        time_limit_s=time_limit,
        solver=solver,
        seed=seed,
    )
    if not json:
        _print_routing(batch, result, method)
        return
    figures = ("status", "update_ms", "lower_bound_ms", "ordered_update_ms", "compute_ms")
    keys = (*figures, "paths", "refusals", "changes", "routes")
    print_json({"format": 1, "method": method, **{key: getattr(result, key) for key in keys}})


def _print_routing(flows: Sequence[Flow], result: routing.Routing, method: str) -> None:
    print_table(
        ("source", "target", "match", "Mbit/s", "max hops", "path"),
        (
            (
                flow.source,
                flow.target,
                flow.match,
                flow.rate_mbps,
                flow.max_hops,
                " > ".join(path) if path else f"refused: {why}",
            )
            for flow, path, why in zip(flows, result.paths, result.refusals, strict=True)
        ),
    )
    refused, changes = result.paths.count(None), sum(result.changes.values())
    say(f"{method}: {len(flows) - refused} routed, {refused} refused, {changes} rule changes.")
    quality = (
        "optimal" if result.status == "optimal" else f"lower bound {result.lower_bound_ms:g} ms"
    )
    say(f"The update takes {result.update_ms:g} ms ({quality}).", "bold")
    if result.ordered_update_ms != result.update_ms:
        say(f"Made in order, so that no packet is lost, it takes {result.ordered_update_ms:g} ms.")
    say(f"Computing it took {result.compute_ms:.1f} ms.")
