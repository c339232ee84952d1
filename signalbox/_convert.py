"""`signalbox convert`."""

import os
from pathlib import Path
from typing import Annotated

import typer

from netmodel import InputError, load_network, save_network, settings_from_faucet, with_dpids
from netmodel.shared import AS_FOUND, Reading
from signalbox._options import Capacity, Demands, Json, NetworkSpec, read_network, reads_network
from signalbox._output import print_json, remark, say, state


@reads_network
def convert(
    spec: NetworkSpec,
    output: Annotated[
        Path | None,
        typer.Argument(metavar="[OUTPUT]", help="A .json, .yaml, .graphml, .dot or .py file."),
    ] = None,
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
    settings: Annotated[
        Path | None,
        typer.Option(help="Write here the VLANs, gateways and ACLs of Faucet's configuration."),
    ] = None,
) -> None:
    """Write a network as a network file, GraphML, Graphviz or Mininet; or Faucet's settings."""
    if not output and (format or dpids_from or not settings):
        raise InputError("name an OUTPUT for the network" + ", or --settings" * (not settings))
    if output and os.path.realpath(output) in map(
        os.path.realpath, (spec, spec.rpartition("#")[0])
    ):
        raise InputError(f"{output}: this is the file to be read; name another")
    if output and settings and os.path.realpath(output) == os.path.realpath(settings):
        raise InputError(f"{output}: the network and the settings need a file each")
    result = _write_settings(spec, settings, reading, quiet=json) if settings else {}
    if output:
        network = read_network(spec, capacity_mbps, demands=demands, reading=reading)
        if dpids_from:
            stated = len(network.notes)
            network = with_dpids(network, load_network(dpids_from))
            state(network.notes[stated:])
        state(notes := save_network(network, output, format))
        counts = {key: len(getattr(network, key)) for key in ("nodes", "links", "hosts")}
        result = {"file": str(output), **counts, "notes": notes, **result}
        if not json:
            remark(_wrote(output, counts))
    if json:
        print_json(result)


def _write_settings(spec: str, file: Path, reading: Reading, *, quiet: bool) -> dict[str, object]:
    carried = settings_from_faucet(spec, file, encoding=reading.encoding)
    keys = ("switches", "vlans", "routes", "access")
    counts = {key: len(carried.settings.get(key, ())) for key in keys}
    if not quiet:
        say("Not carried over as it was:")
        for difference in carried.differences:
            say(f"- {difference}")
        remark(_wrote(file, counts) + " rules")
    return {"settings": {"file": str(file), **counts, "differences": carried.differences}}


def _wrote(file: Path, counts: dict[str, int]) -> str:
    return f"wrote {file}: " + ", ".join(f"{n} {key}" for key, n in counts.items())
