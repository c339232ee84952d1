"""What a plan asks of the live network, in terms of datapath ids."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import networkx as nx

from controller_apps._core.addresses import bare
from controller_apps._core.headers import Headers
from controller_apps._intents.intent import Demands, Limit, Reservation
from controller_apps._intents.matches import Choice
from controller_apps._intents.proposals import digest
from netmodel import EmbeddedChain, Function, InputError, Match, Network, Plan
from netmodel.shared import Settings, plan_text, some, unknown
from solvers.plan import evaluate
from solvers.plan.shared import alike_chains
from solvers.shared import (
    Booking,
    Forwarding,
    Ledger,
    chain_bookings,
    link_delays_ms,
    rate_bookings,
)

Pair = tuple[str | None, str | None]


class Planned(NamedTuple):
    """What one chain, or one rate, gives its packets."""

    demands: Demands
    reservation: Reservation | None = None
    limit: Limit | None = None
    match: Match | None = None


class RunningPlan:
    """Raises `InputError` if the plan cannot be run with these settings.

    A node is the switch that the settings name after it, or else the one with its datapath id.
    `members` are by site, and `chains` and `rates` by the nodes at their ends. `findings` are the
    promises of the plan that its network cannot keep.
    """

    def __init__(self, plan: Plan, settings: Settings) -> None:
        self.plan = plan
        names = [node.id for node in plan.network.nodes]
        self.forwarding = Forwarding(plan)
        self.sdn = self.forwarding.sdn
        self.hybrid = len(self.sdn) < len(names)
        self.nodes = _nodes_by_dpid(plan.network, settings)
        self.dpids = {name: dpid for dpid, name in self.nodes.items()}
        placed = plan.placement.controllers if plan.placement else ()
        self.members = {x.site: x.member or x.site for x in placed}
        self.homes = {x.mac: x.node for x in plan.network.hosts if x.mac and x.node not in self.sdn}
        self.homes |= {host.mac: host.node for host in settings.hosts if host.node}
        self._check_settings(settings, names)
        self.findings = evaluate(plan).findings
        for finding in (x for x in self.findings if x.severity == "refused"):
            raise InputError(finding.text)
        self._targets = frozenset(plan.sensors.targets if plan.sensors else ())
        self.sensors = frozenset(self.dpids[name] for name in self.forwarding.sensors)
        self.chains = _by_ends(self._read_chains())
        self.rates = _by_ends(self._read_rates())

    def is_guarded(self, source: str | None, target: str | None) -> bool:
        """Whether the traffic between two nodes should pass a sensor."""
        return target in self._targets and source != target and bool(self.sensors)

    @cached_property
    def steered_to(self) -> dict[str | None, list[tuple[int, Headers]]]:
        """By target, the packets of chains and rates, each with its first SDN switch."""
        found: dict[str | None, list[tuple[int, Headers]]] = defaultdict(list)
        for (source, target), choice in (*self.chains.items(), *self.rates.items()):
            if source in self.sdn:
                found[target] += ((self.dpids[source], headers) for headers in choice.headers)
        return dict(found)

    def rank(self, switch: int, member: str) -> int:
        """A controller's place among a switch's master and backups. Others come after them all."""
        placed, node = self.plan.placement, self.nodes.get(switch, "")
        sites = (placed.mapping.get(node), *placed.backups.get(node, ())) if placed else ()
        line = [self.members.get(site or "") for site in sites]
        return line.index(member) if member in line else len(line)

    def home(self, mac: str) -> str | None:
        """The node of a host on a legacy switch."""
        return self.homes.get(bare(mac))

    def gateway_rank(self, mac: str, switch: int, via: str | None) -> int:
        """How ill a switch's link to the node `via`, if that is known, suits a legacy host."""
        return self.forwarding.gateway_rank(self.home(mac) or "", self.nodes.get(switch, ""), via)

    def delay_ms(self, first: str | None, second: str | None) -> float:
        """Of the link between two nodes, as the planners take it. 0 if the plan has none."""
        return self._delays_ms.get(frozenset((first, second)), 0.0)

    @cached_property
    def digest(self) -> str:
        return digest(plan_text(self.plan))

    @cached_property
    def graph(self) -> nx.MultiGraph:
        network = self.plan.network
        graph = nx.MultiGraph()
        graph.add_nodes_from(node.id for node in network.nodes)
        graph.add_edges_from((x.source, x.target) for x in network.links if x.source != x.target)
        return graph

    @cached_property
    def _delays_ms(self) -> dict[frozenset[str | None], float]:
        network = self.plan.network
        pairs = zip(network.links, link_delays_ms(network, []), strict=True)
        slowest_first = sorted(pairs, key=lambda pair: -pair[1])
        return {frozenset((link.source, link.target)): ms for link, ms in slowest_first}

    def _read_chains(self) -> Iterator[tuple[Pair, Match | None, Planned]]:
        """Chains that switches cannot tell apart are one chain, with the sum of their rates."""
        for chains in alike_chains(self.plan).values():
            ends, match = (chains[0].source, chains[0].target), chains[0].match or None
            yield ends, match, self._read_chain(chains, ("chain", ends, match))

    def _read_chain(self, chains: Sequence[EmbeddedChain], pool: object) -> Planned:
        chain = chains[0]
        if not chain.path or not self.plan.chains:
            return Planned(Demands(refusal=f'the plan refuses chain "{chain.name}"'))
        known = {function.name: function for function in self.plan.chains.functions}
        functions = tuple(known.get(x.name) or Function(x.name, ()) for x in chain.functions)
        cuts = [0, *(step.position or 0 for step in chain.functions), len(chain.path) - 1]
        legs = tuple(chain.path[a : b + 1] for a, b in pairwise(cuts))
        mbps = sum(other.rate_mbps for other in chains)
        limits = [x.max_latency_ms for x in chains if x.max_latency_ms is not None]
        most_ms = min(limits, default=None)
        demands = Demands(functions, planned=legs, max_latency_ms=most_ms, lanes=chain.lanes)
        return Planned(demands, Reservation(mbps, pool, estimated=True))

    def _read_rates(self) -> Iterator[tuple[Pair, Match | None, Planned]]:
        """Flows that switches cannot tell apart get their sum, on the fastest one's path."""
        alike: dict[tuple[Pair, Match | None], list[Booking]] = defaultdict(list)
        for booking, match in rate_bookings(self.plan):
            alike[(booking.path[0], booking.path[-1]), match or None].append(booking)
        ledger = Ledger(self.forwarding).book_all(chain_bookings(self.plan))
        for (ends, match), flows in alike.items():
            mbps, pool = sum(flow.mbps for flow in flows), ("rate", ends, match)
            fastest = max(flows, key=lambda flow: (flow.mbps, flow.path))
            # In a plan that does not hold, rates may book only what the rest of it leaves.
            booking = fastest._replace(mbps=min(mbps, ledger.room_mbps(fastest)))
            ledger.book(booking)
            demands = Demands(planned=(booking.path,), lanes=tuple(booking.lanes))
            reservation = Reservation(booking.mbps, pool, elastic=True, estimated=True)
            yield ends, match, Planned(demands, reservation, Limit(mbps, pool))

    def _check_settings(self, settings: Settings, names: Sequence[str]) -> None:
        if len(self.dpids) < len(self.nodes):
            raise InputError("the settings give two switches the name of one node of the plan")
        if lacking := [name for name in names if name in self.sdn and name not in self.dpids]:
            raise InputError(
                f"the settings name no switch after these nodes of the plan: {some(lacking)}. "
                "Name them under `switches`, or give the plan's network their datapath ids, "
                "as `signalbox convert --dpids-from` does"
            )
        for node in (node for node in self.homes.values() if node not in self.plan.network):
            raise InputError(
                f"the settings' hosts do not fit the plan: {unknown('node', node, names)}"
            )


def _nodes_by_dpid(network: Network, settings: Settings) -> dict[int, str]:
    """A node may also be called by its datapath id, as in 0x2a."""
    named = {s.dpid: s.name for s in settings.switches if s.name and s.name in network}
    taken = set(named.values())
    others = [node for node in network.nodes if node.id not in taken]
    called = (x.id for x in others if x.dpid is None and re.fullmatch("0x[0-9a-f]+", x.id))
    stated = {x.dpid: x.id for x in others if x.dpid is not None}
    return {int(name, 16): name for name in called} | stated | named


def _by_ends(entries: Iterator[tuple[Pair, Match | None, Planned]]) -> dict[Pair, Choice[Planned]]:
    found = defaultdict(list)
    for ends, match, planned in entries:
        found[ends].append((match, planned._replace(match=match)))
    return {ends: Choice(values) for ends, values in found.items()}
