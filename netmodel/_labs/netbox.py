"""NetBox's and Nautobot's lists of cables, as they are exported and as they are imported."""

import re
from collections import defaultdict
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from netmodel._addresses import port
from netmodel._cells import DELIMITERS, Lines
from netmodel._errors import InputError
from netmodel._labs.lab import Lab
from netmodel._network import Network, some
from netmodel._text import Source

# Headings are compared as their letters alone. `{}` stands for the side, a or b.
_DEVICE = ("device{}", "side{}", "side{}device", "termination{}parent", "termination{}device")
_PORT = ("termination{}", "side{}name", "side{}interface", "{}terminations", "termination{}name")
_KIND = ("side{}type", "termination{}type")
_NO_DATA = r"(?i)power|console|\b(psu?|pdu|outlet|inlet|con|usb|rs-?232)(\b|\d)"
_HEADER_WITHIN = 10


class _Termination(NamedTuple):
    device: str
    port: str
    kind: str

    @property
    def circuit(self) -> str:
        found = re.fullmatch(r"(.+): (?:Termination|Side) [AZ]", self.port)
        return found[1] if found else ""

    @property
    def passage(self) -> tuple[str, str] | None:
        """The same for a patch panel's front port and its rear port, and a circuit's two ends."""
        if self.circuit:
            return self.circuit, ""
        if re.search("(?i)front|rear", f"{self.kind} {self.port}"):
            return self.device, "/".join(x.lstrip("0") for x in re.findall(r"\d+", self.port))
        return None


_Cable = tuple[_Termination, _Termination]


def header(source: Source) -> tuple[int, str, list[str]] | None:
    """The line, the delimiter and the headings, if this is a list of cables."""
    if not re.search("(?i)termination|side.a", source.text[:20_000]):
        return None
    for delimiter in DELIMITERS.strip(" "):
        for line, cells in islice(Lines(source).rows(delimiter), _HEADER_WITHIN):
            titles = _letters(cells)
            if all(_has(titles, (*_PORT, *_KIND), side) for side in "ab"):
                return line, delimiter, titles
    return None


def _letters(cells: list[str]) -> list[str]:
    return [re.sub("[^a-z]", "", cell.casefold()) for cell in cells]


def _has(titles: list[str], forms: tuple[str, ...], side: str) -> bool:
    return any(form.format(side) in titles for form in forms)


def read(source: Source) -> Network:
    lab = Lab("NetBox cables", source.path.stem, source.notes)
    cables: list[_Cable] = []
    planned = []
    for line, row in _rows(source, lab):
        with source.at(line):
            first, second = (_terminations(row, side) for side in "ab")
            name = " - ".join(ends[0].device or ends[0].port or "?" for ends in (first, second))
            status = row.get("status", "").casefold()
            ends = (*first, *second)
            if any(re.search(_NO_DATA, x) for x in (row.get("type", ""), *map(_what, ends))):
                lab.leave_out("power and console cables", name)
            elif status.startswith("decommission"):
                lab.leave_out("cables that are being decommissioned", name)
            elif not all(end.device or end.circuit for end in ends):
                lab.leave_out("cables with a loose end", name)
            else:
                cables += _strands(first, second)
                planned += [name] * (status == "planned")
    if planned:
        lab.note(f"planned cables count as links: {some(planned)}")
    for cable in _traced(lab, cables):
        for end in (end for end in cable if end.device not in lab):
            lab.add_node(end.device)
        lab.add_cable(
            (cable[0].device, port(cable[0].port)), (cable[1].device, port(cable[1].port))
        )
    with source.at(None):
        return lab.finish()


def _rows(source: Source, lab: Lab) -> Iterator[tuple[int, dict[str, str]]]:
    start, delimiter, titles = header(source) or (0, ",", [])
    if not all(_has(titles, _DEVICE, side) for side in "ab"):
        problem = 'the export names no devices; export "All Data", or add Device A and Device B'
        raise source.error(start, problem)
    lines = Lines(source)
    for line, cells in lines.rows(delimiter):
        if line <= start or lines.is_comment(line) or _letters(cells) == titles:
            continue
        if any(cells[len(titles) :]):
            raise source.error(line, f"more cells than the {len(titles)} headings")
        if any(cells[1:]):
            yield line, dict(zip(titles, cells, strict=False))
        else:
            lab.leave_out("lines that are no cable", str(line))
    for line in sorted(lines.open_quotes[delimiter]):
        lab.note(f"line {line} opens a quote and does not close it, so the mark is left out")


def _terminations(row: dict[str, str], side: str) -> list[_Termination]:
    """A breakout cable has several at one end, with commas between them.

    NetBox lists their devices in no order, so it is not known which of several has which port.
    """
    device, ports, kind = (
        next((row[x.format(side)] for x in titles if x.format(side) in row), "")
        for titles in (_DEVICE, _PORT, _KIND)
    )
    device = "" if device in ("—", "None") else device
    names, devices = ([x.strip() for x in text.split(",")] for text in (ports, device))
    if 1 < len(devices) <= len(names):
        return [_Termination(x, "", kind) for x in sorted(devices)]
    return [_Termination(device, name, kind) for name in sorted(names)]


def _what(end: _Termination) -> str:
    return end.kind or ("" if end.passage else end.port)


def _strands(first: list[_Termination], second: list[_Termination]) -> list[_Cable]:
    if len(first) == len(second):
        return list(zip(first, second, strict=True))
    if min(len(first), len(second)) > 1:
        raise InputError(f"cannot pair {len(first)} terminations with {len(second)}")
    return [(a, b) for a in first for b in second]


def _traced(lab: Lab, cables: list[_Cable]) -> Iterator[_Cable]:
    """Join the cables that meet in a patch panel or a circuit."""
    meeting = defaultdict(list)
    for position, cable in enumerate(cables):
        for side, end in enumerate(cable):
            meeting[end.passage].append((position, side))
    onward: dict[tuple[int, int], tuple[int, int]] = {}
    for pair in (pair for passage, pair in meeting.items() if passage and len(pair) == 2):
        onward |= {pair[0]: pair[1], pair[1]: pair[0]}
    if onward:
        lab.note("cables that meet in a patch panel or a circuit are one link")
    done = set()
    for start in ((position, side) for position in range(len(cables)) for side in (0, 1)):
        if start in onward or start in done:
            continue
        far = start[0], 1 - start[1]
        while far in onward:
            far = onward[far][0], 1 - onward[far][1]
        done.add(far)
        near_end, far_end = cables[start[0]][start[1]], cables[far[0]][far[1]]
        if near_end.circuit or far_end.circuit:
            lab.leave_out("circuits with one end", f"{near_end.port} - {far_end.port}")
            continue
        for end in (end for end in (near_end, far_end) if end.passage):
            lab.note(f"{end.device} is a node, since not all its front and rear ports pair up")
        yield near_end, far_end
