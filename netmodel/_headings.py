"""What a table's header, and the words above it, say about its columns and their units."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from difflib import get_close_matches
from itertools import pairwise
from typing import NamedTuple

from netmodel._errors import InputError
from netmodel._quantities import SPEED, Kind, unit_worth


class Column(NamedTuple):
    """`titles` is a pattern for its heading, in lower case and without a unit or spaces.

    A column with a `kind` holds numbers, and is optional. So is one that is `extra`, which only a
    heading can place. A heading that matches `or_else` serves where none matches `titles`.
    """

    name: str
    titles: str
    kind: Kind | None = None
    or_else: str = ""
    extra: bool = False

    @property
    def is_needed(self) -> bool:
        return not self.kind and not self.extra


class Unit(NamedTuple):
    """As it was written, and its worth in the unit that Signalbox uses."""

    name: str
    worth: float


class Place(NamedTuple):
    """Where a column stands, and the unit that is stated for it, if any."""

    position: int
    unit: Unit | None = None


NEAR, FAR = "(source|src|from|origin|start|local)", "(target|dst|dest|destination|to|sink|remote)"
_THING = "(node|router|switch|site|city|device)"
_END = f"{_THING}?(id|name)?"
_EITHER = (
    f"({_THING}|sw|dpid|datapath|host|hostname|vertex|endpoint|side|peer|neighbou?r)(id|name)?"
)
SOURCE = Column(
    "source",
    f"(source|src|from|origin|start){_END}|(node|router|switch|site|end)[a1]",
    or_else=f"({NEAR}|a)?{_EITHER}[a1]?|local|aend",
)
TARGET = Column(
    "target",
    f"(target|dst|dest|destination|to|sink){_END}|end|(node|router|switch|site|end)[bz2]",
    or_else=f"({FAR}|[bz]|peer|neighbou?r)?{_EITHER}[bz2]?|remote|[bz]end",
)

_WORD = re.compile(r"[^\W_]+(?:/[sS](?:ec)?\b)?")


def heading(cell: str, kind: Kind | None) -> tuple[str, str]:
    """`Capacity (Gbit/s)` and `capacityGbps` are "capacity" with a unit, which `unit` can read."""
    words = _words(re.sub(r"(?<=[a-z]{2})(?=[KMGT][bB](ps|it)|[MU]s$)", " ", cell[:200]))
    last = words[-1].casefold() if words else ""
    if kind and last in kind.units and (len(words) > 1 or len(last) > 1):
        return "".join(word for word in words[:-1] if word != "in").casefold(), words[-1]
    return "".join(words).casefold(), ""


def unit(word: str, kind: Kind | None) -> Unit | None:
    worth = unit_worth(word, kind) if kind else None
    return Unit(word, worth) if worth else None


def _words(text: str) -> list[str]:
    text = re.sub(r"(?i)[ _]per[ _]s(ec(ond)?)?\b", "/s", unicodedata.normalize("NFKC", text))
    return _WORD.findall(re.sub(r"(?i)(?<=[a-z])(bits?|bytes?)_s(ec)?\b", r"\1/s", text))


def positions(cells: Sequence[str], columns: Sequence[Column]) -> dict[str, list[int]]:
    """For each column that some of these cells name, where they stand."""
    found: dict[str, list[int]] = {}
    for column in columns:
        for position, cell in enumerate(cells):
            title, word = heading(cell, column.kind)
            if (title or word) and re.fullmatch(column.titles, title):
                found.setdefault(column.name, []).append(position)
    for column in columns:
        if column.or_else and column.name not in found:
            # A datapath id may also be the name of its node.
            rivals = (x.name for x in columns if x.extra == column.extra)
            taken = {position for name in rivals for position in found.get(name, ())}
            for position, cell in enumerate(cells):
                if position not in taken and re.fullmatch(column.or_else, heading(cell, None)[0]):
                    found.setdefault(column.name, [position])
    return found


def places(
    cells: Sequence[str], columns: Sequence[Column], found: Mapping[str, list[int]]
) -> dict[str, Place]:
    """Of a row that is known to be the header, with the `positions` that were found in it."""
    placed = {}
    for column in columns:
        if len(at := found.get(column.name, ())) > 1 and not column.extra:
            raise InputError(f'the column "{column.name}" is given twice')
        if at:
            word = heading(cells[at[0]], column.kind)[1]
            placed[column.name] = Place(at[0], unit(word, column.kind))
    # Other columns are the user's own, but one that looks like a missing one must not be lost.
    taken = {place.position for place in placed.values()}
    missing = [x.name for x in columns if x.name not in placed and not x.extra]
    for position, cell in enumerate(cells):
        for name in missing if cell and position not in taken else ():
            stem = name.split("_")[0]
            if get_close_matches(stem, [cell[: len(stem)].casefold()], cutoff=0.75):
                raise InputError(f'no column "{cell}"; did you mean "{name}"?')
    return placed


def stated_unit(texts: Iterable[str], kind: Kind) -> Unit | None:
    """The unit in a title such as `Traffic in Gbit/s`. `The 10 Gbit/s ring` states none."""
    found: dict[float, Unit] = {}
    for text in texts:
        text = re.sub(r"[(\[:=]", " in ", text[:1000])
        for before, word in pairwise(["", *_words(text)]):
            is_rate = kind is SPEED and re.search("(?i)(/s|/sec|ps)$", word)
            # Other units are everyday words too: `links in US`.
            is_named = before.casefold() == "in" and len(word) > 1 and not word.isupper()
            if before.isdecimal():
                is_scaled = is_rate and re.search(rf"(?i)(\bin|units? of)\s+{before}\s", text)
                if is_scaled and (one := unit(word, kind)) and int(before):
                    worth = int(before) * one.worth
                    found[worth] = Unit(f"{before} {word}", worth)
            elif (is_rate or is_named) and (one := unit(word, kind)):
                found[one.worth] = one
    if len(found) > 1:
        names = " and ".join(one.name for one in found.values())
        raise InputError(f"the text above the table names {names}; put the unit in the heading")
    return next(iter(found.values()), None)
