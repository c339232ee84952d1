"""Tables for people and JSON for programs. Results go to standard output, the rest to stderr."""

import sys
import time
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from netmodel import Match
from netmodel.shared import json_lines

Cell = str | int | float | Text | Match | None


class Listing(NamedTuple):
    """A table that the terminal and a page both show. Only a page shows its `title`."""

    title: str
    headers: Sequence[str]
    rows: Iterable[Sequence[Cell]]


class Column(NamedTuple):
    header: str
    cells: list[Text]
    is_numeric: bool


def columns(headers: Sequence[str], rows: Iterable[Sequence[Cell]]) -> list[Column]:
    """Without those that are empty."""
    return [
        Column(header, list(map(_text, cells)), any(isinstance(x, int | float) for x in cells))
        for header, *cells in zip(headers, *rows, strict=True)
        if any(cell is not None for cell in cells)
    ]


def _plain(text: str) -> str:
    """Users' labels stay text: no control character reaches the terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def say(text: str, style: str = "") -> None:
    Console().print(Text(_plain(text), style), soft_wrap=True)


def remark(text: str) -> None:
    print(_plain(text), file=sys.stderr, flush=True)


def state(notes: Iterable[str]) -> None:
    for note in notes:
        remark(f"note: {note}")


def progress() -> Callable[[str], None]:
    started = time.monotonic()
    return lambda text: remark(f"[{time.monotonic() - started:5.1f}] {text}")


def print_json(result: object) -> None:
    print("".join(json_lines(result)))


def print_table(headers: Sequence[str], rows: Iterable[Sequence[Cell]]) -> None:
    """Columns that hold numbers are aligned right, and empty ones are left out."""
    if not (shown := columns(headers, rows)):
        return
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for header, _, is_numeric in shown:
        table.add_column(header, justify="right" if is_numeric else "left", overflow="fold")
    for row in zip(*(column.cells for column in shown), strict=True):
        table.add_row(*row)
    console = Console()
    if console.is_terminal:
        console.print(table)
    else:
        console.width = 1000  # a pipe gets whole lines
        with console.capture() as captured:
            console.print(table)
        print("\n".join(line.rstrip() for line in captured.get().splitlines()))
    console.print()


def _text(cell: Cell) -> Text:
    if isinstance(cell, Text):
        return cell
    return Text(
        f"{cell:.10g}" if isinstance(cell, float) else _plain("" if cell is None else str(cell))
    )
