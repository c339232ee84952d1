"""Other people's network formats. A file's content tells which it is in; its name only hints."""

import re

from netmodel._text import Source

_BY_FIRST_LINE = {
    "xml": r"<([?!]|graphml|network)",
    "sndlib": r"\?SNDlib|(META|NODES|LINKS|DEMANDS)\s*\(\s*$",
    "repetita": r"(NODES|DEMANDS)(\s+\d+)?$",
    "gml": r'graph\s*(\[|$)|Creator\s+"',
    "cch": r"-?\d+\s+(@.*->|=)",
    "document": r'[{\[]|---|%YAML|"?(format|name|nodes|links|demands)"?\s*:',
}
_BY_SUFFIX = {
    ".json": "document",
    ".yaml": "document",
    ".yml": "document",
    ".mn": "document",
    ".gml": "gml",
    ".graphml": "xml",
    ".xml": "xml",
    ".graph": "repetita",
    ".intra": "intra",
    ".cch": "cch",
}


def detect(source: Source) -> str:
    """One of the values above, or "table"."""
    suffix = source.path.suffix.lower()
    hinted = _BY_SUFFIX.get(suffix)
    head = Source(source.path, source.text[:100_000])
    first = next((text for _, text in head.lines()), "")
    if source.is_sheet:
        return "table"
    if hinted == "document":
        return hinted
    for kind, pattern in _BY_FIRST_LINE.items():
        # A table may start with a name such as <core> or [edge].
        doubtful = kind in ("xml", "document") and suffix in (".csv", ".tsv")
        if not doubtful and re.match(pattern, first, re.IGNORECASE):
            return kind
    return hinted or ("intra" if re.fullmatch(r"\S+,\+\S+ \S+ [\d.]+", first) else "table")
