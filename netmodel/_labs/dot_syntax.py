"""Parse Graphviz's DOT language into nodes and edges: https://graphviz.org/doc/info/lang.html.

pydot knows the grammar. It is given a numbered token for each name and value, since it keeps no
line numbers, leaves quotes and ports inside names, and refuses some names that Graphviz takes.
"""

import json
import re
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from netmodel._text import Source

# pydot's time doubles with each level of subgraphs, so a word counts double at each.
MAX_WORDS = 100_000
MAX_EDGES = 1_000_000

_KEYWORDS = ("strict", "graph", "digraph", "subgraph", "node", "edge")
_QUOTED = r'"(?:[^"\\]|\\.)*"'
_TOKEN = re.compile(
    rf"(?P<gap>\s+|//[^\n]*|\#[^\n]*|/\*.*?\*/)|(?P<quoted>{_QUOTED}(?:\s*\+\s*{_QUOTED})*)"
    r"|(?P<mark>--|->|[{}\[\]=;,:])|(?P<word>-?(?:[\w.]|[^\x00-\x7f\s])+)|(?P<html><)",
    re.DOTALL,
)


class Word(NamedTuple):
    text: str
    line: int


class Edge(NamedTuple):
    """Each end is a node's name, and then any port and compass point."""

    ends: tuple[list[str], list[str]]
    attributes: dict[str, str]
    line: int


@dataclass
class Graph:
    """`nodes` have their attributes, and `lines` say where each is first named."""

    name: str
    directed: bool
    strict: bool
    nodes: dict[str, dict[str, str]] = field(default_factory=dict)
    lines: dict[str, int] = field(default_factory=dict)
    edges: list[Edge] = field(default_factory=list)


def parse_dot(source: Source) -> Graph:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # pydot uses names that pyparsing has deprecated
        from pydot.dot_parser import GraphParser
        from pyparsing import ParseBaseException

    words: dict[str, Word] = {}
    text = "".join(_numbered(source, words))
    if not text.strip():
        raise source.error(None, "the file is empty")
    try:
        graphs = list(GraphParser.parser.parse_string(text, parse_all=True))
    except ParseBaseException as error:
        raise source.error(
            error.lineno, "not valid DOT, in the statement that starts here"
        ) from None
    if len(graphs) != 1:
        raise source.error(None, f"should hold one graph, not {len(graphs)}")
    top = graphs[0].obj_dict
    name = words[top["name"]].text if top["name"] in words else ""
    graph = Graph(name, top["type"].lower() == "digraph", top["strict"])
    _Walk(source, words, graph).visit(top, {}, {})
    return graph


def _numbered(source: Source, words: dict[str, Word]) -> Iterator[str]:
    """The text with a token in place of each word, on the same line."""
    text, at, line, work = source.text, 0, 1, 0
    opened: list[Word] = []
    while at < len(text):
        if not (found := _TOKEN.match(text, at)):
            raise source.error(line, _stray(text[at:]))
        end = _html_end(source, at, line) if found["html"] else found.end()
        raw, at = text[at:end], end
        if found["mark"]:
            if raw in "{[" and opened and opened[-1].text == "[":
                break
            if raw in "{[":
                opened.append(Word(raw, line))
            elif raw in "}]" and (not opened or opened.pop().text + raw not in ("{}", "[]")):
                raise source.error(line, f'not valid DOT: this "{raw}" closes nothing')
            yield "," if raw == ";" and opened and opened[-1].text == "[" else raw
        elif raw.lower() in _KEYWORDS:
            yield f" {raw.lower()} "
        elif not found["gap"]:
            if found["word"] and re.match("-[^->]", text[at : at + 2]):
                raise source.error(line, _stray(text[at:]))
            words[token := f"t{len(words)}"] = Word(_unquoted(raw), line)
            yield f" {token} "
        if raw == "{" or not (found["gap"] or found["mark"]):
            work += 2 ** max(0, sum(x.text == "{" for x in opened) - 1)
            if work > MAX_WORDS:
                raise source.error(line, f"past the limit of {MAX_WORDS:,} words in a DOT file")
        line += raw.count("\n")
        yield "\n" * raw.count("\n")
    if opened:
        raise source.error(
            opened[-1].line, f'not valid DOT: this "{opened[-1].text}" is not closed'
        )


