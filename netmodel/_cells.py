"""Split a table's text into rows of cells, by a given delimiter."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

from netmodel._quantities import is_unit, looks_numeric
from netmodel._text import Source

DELIMITERS = "\t;|, "
SHEET_ERROR = re.compile(r"#(N/A|(REF|VALUE|DIV/0|NUM|NULL|SPILL)!|NAME\?)")

_COMMENT = re.compile(r'[#%]|//|sep=|"(sep=|[#%]+\s)|```')
_RULE = re.compile(r"[-=+|:,;\s]{3,}")
_PADDING = " \t\xa0\u200b\ufeff"
_MAX_LINES_IN_A_CELL = 100


class Row(NamedTuple):
    line: int
    cells: list[str]


class Lines:
    """A table's lines. `open_quotes` has those with a stray quotation mark, for each delimiter."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.text = source.text.split("\n")
        self.open_quotes: dict[str, set[int]] = {delimiter: set() for delimiter in DELIMITERS}

    def is_comment(self, line: int) -> bool:
        text = self.text[line - 1].lstrip(_PADDING)
        return bool(_COMMENT.match(text)) and not SHEET_ERROR.match(text)

    def rows(self, delimiter: str) -> Iterator[Row]:
        """Those that hold anything, comments too. A quoted cell may run over several lines."""
        position = self.source.reading.skip_lines or 0
        while position < len(self.text):
            line, text, length = position + 1, self.text[position], 1
            if _open_quote(text, delimiter) is not None:
                length = 1 if self.is_comment(line) else self._length(position, delimiter)
                if length > 1:
                    text = "\n".join(self.text[position : position + length])
                elif not self.is_comment(line):
                    self.open_quotes[delimiter].add(line)
            position += length
            try:
                cells = split(text if length > 1 else _closed(text, delimiter), delimiter)
            except csv.Error as error:
                raise self.source.error(line, f"not valid CSV: {error}") from None
            if any(cells) and not _RULE.fullmatch(text):
                yield Row(line, cells)

    def _length(self, position: int, delimiter: str) -> int:
        """The lines of the row that opens a quote here: one, if the quotation mark is a stray."""
        following = self.text[position : position + _MAX_LINES_IN_A_CELL]
        reader = csv.reader(following, delimiter=delimiter, skipinitialspace=True, strict=True)
        try:
            next(reader)
            first, *inside = (
                split(_closed(text, delimiter), delimiter) for text in following[: reader.line_num]
            )
        except csv.Error:
            return 1
        # A second stray mark closes the first, with whole rows between them.
        for cells in inside:
            words = cells[0].split()[:1] if cells else []
            is_alike = len(cells) > 1 and shape(cells) == shape(first)
            if is_alike and (any(shape(cells)) or any(self._uses[x] > 1 for x in words)):
                return 1
        return reader.line_num

    @cached_property
    def _uses(self) -> Counter[str]:
        return Counter(re.split(r'[\s;|,"]', self.source.text))


def shape(cells: list[str]) -> tuple[bool, ...]:
    """Which of the cells hold numbers."""
    return tuple(map(looks_numeric, cells))


def split(text: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        text = text.replace("\xa0", " ").strip()
    start, brace, rest = text.partition(delimiter + "{")
    if (
        rest.endswith("}") and len(split(start, delimiter)) == 2
    ):  # the attributes that networkx writes
        return [*split(start, delimiter), brace[1:] + rest]
    row = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])
    cells = [cell.strip(_PADDING) for cell in row]
    return _words(cells) if delimiter == " " and len(cells) > 2 else cells


def _words(cells: list[str]) -> list[str]:
    """Spaces also stand before a unit, as in `10 Gbps` and `delay (ms)`, and before a remark."""
    words = cells[:2]
    for cell in cells[2:]:
        if cell.startswith("#") and words[0][:1] != "#":
            break
        follows_number = len(words) > 2 and len(cell) > 1 and looks_numeric(words[-1])
        if (follows_number and is_unit(cell)) or (cell[:1] in "([" and is_unit(cell[1:-1])):
            words[-1] += f" {cell}"
        else:
            words.append(cell)
    return words


def _open_quote(text: str, delimiter: str) -> int | None:
    """Where a quoted cell starts that this line does not close."""
    if '"' not in text:
        return None
    for cell in re.finditer(rf'(?:^|[{delimiter}]) {{0,20}}(")(?:[^"]|"")*("?)', text):
        if not cell[2]:
            return cell.start(1)
    return None


def _closed(text: str, delimiter: str) -> str:
    at = _open_quote(text, delimiter)
    return text if at is None else text[:at] + text[at + 1 :]
