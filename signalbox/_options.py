"""Arguments and options that several commands share."""

import math
from dataclasses import replace
from typing import Annotated

import typer

from netmodel import InputError, Network, load_network
from netmodel._network_file import NO_CAPACITY
from signalbox._output import remark

NetworkSpec = Annotated[
    str,
    typer.Argument(
        metavar="NETWORK", help="A file, a TopoHub key (sndlib/cost266) or a generator (ring:16)."
    ),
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


def read_network(spec: str, capacity_mbps: float | None = None) -> Network:
    """Load a network, and state the defaults that were filled in."""
    network = load_network(spec)
    notes = network.notes
    if capacity_mbps is not None:
        if not 0 < capacity_mbps < math.inf:
            raise InputError(f"--capacity-mbps should be more than 0, not {capacity_mbps:g}")
        links = tuple(replace(link, capacity_mbps=capacity_mbps) for link in network.links)
        network = replace(network, links=links)
        notes = tuple(note for note in notes if not note.startswith(NO_CAPACITY))
    for note in notes:
        remark(f"note: {note}")
    return network
