"""Read a workbook from standard input, and print its sheets as JSON.

This runs as a process of its own, with a limit on its memory. The library lays a sheet out in full
before it can be asked for its size, so two cells in opposite corners would end the process that
reads them. It imports nothing of Signalbox, so that it starts quickly.
"""

import datetime
import io
import json
import re
import sys
import zipfile
from contextlib import suppress
from typing import Any

TOO_LARGE = 3

_ERROR_CELL = re.compile(rb'(<(?:\w+:)?c [^<>]*\bt=")e"')
_UNCALCULATED = re.compile(rb'<c (r="\w+")[^<>]*><f>([^<]*)</f>(?:<v ?/>|<v></v>)?</c>')


def main(max_cells: int, memory_mb: int) -> None:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    with suppress(ImportError, ValueError, OSError):  # not every system has such a limit
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_AS, (memory_mb * 2**20,) * 2)
    book = CalamineWorkbook.from_filelike(io.BytesIO(_with_errors_as_text(sys.stdin.buffer.read())))
    sheets = []
    for about in book.sheets_metadata:
        if about.typ == SheetTypeEnum.WorkSheet:
            sheet = book.get_sheet_by_name(about.name)
            bottom, right = sheet.end or (0, 0)
            if (max_cells := max_cells - (bottom + 1) * (right + 1)) < 0:
                sys.exit(TOO_LARGE)
            rows = [list(map(_text, row)) for row in sheet.to_python(skip_empty_area=False)]
            # A cell that is merged downwards holds for each of its rows.
            for (top, left), (last, _) in sheet.merged_cell_ranges or ():
                for row in rows[top + 1 : last + 1] if left <= right else ():
                    row[left] = rows[top][left]
            sheets.append((about.name, about.visible != SheetVisibleEnum.Visible, rows))
    json.dump(sheets, sys.stdout)


def _with_errors_as_text(data: bytes) -> bytes:
    """The library gives `#N/A`, and a formula without a result, as an empty cell."""
    if not data.startswith(b"PK"):
        return data
    copy = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(copy, "w") as new:
        for name in old.namelist():
            part = old.read(name)
            if re.match(r"xl/worksheets/.*\.xml$", name):
                part = _ERROR_CELL.sub(rb'\1str"', part)
                part = _UNCALCULATED.sub(rb'<c \1 t="str"><v>=\2</v></c>', part)
            new.writestr(name, part)
    return copy.getvalue()


def _text(value: Any) -> str:
    if isinstance(value, float):
        text = f"{value:.15g}"
        # A further zero shows that the point in 1.125 groups no thousands.
        return text + "0" * bool(re.fullmatch(r"-?[1-9]\d{0,2}\.\d{3}", text))
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ")
    return " ".join(str(value).splitlines())


if __name__ == "__main__":
    try:
        main(*map(int, sys.argv[1:]))
    except MemoryError:
        sys.exit(TOO_LARGE)
