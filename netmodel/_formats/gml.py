"""GML, as the Topology Zoo and networkx write it.

networkx's reader refuses most of the Zoo, for parallel links and repeated labels, and gives no line
for a wrong value.
"""

import html
import re
from dataclasses import dataclass, field
from typing import Any

from netmodel._errors import InputError
from netmodel._formats import attributes
from netmodel._formats.draft import Draft
from netmodel._network import Network
from netmodel._text import MAX_DEPTH, TOO_DEEP, Source

_TOKEN = re.compile(r'#[^\n]*|"[^"]*"?|[\[\]]|[^\s\[\]"]+')
_RECORD = re.compile(r"\n[ \t]*(node|edge)\s*\[")


@dataclass
class _Block:
    """Keys are in lower case. Of a key that repeats, `values` has the last."""

    key: str
    line: int
    values: dict[str, Any] = field(default_factory=dict)
    written: dict[str, str] = field(default_factory=dict)  # by their keys as spelt, for units
    blocks: list["_Block"] = field(default_factory=list)

    def need(self, key: str) -> str:
        if not isinstance(value := self.values.get(key), str):
            raise InputError(f"this {self.key} has no {key}")
        return value


def read(source: Source) -> Network:
    graphs = [block for block in _parse(source).blocks if block.key == "graph"]
    if len(graphs) != 1:
        raise source.error(None, f"should hold one graph [ ... ], not {len(graphs)}")
    [graph] = graphs
    stated = (graph.values.get(key) == "1" for key in ("directed", "multigraph"))
    draft = Draft.of(source, "GML", directed=attributes.direction(*stated))
    for block in sorted(graph.blocks, key=lambda block: block.key != "node"):
        with source.at(block.line):
            if block.key == "node":
                attributes.add_node(draft, block.need("id"), block.values)
            elif block.key == "edge":
                attributes.add_link(
                    draft, block.need("source"), block.need("target"), block.written
                )
            elif {"source", "target"} <= block.values.keys():
                raise InputError(f'no key "{block.key}"; did you mean "edge"?')
    with source.at(None):
        return draft.finish()


def _parse(source: Source) -> _Block:
    stack, key, spelt = [_Block("", 1)], None, ""
    line, counted = 1, 0
    for match in _TOKEN.finditer(source.text):
        token = match[0]
        line += source.text.count("\n", counted, match.start())
        counted = match.start()
        if token[0] == "#":
            continue
        if token[0] == '"' and (len(token) == 1 or token[-1] != '"'):
            raise source.error(line, "this quotation mark is never closed")
        if token[0] == '"' and _RECORD.search(token):
            raise source.error(line, "this quotation mark is not closed before the next record")
        if key is None and token == "]" and len(stack) > 1:
            stack.pop()
        elif key is None and token.isidentifier():
            key, spelt = token.casefold(), token
        elif key is None or token == "]":
            wanted = f'a value for "{key}"' if key else "a key"
            raise source.error(line, f"not valid GML: expected {wanted}, not {token[:40]}")
        elif token == "[":
            if len(stack) > MAX_DEPTH:
                raise source.error(line, TOO_DEEP)
            block = _Block(key, line)
            stack[-1].values[key], key = block.values, None
            stack[-1].blocks.append(block)
            stack.append(block)
        else:
            stack[-1].values[key] = stack[-1].written[spelt] = _unescape(token.strip('"'))
            key = None
    if len(stack) > 1:
        raise source.error(stack[-1].line, "this [ is never closed; is the file cut short?")
    return stack[0]


def _unescape(text: str) -> str:
    """Only whole entities: the Zoo also has bare ampersands."""
    return re.sub(r"&#?\w{1,10};", lambda entity: html.unescape(entity[0]), text)
