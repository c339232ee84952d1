"""MiniEdit's `.mn` files. Bandwidth is in Mbit/s, and a bare delay in microseconds, as for `tc`."""

from typing import Any

from netmodel._document import Document
from netmodel._errors import InputError
from netmodel._formats.draft import Draft
from netmodel._formats.node_link import records
from netmodel._network import Network, Node
from netmodel._quantities import SPEED, TIME, has_unit, quantity, signed


def read(document: Document, name: str) -> Network:
    data = {key.casefold(): value for key, value in document.data.items()}
    data.setdefault("hosts", [])
    draft = Draft(name, document.notes)
    hosts = {_hostname(host, "h") for host in records(document, data, "hosts")}
    if hosts:
        draft.note(f"hosts ({len(hosts)}) and their links are left out: a node is a switch")
    for position, switch in enumerate(records(document, data, "switches")):
        with document.at("switches", position):
            # The canvas's y runs downwards.
            x, y = signed(switch.get("x", 0), "x"), 0 - signed(switch.get("y", 0), "y")
            draft.add_node(label := _hostname(switch, "s"), Node(label, x=x, y=y))
    for position, link in enumerate(records(document, data, "links")):
        with document.at("links", position):
            if "src" not in link or "dest" not in link:
                raise InputError('a link needs "src" and "dest"')
            a, b = str(link["src"]), str(link["dest"])
            if not hosts & {a, b}:
                draft.add_link(a, b, *_shaping(draft, _options(link)))
    with document.at():
        return draft.finish()


def _options(record: dict[str, Any]) -> dict[str, Any]:
    options = record.get("opts")
    return {k.casefold(): v for k, v in options.items()} if isinstance(options, dict) else {}


def _hostname(record: dict[str, Any], prefix: str) -> str:
    return str(_options(record).get("hostname") or f"{prefix}{record.get('number', '')}")


def _shaping(draft: Draft, options: dict[str, Any]) -> tuple[float | None, float | None]:
    bandwidth, delay = options.get("bw"), options.get("delay")
    if delay and not has_unit(delay):
        draft.note("a delay without a unit was read as microseconds, as Mininet does")
    return (
        quantity(bandwidth, "bw", SPEED) if bandwidth else None,
        quantity(delay, "delay", TIME, unit=1e-3) if delay else None,
    )
