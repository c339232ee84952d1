"""One sheet of a workbook (xlsx, xlsb, xls or ods) as CSV, with a line for each of its rows."""

import csv
import io
import json
import re
import subprocess
import sys
import zipfile
from pathlib import Path
from typing import NamedTuple

from netmodel import _sheets_process
from netmodel._errors import InputError, unknown

MAX_CELLS = 2_000_000

_MEMORY_MB = 640
_TIME_LIMIT_S = 60
_ZIP, _XLS = b"PK\3\4", b"\xd0\xcf\x11\xe0"
_ASIDES = "(?i)notes?|read ?me|about|info|legend|cover"


class _Sheet(NamedTuple):
    name: str
    is_hidden: bool
    rows: list[list[str]]


def is_workbook(data: bytes) -> bool:
    return data.startswith((_ZIP, _XLS))


def read_sheet(
    path: Path, data: bytes, name: str | None, likely: str, max_mb: int
) -> tuple[str, str, tuple[str, ...]]:
    """A sheet's name, its text, and notes.

    Without a `name` it is the only table, or else the only one whose name matches `likely`.
    """
    sheets = _sheets(path, data, max_mb)
    notes: tuple[str, ...] = ()
    if name:
        sheet = _named(path, sheets, name)
    else:
        filled = [x for x in sheets if not x.is_hidden and any(map(any, x.rows))]
        tables = [x for x in filled if _is_table(x)] or filled
        chosen = [x for x in tables if likely and re.search(likely, x.name.casefold())] or tables
        if not chosen:
            raise InputError(f"{path}: the workbook is empty")
        sheet, advice = chosen[0], "as in {}#{}, or for a network with --sheet"
        if len(chosen) > 1:
            names = ", ".join(x.name for x in tables)
            advice = advice.format(path.name, sheet.name)
            raise InputError(f"{path}: which of the sheets {names}? Name one, {advice}")
        if len(filled) > 1:
            notes = (f'of the {len(filled)} sheets in {path.name}, "{sheet.name}" was read',)
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(sheet.rows)
    return sheet.name, text.getvalue(), notes


def _is_table(sheet: _Sheet) -> bool:
    is_wide = any(sum(map(bool, row)) > 1 for row in sheet.rows)
    return is_wide and not re.fullmatch(_ASIDES, sheet.name)


def _named(path: Path, sheets: list[_Sheet], name: str) -> _Sheet:
    known = {str(number): sheet for number, sheet in enumerate(sheets, start=1)}
    known |= {sheet.name.casefold(): sheet for sheet in sheets}
    if name.casefold() not in known:
        raise InputError(f"{path}: {unknown('sheet', name, (sheet.name for sheet in sheets))}")
    return known[name.casefold()]


def _sheets(path: Path, data: bytes, max_mb: int) -> list[_Sheet]:
    unreadable = InputError(
        f"{path}: an archive, or a workbook that is damaged or has a password; unpack it, or save "
        "it as CSV"
    )
    if data.startswith(_ZIP):
        try:
            size = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist())
        except (zipfile.BadZipFile, ValueError, NotImplementedError):
            raise unreadable from None
        if size > max_mb * 2**20:
            raise InputError(f"{path}: unpacks to more than the limit of {max_mb} MB")
    command = [sys.executable, _sheets_process.__file__, str(MAX_CELLS), str(_MEMORY_MB)]
    try:
        done = subprocess.run(
            command, input=data, capture_output=True, timeout=_TIME_LIMIT_S, check=False
        )
    except subprocess.TimeoutExpired:
        raise InputError(f"{path}: takes more than {_TIME_LIMIT_S} s to read") from None
    is_too_large = re.search(rb"memory allocation|(?i:cell ?limit)", done.stderr)
    if done.returncode == _sheets_process.TOO_LARGE or is_too_large:
        raise InputError(
            f"{path}: its sheets span more than the limit of {MAX_CELLS:,} cells; delete the "
            "cells beyond the table"
        )
    if done.returncode:
        raise unreadable
    if len(done.stdout) > 2 * max_mb * 2**20:  # many cells may share one long text
        raise InputError(f"{path}: unpacks to more than the limit of {max_mb} MB")
    return [_Sheet(*sheet) for sheet in json.loads(done.stdout)]
