"""Rows that join their two ends with an arrow: `a -> b 100`, `a--b,100`, `New York → Rome: 5`."""

import re
from collections.abc import Container
from itertools import takewhile
from typing import NamedTuple

from netmodel._cells import Lines, split
from netmodel._quantities import looks_numeric

_NAME = r'"[^"]+"|[^\t;|,"]+?'
_RIGHTWARDS = "→⇒⟶➔➜➝"
_SIGNS = f"{_RIGHTWARDS}←↔⇔⟷"
_GAP = r"[\t;|, ]{0,20}"
_ARROW = re.compile(
    rf"({_NAME}){_GAP}(<?[-=\u2013\u2014]{{1,9}}>|<-{{1,9}}|<>|[{_SIGNS}]){_GAP}(\S.*)"
)
# These also occur within names, so they count only if most rows have one.
_DASH = re.compile(
    rf"({_NAME})(?:[\t;|, ]{{1,20}}|(?=--))(-{{1,3}}|[>\u2013\u2014]|to){_GAP}(\S.*)"
)
_HYPHEN = re.compile(r"(\w+)([-\u2013])(\w+(?:[\t;|,: ].*)?)")
_MAX_LINE = 300


class Arrows(NamedTuple):
    """The cells of each line that has an arrow, and whether all arrows point one way."""

    cells: dict[int, list[str]]
    are_one_way: bool


def find_arrows(lines: Lines, names: Container[str]) -> Arrows:
    texts = {
        line: text.strip().removesuffix(";")
        for line, text in enumerate(lines.text, start=1)
        if 0 < len(text.strip()) < _MAX_LINE and not lines.is_comment(line)
    }
    found = _matches(_ARROW, texts) if re.search(f"[<>{_SIGNS}]", lines.source.text) else {}
    if 2 * len(found) <= len(texts):
        found = {line: x for line, x in found.items() if " " not in x[1]}
        found |= _dashes(texts) if not found else {}
    starts = {x[1].strip('" ') for x in found.values()}
    cells = {}
    for line, (start, arrow, rest) in ((line, x.groups()) for line, x in found.items()):
        end, values = _end(rest, start, starts, names)
        ends = [start.strip('" '), end]
        if f"{start}{arrow}{end}" not in names:
            cells[line] = (ends[::-1] if re.fullmatch("<-+|←", arrow) else ends) + values
    arrows = {x[2] for x in found.values()}
    one_way = f"[^<]*>|<-+|[←{_RIGHTWARDS}]"
    return Arrows(cells, bool(arrows) and all(re.fullmatch(one_way, x) for x in arrows))


def _matches(pattern: re.Pattern[str], texts: dict[int, str]) -> dict[int, re.Match[str]]:
    return {line: x for line, text in texts.items() if (x := pattern.fullmatch(text))}


def _dashes(texts: dict[int, str]) -> dict[int, re.Match[str]]:
    sample = dict(list(texts.items())[:100])
    for pattern in (_DASH, _HYPHEN):
        found = [x for x in _matches(pattern, sample).values() if _joins_two_names(x)]
        ends = [(x[1], re.split(r"\W", x[3])[0]) for x in found]
        # In `sw-a 1` and `sw-b 2` the hyphen is part of a name.
        is_chained = pattern is _DASH or not {a for a, _ in ends}.isdisjoint(b for _, b in ends)
        if 2 * len(found) > len(sample) and is_chained:
            return {n: x for n, x in _matches(pattern, texts).items() if _is_apart(x)}
    return {}


def _is_apart(found: re.Match[str]) -> bool:
    """Not the sign of `a -5`, or the start of `a toronto`."""
    return found.re is _HYPHEN or found[2] == "--" or found.end(2) < found.start(3)


def _joins_two_names(found: re.Match[str]) -> bool:
    """Not the empty cell of `a b - 5`, or the names of `DC - A,DC - B`."""
    end, values = _end(found[3], found[1], (), ())
    is_gap = " " in found[1] and looks_numeric(end)
    is_within = found.re is _HYPHEN and " " in end
    return _is_apart(found) and not (is_gap or is_within) and all(map(looks_numeric, values[:1]))


def _end(
    text: str, start: str, starts: Container[str], names: Container[str]
) -> tuple[str, list[str]]:
    """The name after the arrow, which may have spaces, and the cells after that."""
    if quoted := re.match('"([^"]+)"', text):
        end, rest = quoted[1], text[quoted.end() :]
    else:
        words = re.split(r"[\t;|,]|:\s| =| [(\[][\d.]| #", text)[0].split(" ")
        heads = [" ".join(words[: n + 1]) for n in range(len(words))]
        count = len(list(takewhile(lambda x: not looks_numeric(x) and x[:1] != "{", words[1:])))
        if re.search(r" \d+$", start) and len(words) > count + 1:  # such as `Site 1 -> Site 2`
            count += words[0] == start.split()[0]
        end = next((x for x in heads[::-1] if x in starts or x in names), heads[count])
        rest = text[len(end) :]
    rest = re.sub(r"^[(\[](.*)[)\]]$", r"\1", rest.lstrip(" :="))
    delimiter = rest[0] if rest[:1] in tuple("\t;|,") else " "
    cells = split(delimiter.join(("a", "b", rest.removeprefix(delimiter))), delimiter)
    return end.strip(), cells[2:]
