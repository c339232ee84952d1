"""`signalbox convert`."""

import os
from pathlib import Path
from typing import Annotated

import typer

from netmodel import InputError, load_network, save_network, with_dpids
from netmodel.shared import AS_FOUND, Reading
from signalbox._options import Capacity, Demands, Json, NetworkSpec, read_network, reads_network
from signalbox._output import print_json, remark, state


@reads_network
def convert(
    spec: NetworkSpec,
    output: Annotated[
        Path, typer.Argument(metavar="OUTPUT", help="A .json, .yaml, .graphml, .dot or .py file.")
    ],
    format: Annotated[
        str | None,
        typer.Option(help="json, yaml, graphml, dot or mininet, if the suffix does not tell."),
    ] = None,
    dpids_from: Annotated[
        str | None,
        typer.Option(
            metavar="NETWORK",
            help="Take datapath ids from the switches with the same cables: a controller's URL.",
        ),
    ] = None,
    capacity_mbps: Capacity = None,
    demands: Demands = None,
    reading: Reading = AS_FOUND,
    json: Json = False,
) -> None:
    """Write a network as a network file, GraphML, Graphviz or a Mininet topology."""
    if os.path.realpath(output) in map(os.path.realpath, (spec, spec.rpartition("#")[0])):
        raise InputError(f"{output}: this is the file to be read; name another")
    network = read_network(spec, capacity_mbps, demands=demands, reading=reading)
    if dpids_from:
        stated = len(network.notes)
        network = with_dpids(network, load_network(dpids_from))
        state(network.notes[stated:])
    state(notes := save_network(network, output, format))
    counts = {key: len(getattr(network, key)) for key in ("nodes", "links", "hosts")}
    if json:
        print_json({"file": str(output), **counts, "notes": notes})
    else:
        remark(f"wrote {output}: " + ", ".join(f"{n} {key}" for key, n in counts.items()))
