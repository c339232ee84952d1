"""The CSV file and the plot that an experiment writes."""

import csv
import io
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from netmodel import InputError
from netmodel.shared import check_writable, write_text

_PLOT_FORMATS = (".png", ".svg", ".pdf")


def check_files(csv_file: Path | None, plot: Path | None) -> None:
    """Fail before a long experiment, not after it."""
    if plot and plot.suffix.lower() not in _PLOT_FORMATS:
        raise InputError(f"{plot}: a plot's name should end in {', '.join(_PLOT_FORMATS)}")
    for path in filter(None, (csv_file, plot)):
        check_writable(path)


@contextmanager
def writing() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        name = error.filename or "the results"
        raise InputError(f"cannot write {name}: {error.strerror}") from None


def write_csv(path: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    """The first row's keys are the columns' titles."""
    writer = csv.writer(text := io.StringIO())
    writer.writerows(map(_cell, cells) for cells in (rows[0], *(row.values() for row in rows)))
    write_text(path, text.getvalue())


def _cell(cell: Any) -> Any:
    """A spreadsheet would run text that starts like a formula."""
    if isinstance(cell, float):
        return round(cell, 3)
    return f"'{cell}" if isinstance(cell, str) and cell.startswith((*"=+-@\t\r",)) else cell
