"""Compare a cabling plan's ports with real ones, and tell by them which switch is which."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace

from netmodel._errors import InputError
from netmodel._network import Network, Port, some

_Cables = Mapping[str, list[tuple[int, str, int]]]
# A miswired switch makes a poor start, so a few are tried.
_STARTS = 3


def port_number(port: Port | None) -> int | None:
    """swp3 and s1-eth3 stand for port 3. A name such as Ethernet1/3 tells no number."""
    if isinstance(port, str):
        found = re.fullmatch(r"(?:.+-eth|[^\d/]+)([0-9]{1,9})", port)
        return int(found[1]) if found else None
    return port


def may_be_port(planned: Port | None, number: int, name: str) -> bool:
    """Whether a switch's port may be the plan's. Names decide where both are of one kind."""
    if isinstance(planned, str) and _stem(planned) == _stem(name):
        return planned.casefold() == name.casefold()
    return port_number(planned) in (None, number)


def is_port(planned: Port | None, number: int, name: str) -> bool:
    """As `may_be_port`, but false where the plan's port tells nothing."""
    if port_number(planned) is None:
        return isinstance(planned, str) and planned.casefold() == name.casefold()
    return may_be_port(planned, number, name)


def _stem(name: str) -> str:
    return re.sub("[^a-z]|(?<=[0-9])s(?=[0-9])", "", name.casefold())


def with_dpids(network: Network, found: Network) -> Network:
    """Give nodes the datapath ids of the switches in `found` that have their name or their cables.

    `found` is usually a running controller's network. A few miswired cables do no harm. Raises
    `InputError` if no node can be told, or if the cabling fits in two ways.
    """
    dpids = {node.id: node.dpid for node in found.nodes if node.dpid is not None}
    by_dpid = {dpid: name for name, dpid in dpids.items()}
    given = {node.id: node.dpid for node in network.nodes if node.dpid is not None}
    free = {name for name, dpid in dpids.items() if dpid not in set(given.values())}
    ties = {x.id: x.id for x in network.nodes if x.id in free and x.id not in given}
    ties |= {name: by_dpid.get(dpid, "") for name, dpid in given.items()}
    planned, real = _cables(network), _cables(found)
    real = defaultdict(list, {a: [x for x in real[a] if x[1] in dpids] for a in dpids})
    ties = _follow(ties, list(ties), planned, real)
    for part in _parts(planned, ties):
        ties = _best_fit(part, ties, planned, real)
    known = {name: dpids[switch] for name, switch in ties.items() if switch}
    if not known:
        raise InputError(f"no switch of {found.name} has the name or the cables of a node")
    known |= given
    notes = [f"datapath ids ({len(known) - len(given)}) are from {found.name}"]
    if unknown := [node.id for node in network.nodes if node.id not in known]:
        notes.append(f"no switch has the cables of {some(unknown)}")
    nodes = tuple(replace(node, dpid=known.get(node.id)) for node in network.nodes)
    return replace(network, nodes=nodes, notes=(*network.notes, *notes))


def _cables(network: Network) -> _Cables:
    """For each node its port, the far node and that one's port, where both have a number."""
    cables = defaultdict(list)
    for link in network.links:
        near, far = port_number(link.source_port), port_number(link.target_port)
        if near is not None and far is not None:
            cables[link.source].append((near, link.target, far))
            cables[link.target].append((far, link.source, near))
    return cables


def _follow(
    ties: Mapping[str, str], starts: list[str], planned: _Cables, real: _Cables
) -> dict[str, str]:
    """Tie each node that a cable leads to whose ports are as planned at both ends."""
    ties, taken = dict(ties), set(ties.values())
    for node in starts:
        beyond = {(near, far): switch for near, switch, far in real[ties[node]]}
        for near, other, far in planned[node]:
            if (switch := beyond.get((near, far))) and other not in ties and switch not in taken:
                ties[other] = switch
                taken.add(switch)
                starts.append(other)
    return ties


def _parts(planned: _Cables, ties: Mapping[str, str]) -> Iterator[list[str]]:
    """The connected groups of nodes that are not tied, the largest first."""
    import networkx as nx

    graph = nx.Graph((a, b) for a in planned for _, b, _ in planned[a])
    graph.remove_nodes_from(ties)
    for part in sorted(map(sorted, nx.connected_components(graph)), key=len, reverse=True):
        yield sorted(part, key=lambda node: -len(planned[node]))


def _best_fit(
    part: list[str], ties: dict[str, str], planned: _Cables, real: _Cables
) -> dict[str, str]:
    """The ties under which most of a part's cables are as planned, if that is over half."""
    free = sorted({switch for switch, cables in real.items() if cables} - {*ties.values()})
    scored: dict[int, list[dict[str, str]]] = defaultdict(list)
    for start, switch in ((start, switch) for start in part[:_STARTS] for switch in free):
        tried = _follow(ties | {start: switch}, [start], planned, real)
        right = sum(
            (near, tried.get(other), far) in real[tried[node]]
            for node in part
            if node in tried
            for near, other, far in planned[node]
        )
        if 2 * right > sum(len(planned[node]) for node in part) and tried not in scored[right]:
            scored[right].append(tried)
    best, *rivals = scored[max(scored)] if scored else [ties]
    for node in (x for rival in rivals for x in part if rival.get(x) != best.get(x)):
        raise InputError(
            f'the cables fit in two ways, with "{node}" at different switches; give it a dpid, or '
            "name its switch in the controller's settings"
        )
    return best
