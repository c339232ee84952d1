"""Arguments and options that several commands share."""

import math
from pathlib import Path
from typing import Annotated

import typer

from netmodel import InputError, Network, load_network
from netmodel.shared import EncodingError, with_capacity
from signalbox._output import state

NetworkSpec = Annotated[
    str,
    typer.Argument(
        metavar="NETWORK",
        help="A file, a TopoHub key (sndlib/cost266), a generator (ring:16) or a controller's URL.",
    ),
]
PlanSpec = Annotated[
    str, typer.Argument(metavar="PLAN", help="A plan file, or a controller's URL.")
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object instead of tables.")]
Seed = Annotated[int, typer.Option(help="Fixes all that is random.")]

Capacity = Annotated[float | None, typer.Option(help="Give every link this capacity.")]
RuleMs = Annotated[float, typer.Option(help="Time to change one rule, where a node has none.")]
MaxHops = Annotated[int, typer.Option(help="The most links on a path.")]
Disruptive = Annotated[bool, typer.Option("--disruptive", help="Let flows that work be moved.")]
Shared = Annotated[
    bool, typer.Option("--shared-capacity", help="Both directions of a link share its capacity.")
]
Candidates = Annotated[int, typer.Option(help="Paths for each pair, in the restricted methods.")]
TimeLimit = Annotated[float, typer.Option(help="Seconds for a batch, in rounding and exact.")]
Solver = Annotated[str, typer.Option(help="HiGHS, or any solver that PuLP knows.")]
Demands = Annotated[
    Path | None, typer.Option("--demands", "--flows", help="Demands to use: a list or a matrix.")
]
Encoding = Annotated[str | None, typer.Option(help="Of files that are not Unicode: cp1252.")]


def read_network(
    spec: str,
    capacity_mbps: float | None = None,
    *,
    demands: Path | None = None,
    encoding: str | None = None,
) -> Network:
    """Load a network, and state the defaults that were filled in."""
    try:
        network = load_network(spec, demands=demands, encoding=encoding)
    except EncodingError as error:
        raise InputError(f"{error}, or give --encoding") from None
    if capacity_mbps is not None:
        if not 0 < capacity_mbps < math.inf:
            raise InputError(f"--capacity-mbps should be more than 0, not {capacity_mbps:g}")
        network = with_capacity(network, capacity_mbps)
    state(network.notes)
    return network
