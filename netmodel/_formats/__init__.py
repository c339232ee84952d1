"""Other people's network formats. A file's content tells which it is in; its name only hints."""

import re

from netmodel._labs import netbox
from netmodel._text import Source

_BY_FIRST_LINE = {
    "xml": r"<([?!]|graphml|network)",
    "sndlib": r"\?SNDlib|(META|NODES|LINKS|DEMANDS)\s*\(\s*$",
    "repetita": r"(NODES|DEMANDS)(\s+\d+)?$",
    "gml": r'graph\s*(\[|$)|Creator\s+"',
    "cch": r"-?\d+\s+(@.*->|=)",
    "document": r'[{\[]|---|%YAML|"?(format|name|nodes|links|demands|topology|dps)"?\s*:',
}
_DOT = re.compile(
    r'(?:\s|(?://|#)[^\n]*\n|/\*(?:[^*]|\*(?!/))*\*/)*(strict\s+)?(di)?graph\b\s*("[^"]*"|\w+)?\s*\{',
    re.IGNORECASE,
)
_SCRIPT = re.compile(r"^ *(from|import) +mininet\b", re.MULTILINE)
_BY_SUFFIX = {
    ".json": "document",
    ".yaml": "document",
    ".yml": "document",
    ".mn": "document",
    ".gns3": "document",
    ".dot": "dot",
    ".gv": "dot",
    ".py": "script",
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
    if hinted in ("document", "dot", "script"):
        return hinted
    if not hinted and netbox.header(source):
        return "netbox"
    if source.is_sheet:
        return "table"
    if _DOT.match(head.text):
        return "dot"
    if not hinted and _SCRIPT.search(head.text):
        return "script"
    for kind, pattern in _BY_FIRST_LINE.items():
        # A table may start with a name such as <core> or [edge].
        doubtful = kind in ("xml", "document") and suffix in (".csv", ".tsv")
        if not doubtful and re.match(pattern, first, re.IGNORECASE):
            return kind
    return hinted or ("intra" if re.fullmatch(r"\S+,\+\S+ \S+ [\d.]+", first) else "table")
