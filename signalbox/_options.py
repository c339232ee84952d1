"""Arguments and options that several commands share."""

import functools
import inspect
import math
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from netmodel import InputError, Network, load_network
from netmodel.shared import AS_FOUND, EncodingError, Layout, Reading, with_capacity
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
Simulated = Annotated[
    bool, typer.Option("--simulated", help="Use the simulated network, which needs no root.")
]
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


def _flag(text: str, *names: str, metavar: str | None = None) -> Any:
    return typer.Option(*names, help=text, metavar=metavar, rich_help_panel="Reading the network")


_READING_FLAGS: dict[str, Any] = {
    "run_script": Annotated[
        bool, _flag("Let a Mininet script run, to learn its network.", "--run-script")
    ],
    "encoding": Annotated[str | None, _flag("Of files that are not Unicode: cp1252.")],
    "sheet": Annotated[str | None, _flag("The workbook's sheet, by name or number.")],
    "columns": Annotated[str | None, _flag("Of a table: source,target,-,delay")],
    "skip_lines": Annotated[
        int | None, _flag("Lines before a table; 0 if the first is a link.", metavar="N")
    ],
    "layout": Annotated[Layout | None, _flag("A table lists links, or is an adjacency matrix.")],
    "directed": Annotated[
        bool | None,
        _flag("Opposite entries are one link, or each entry is a link.", "--directed/--undirected"),
    ],
}

# What `Network.read_as` has if a flag could apply.
_SIGNS_OF_USE = {
    "sheet": "sheet",
    "columns": "columns",
    "skip_lines": "cells",
    "layout": "cells",
    "directed": "pairing",
}


def reads_network(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the flags for reading a network, which it gets as its parameter `reading`."""

    @functools.wraps(command)
    def with_flags(**given: Any) -> None:
        reading = Reading(**{name: given.pop(name) for name in _READING_FLAGS})
        try:
            command(**given, reading=reading)
        except EncodingError as error:
            raise InputError(f"{error}, or give --encoding") from None

    own = inspect.signature(command)
    parameters = [x for x in own.parameters.values() if x.name != "reading"] + [
        inspect.Parameter(
            name, inspect.Parameter.KEYWORD_ONLY, default=getattr(AS_FOUND, name), annotation=flag
        )
        for name, flag in _READING_FLAGS.items()
    ]
    with_flags.__signature__ = own.replace(parameters=parameters)  # type: ignore[attr-defined]
    with_flags.__annotations__ = {x.name: x.annotation for x in parameters}
    return with_flags


def read_network(
    spec: str,
    capacity_mbps: float | None = None,
    *,
    demands: Path | None = None,
    reading: Reading = AS_FOUND,
) -> Network:
    """Load a network, and state the defaults that were filled in."""
    network = load_network(spec, demands=demands, **vars(reading))
    if capacity_mbps is not None:
        if not 0 < capacity_mbps < math.inf:
            raise InputError(f"--capacity-mbps should be more than 0, not {capacity_mbps:g}")
        network = with_capacity(network, capacity_mbps)
    state(network.notes)
    state(
        f"--{name.replace('_', '-')} changes nothing in this format, {network.read_as['format']}"
        for name, sign in _SIGNS_OF_USE.items()
        if getattr(reading, name) is not None and sign not in network.read_as
    )
    return network
