"""What a plan asks of the live network, in terms of datapath ids."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import networkx as nx

from controller_apps._intents.intent import Demands, Limit, Reservation
from controller_apps._intents.matches import Choice
from netmodel import EmbeddedChain, Function, InputError, Match, Plan
from netmodel.shared import Settings, some, unknown
from solvers.shared import link_delays_ms

Pair = tuple[str | None, str | None]
_FAR = 99


class Planned(NamedTuple):
    """What one chain, or one rate, gives its packets."""

    demands: Demands
    reservation: Reservation | None = None
    limit: Limit | None = None


class RunningPlan:
    """Raises `InputError` if the plan cannot be run with these settings.

    `chains` and `rates` are by the nodes at their ends. `gateways` has the first SDN switch that
    `protect` planned for each node.
    """

    def __init__(self, plan: Plan, settings: Settings) -> None:
        self.plan = plan
        names = [node.id for node in plan.network.nodes]
        self.sdn = frozenset(names if plan.switches is None else plan.switches)
        self.hybrid = len(self.sdn) < len(names)
        self.nodes = {
            s.dpid: s.name for s in settings.switches if s.name and s.name in plan.network
        }
        self.dpids = {name: dpid for dpid, name in self.nodes.items()}
        self.homes = {host.mac: host.node for host in settings.hosts if host.node}
        self._check_settings(settings, names)
        sensing = plan.sensors
        self._targets = frozenset(sensing.targets if sensing else ())
        self._need_sdn("sensors", sensing.sensors if sensing else ())
        self.sensors = frozenset(self.dpids[name] for name in (sensing.sensors if sensing else ()))
        self._taken_mbps: dict[tuple[str, str], float] = defaultdict(float)
        self.chains = _by_ends(self._read_chains())
        self.rates = _by_ends(self._read_rates())
        firsts = (
            zip(plan.protect.paths, plan.protect.first_switches, strict=True)
            if plan.protect
            else ()
        )
        self.gateways = {path[0]: first for path, first in firsts if path and first}
        self._lengths: dict[str, dict[str, int]] = {}

    def is_guarded(self, source: str | None, target: str | None) -> bool:
        """Whether the traffic between two nodes should pass a sensor."""
        return target in self._targets and source != target and bool(self.sensors)

    def rank(self, switch: int, site: str) -> int:
        """A controller's place among a switch's master and backups. Others come after them all."""
        placed, node = self.plan.placement, self.nodes.get(switch, "")
        line = (placed.mapping.get(node), *placed.backups.get(node, ())) if placed else ()
        return line.index(site) if site in line else len(line)

    def gateway_rank(self, mac: str, switch: int) -> int:
        """How ill a switch suits a legacy host: the planned one least, and then by distance."""
        node, name = self.homes.get(mac, ""), self.nodes.get(switch)
        if name is None:
            return _FAR
        if self.gateways.get(node) == name:
            return -1
        if name not in self._lengths:
            self._lengths[name] = nx.single_source_shortest_path_length(self.graph, name)
        return self._lengths[name].get(node, _FAR)

    def delay_ms(self, first: str | None, second: str | None) -> float:
        """Of the link between two nodes, as the planners take it. 0 if the plan has none."""
        return self._delays_ms.get(frozenset((first, second)), 0.0)

    def capacity_mbps(self, first: str, second: str) -> float:
        """Of the widest link between two nodes: a flow takes only one of several."""
        links = self.graph.get_edge_data(first, second, default={}).values()
        return float(max((link["mbps"] for link in links), default=0.0))

    @cached_property
    def graph(self) -> nx.MultiGraph:
        network = self.plan.network
        graph = nx.MultiGraph()
        graph.add_nodes_from(node.id for node in network.nodes)
        graph.add_edges_from(
            (x.source, x.target, {"mbps": x.capacity_mbps})
            for x in network.links
            if x.source != x.target
        )
        return graph

    @cached_property
    def _delays_ms(self) -> dict[frozenset[str | None], float]:
        network = self.plan.network
        pairs = zip(network.links, link_delays_ms(network, []), strict=True)
        slowest_first = sorted(pairs, key=lambda pair: -pair[1])
        return {frozenset((link.source, link.target)): ms for link, ms in slowest_first}

    def _read_chains(self) -> Iterator[tuple[Pair, Match | None, Planned]]:
        """Chains that switches cannot tell apart are one chain, with the sum of their rates."""
        alike: dict[tuple[Pair, Match | None], list[EmbeddedChain]] = defaultdict(list)
        for chain in self.plan.chains.chains if self.plan.chains else ():
            same = alike[(chain.source, chain.target), chain.match or None]
            same.append(chain)
            if [step.name for step in chain.functions] != [step.name for step in same[0].functions]:
                raise InputError(
                    f'chains "{same[0].name}" and "{chain.name}" join the same nodes through other '
                    "functions; switches cannot tell their traffic apart. Give one a `match`"
                )
            nodes = [step.node for step in chain.functions if step.node]
            self._need_sdn(f'the functions of "{chain.name}"', nodes)
        for (ends, match), chains in alike.items():
            yield ends, match, self._read_chain(chains, ("chain", ends, match))

    def _read_chain(self, chains: Sequence[EmbeddedChain], pool: object) -> Planned:
        chain = chains[0]
        if not chain.path or not self.plan.chains:
            return Planned(Demands(refusal=f'the plan refuses chain "{chain.name}"'))
        known = {function.name: function for function in self.plan.chains.functions}
        functions = tuple(known.get(x.name) or Function(x.name, ()) for x in chain.functions)
        cuts = [0, *(step.position or 0 for step in chain.functions), len(chain.path) - 1]
        legs = tuple(chain.path[a : b + 1] for a, b in pairwise(cuts))
        mbps = leg_mbps = sum(other.rate_mbps for other in chains if other.path)
        for leg, function in zip(legs, (*functions, None), strict=True):
            self._take(leg, leg_mbps)
            leg_mbps *= function.compression if function else 1
        limits = [x.max_latency_ms for x in chains if x.max_latency_ms is not None]
        demands = Demands(functions, planned=legs, max_latency_ms=min(limits, default=None))
        return Planned(demands, Reservation(mbps, pool, estimated=True))

    def _read_rates(self) -> Iterator[tuple[Pair, Match | None, Planned]]:
        """Flows that switches cannot tell apart get their sum, on the fastest one's path."""
        if not (rates := self.plan.rates):
            return
        alike: dict[tuple[Pair, Match | None], list[tuple[float, tuple[str, ...]]]]
        alike = defaultdict(list)
        matches = rates.matches or (None,) * len(rates.paths)
        for path, mbps, match in zip(rates.paths, rates.rates_mbps, matches, strict=True):
            if path:
                alike[(path[0], path[-1]), match or None].append((mbps, path))
        for (ends, match), flows in alike.items():
            mbps, path, pool = sum(mbps for mbps, _ in flows), max(flows)[1], ("rate", ends, match)
            # Rates fill links to the brim, so they may book only what the rest of the plan leaves.
            left = (self.capacity_mbps(*x) - self._taken_mbps[x] for x in pairwise(path))
            booked_mbps = max(0.0, min([mbps, *left]))
            self._take(path, booked_mbps)
            reservation = Reservation(booked_mbps, pool, elastic=True, estimated=True)
            yield ends, match, Planned(Demands(planned=(path,)), reservation, Limit(mbps, pool))

    def _take(self, path: Sequence[str], mbps: float) -> None:
        for link in pairwise(path):
            self._taken_mbps[link] += mbps

    def _check_settings(self, settings: Settings, names: Sequence[str]) -> None:
        if len(self.dpids) < len(self.nodes):
            raise InputError("the settings give two switches the name of one node of the plan")
        if lacking := [name for name in names if name in self.sdn and name not in self.dpids]:
            raise InputError(
                f"the settings name no switch after these nodes of the plan: {some(lacking)}"
            )
        for node in (node for node in self.homes.values() if node not in self.plan.network):
            raise InputError(
                f"the settings' hosts do not fit the plan: {unknown('node', node, names)}"
            )

    def _need_sdn(self, what: str, nodes: Sequence[str]) -> None:
        if legacy := [name for name in nodes if name not in self.sdn]:
            raise InputError(f"{what} need SDN switches, not {some(legacy)}; plan them again")


def _by_ends(entries: Iterator[tuple[Pair, Match | None, Planned]]) -> dict[Pair, Choice[Planned]]:
    found = defaultdict(list)
    for ends, match, planned in entries:
        found[ends].append((match, planned))
    return {ends: Choice(values) for ends, values in found.items()}
