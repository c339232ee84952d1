"""How long each link and each control channel of a scenario takes, one way."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import dijkstra

from emulation._cluster import LONE, ClusterSpec
from netmodel import InputError, Network, Plan
from solvers.shared import adjacency, flags, link_delays_ms

# A probe of the controller's crosses two channels and a link, and is stale after some seconds.
MAX_DELAY_MS = 1000


@dataclass(frozen=True)
class Delays:
    """`links_ms` follows the network's links. `channels_ms` goes by controller, then by switch.

    `sites` are where the controllers stand. `longest_ms` is a generous time for any packet's way,
    also for a detour or by way of a controller. `notes` say what had to be assumed.
    """

    links_ms: tuple[float, ...]
    channels_ms: Mapping[str, Mapping[str, float]]
    sites: tuple[str, ...]
    longest_ms: float
    notes: tuple[str, ...] = ()


def find_delays(
    network: Network, plan: Plan | None, cluster: ClusterSpec | None, site: str | None
) -> Delays:
    """A channel takes the quickest way along the links, as the planners assume.

    A lone controller stands at `site`, or in for each of the plan's, or else where its mean delay
    to the switches is least.
    """
    notes: list[str] = []
    links_ms = link_delays_ms(network, notes)
    for link, ms in zip(network.links, links_ms, strict=True):
        _check(ms, f"the link {link.source} - {link.target}")
    between = dijkstra(adjacency(network, links_ms))
    if np.isinf(between).any():
        notes.append("a switch with no path to a controller's node takes the longest delay")
    between = np.minimum(between, widest_ms := float(between[np.isfinite(between)].max()))
    is_sdn = flags(network, plan.switches if plan else None)
    switches = [node.id for node, sdn in zip(network.nodes, is_sdn, strict=True) if sdn]
    placed = plan.placement if plan else None

    def delay_ms(switch: str, origin: str) -> float:
        ms = float(between[network.position(switch), network.position(origin)])
        return _check(ms, f"the control channel from {switch} to {origin}")

    if cluster:
        sites = tuple(cluster.sites)
        channels = {name: {x: delay_ms(x, name) for x in switches} for name in sites}
    elif site is None and placed and placed.controllers:
        sites = tuple(controller.site for controller in placed.controllers)
        channels = {LONE: {x: delay_ms(x, placed.mapping.get(x) or sites[0]) for x in switches}}
    else:
        if site is None:
            site = network.nodes[int(between[:, is_sdn].sum(axis=1).round(9).argmin())].id
            notes.append(f"the controller stands at {site}; `controller: {{site: NODE}}` moves it")
        sites, channels = (site,), {LONE: {x: delay_ms(x, site) for x in switches}}
    longest_ms = 3 * widest_ms + max(links_ms, default=0.0)
    return Delays(tuple(links_ms), channels, sites, longest_ms, tuple(notes))


def _check(ms: float, what: str) -> float:
    if ms > MAX_DELAY_MS:
        raise InputError(f"{what} takes {ms:g} ms; at most {MAX_DELAY_MS} are emulated")
    return ms
