"""What a plan asks of the live network, in terms of datapath ids."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import networkx as nx

from netmodel import EmbeddedChain, InputError, Plan
from netmodel.shared import Settings, some, unknown

Pair = tuple[str | None, str | None]
_FAR = 99


@dataclass(frozen=True)
class Policy:
    """For the traffic from one node to another.

    `legs` are the planned hops between SDN switches, before the first function, between each two
    and after the last. `stops` are the switches at which the functions should run.
    """

    functions: tuple[str, ...] = ()
    stops: tuple[int | None, ...] = ()
    legs: tuple[frozenset[tuple[int, int]], ...] = (frozenset(),)
    rate_mbps: float | None = None
    guarded: bool = False
    refusal: str | None = None


class Intent:
    """Raises `InputError` if the plan cannot be run with these settings."""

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
        self.targets = frozenset(sensing.targets if sensing else ())
        self._need_sdn("sensors", sensing.sensors if sensing else ())
        self.sensors = frozenset(self.dpids[name] for name in (sensing.sensors if sensing else ()))
        self._chains: dict[Pair, EmbeddedChain] = {}
        for chain in plan.chains.chains if plan.chains else ():
            self._add_chain(chain)
        self._rates: dict[Pair, list[tuple[float, Sequence[str]]]] = defaultdict(list)
        for path, mbps in (
            zip(plan.rates.paths, plan.rates.rates_mbps, strict=True) if plan.rates else ()
        ):
            if path:
                self._rates[path[0], path[-1]].append((mbps, path))
        firsts = (
            zip(plan.protect.paths, plan.protect.first_switches, strict=True)
            if plan.protect
            else ()
        )
        self.gateways = {path[0]: first for path, first in firsts if path and first}
        self._lengths: dict[str, dict[str, int]] = {}

    def policy(self, source: str | None, target: str | None) -> Policy | None:
        """Planned flows between the same nodes cannot be told apart, so their rates add up."""
        chain, rated = self._chains.get((source, target)), self._rates.get((source, target))
        guarded = target in self.targets and source != target and bool(self.sensors)
        rate_mbps = sum(mbps for mbps, _ in rated) if rated else None
        if chain and not chain.path:
            return Policy(refusal=f'the plan refuses chain "{chain.name}"')
        if chain and chain.path:
            cuts = [0, *(step.position or 0 for step in chain.functions), len(chain.path) - 1]
            return Policy(
                functions=tuple(step.name for step in chain.functions),
                stops=tuple(self.dpids.get(step.node or "") for step in chain.functions),
                legs=tuple(self._hops(chain.path[a : b + 1]) for a, b in pairwise(cuts)),
                rate_mbps=rate_mbps,
                guarded=guarded,
            )
        if rated:
            return Policy(legs=(self._hops(max(rated)[1]),), rate_mbps=rate_mbps, guarded=guarded)
        return Policy(guarded=True) if guarded else None

    def rank(self, switch: int, site: str) -> int:
        """A controller's place among a switch's master and backups. Others come after them all."""
        placed, node = self.plan.placement, self.nodes.get(switch, "")
        line = (placed.mapping.get(node), *placed.backups.get(node, ())) if placed else ()
        return line.index(site) if site in line else len(line)

    def distance(self, node: str | None, switch: int) -> int:
        """In the plan's links."""
        if (name := self.nodes.get(switch)) is None:
            return _FAR
        if name not in self._lengths:
            self._lengths[name] = nx.single_source_shortest_path_length(self.graph, name)
        return self._lengths[name].get(node or "", _FAR)

    @cached_property
    def graph(self) -> nx.MultiGraph:
        network = self.plan.network
        graph = nx.MultiGraph((x.source, x.target) for x in network.links if x.source != x.target)
        graph.add_nodes_from(node.id for node in network.nodes)
        return graph

    def _hops(self, path: Sequence[str]) -> frozenset[tuple[int, int]]:
        return frozenset(pairwise(self.dpids[name] for name in path if name in self.sdn))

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

    def _add_chain(self, chain: EmbeddedChain) -> None:
        wanted = [step.name for step in chain.functions]
        other = self._chains.setdefault((chain.source, chain.target), chain)
        if wanted != [step.name for step in other.functions]:
            raise InputError(
                f'chains "{other.name}" and "{chain.name}" join the same nodes through other '
                "functions; switches cannot tell their traffic apart"
            )
        self._need_sdn(
            f'the functions of "{chain.name}"', [s.node for s in chain.functions if s.node]
        )

    def _need_sdn(self, what: str, nodes: Sequence[str]) -> None:
        if legacy := [name for name in nodes if name not in self.sdn]:
            raise InputError(f"{what} need SDN switches, not {some(legacy)}; plan them again")