def _stray(rest: str) -> str:
    if rest.startswith(('"', "/*")):
        return f"not valid DOT: this {'quote' if rest[0] == chr(34) else 'comment'} is not closed"
    return f"not valid DOT: a name or a value with {json.dumps(rest[0])} in it needs double quotes"


def _html_end(source: Source, start: int, line: int) -> int:
    depth = 0
    for found in re.compile("[<>]").finditer(source.text, start):
        if not (depth := depth + (1 if found[0] == "<" else -1)):
            return found.end()
    raise source.error(line, 'not valid DOT: this "<" is not closed')


def _unquoted(raw: str) -> str:
    """A doubled backslash is one, as in a label. An HTML string keeps its outer brackets."""
    if not raw.startswith('"'):
        return raw
    joined = "".join(piece[1:-1] for piece in re.findall(_QUOTED, raw, re.DOTALL))
    return re.sub(r'\\(["\\\n])', lambda found: found[1].strip("\n"), joined)


@dataclass
class _Walk:
    source: Source
    words: Mapping[str, Word]
    graph: Graph

    def visit(self, part: Any, for_nodes: dict[str, str], for_edges: dict[str, str]) -> list[str]:
        """Return the nodes in a graph or a subgraph. Defaults hold from where they are set."""
        kinds = (part[key].values() for key in ("nodes", "edges", "subgraphs"))
        statements = [statement for kind in kinds for group in kind for statement in group]
        members: list[str] = []
        for statement in sorted(statements, key=lambda x: x["sequence"]):
            given = self._attributes(statement["attributes"])
            if statement["type"] == "edge":
                members += self._edges(statement["points"], for_nodes, for_edges, given)
            elif statement["type"] != "node":
                members += self.visit(statement, for_nodes, for_edges)
            elif statement["name"] == "node":
                for_nodes = for_nodes | given
            elif statement["name"] == "edge":
                for_edges = for_edges | given
            elif statement["name"] != "graph":
                members.append(name := self._end(statement["name"], for_nodes)[0])
                self.graph.nodes[name].update(given)
        return list(dict.fromkeys(members))

    def _edges(
        self, points: Any, for_nodes: dict[str, str], for_edges: dict[str, str], own: dict[str, str]
    ) -> list[str]:
        """An end that is a subgraph stands for each of its nodes."""
        tails, heads = (
            [self._end(point, for_nodes)]
            if isinstance(point, str)
            else [[name] for name in self.visit(point, for_nodes, for_edges)]
            for point in points
        )
        lines = (self.words[x.split(":")[0]].line for x in points if isinstance(x, str))
        line = next(lines, 0)
        if len(self.graph.edges) + len(tails) * len(heads) > MAX_EDGES:
            raise self.source.error(line, f"more edges than the limit of {MAX_EDGES:,}")
        self.graph.edges += (Edge((a, b), for_edges | own, line) for a in tails for b in heads)
        return [end[0] for end in (*tails, *heads)]

    def _end(self, tokens: str, defaults: dict[str, str]) -> list[str]:
        if not all(token in self.words for token in tokens.split(":")):
            raise self.source.error(
                None, f'not valid DOT: "{tokens}" as a name needs double quotes'
            )
        name, *rest = (self.words[token] for token in tokens.split(":"))
        self.graph.nodes.setdefault(name.text, dict(defaults))
        self.graph.lines.setdefault(name.text, name.line)
        return [word.text for word in (name, *rest)]

    def _attributes(self, given: Mapping[str, str | None]) -> dict[str, str]:
        def text(token: str) -> str:
            return self.words[token].text if token in self.words else token

        return {text(key).casefold(): text(value) for key, value in given.items() if value}
