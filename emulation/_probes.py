"""The UDP packets that probe a flow, and which of a plan's chains and rates apply to them."""

from collections.abc import Iterable, Mapping
from ipaddress import ip_network
from typing import NamedTuple, TypeVar

from emulation._attachments import Attachment, usual_attachment
from netmodel import EmbeddedChain, Match, Plan

_T = TypeVar("_T")


class Probe(NamedTuple):
    """A port of 0 is any that is free."""

    port: int = 0
    source_port: int = 0
    dscp: int = 0
    ipv6: bool = False


class Rate(NamedTuple):
    path: tuple[str, ...]
    mbps: float
    match: Match | None


def describe_flow(source: str, target: str, match: Match | None) -> str:
    return f"{source} > {target}" + f" ({match})" * bool(match)


class Promises:
    """What a plan promises the traffic from one node to another."""

    def __init__(
        self, plan: Plan, source: str, target: str, hosts: Mapping[str, Attachment]
    ) -> None:
        self.chains: list[EmbeddedChain] = []
        self.rates: list[Rate] = []
        self._ends = source, target
        self._hosts = [
            hosts.get(x) or usual_attachment(plan.network.position(x) + 1) for x in self._ends
        ]

    def chains_for(self, probe: Probe) -> list[EmbeddedChain]:
        """The most specific that match. If there are several, a controller may choose any."""
        return self._most_specific(probe, ((chain.match, chain) for chain in self.chains))

    def rates_for(self, probe: Probe) -> list[Rate]:
        return self._most_specific(probe, ((rate.match, rate) for rate in self.rates))

    def match_for(self, probe: Probe) -> Match | None:
        """What sets the probe apart from other traffic between its hosts, if anything does."""
        matches = [*(chain.match for chain in self.chains), *(rate.match for rate in self.rates)]
        return next(iter(self._most_specific(probe, zip(matches, matches, strict=True))), None)

    def probe_for(self, promise: EmbeddedChain | Rate) -> Probe | str:
        """A probe to which one of `chains` or `rates` applies, or else why there is none."""
        match = promise.match or Match()
        if self._ends[0] == self._ends[1]:
            return "it starts and ends at one node, which has one host"
        if match.protocol not in (None, "udp"):
            return "probes are UDP"
        if match.vlan not in (None, vlan := self._hosts[0].vlan):
            return f"probes are in VLAN {vlan}" if vlan else "probes have no VLAN tag"
        if 0 in (match.source_port, match.target_port):
            return "no socket has port 0"
        probe = Probe(match.target_port or 0, match.source_port or 0, match.dscp or 0)
        probes = [probe._replace(ipv6=ipv6) for ipv6 in (False, True)]
        if not (fitting := [probe for probe in probes if self._covers(match, probe)]):
            source, target = (host.address(ipv6=False) for host in self._hosts)
            return f"the emulated hosts, {source} and {target}, are outside its prefixes"
        applying = self.rates_for if isinstance(promise, Rate) else self.chains_for
        winners = (probe for probe in fitting if promise in applying(probe))
        return next(winners, "a more specific match takes its probes")

    def _covers(self, match: Match, probe: Probe) -> bool:
        prefixes = zip((match.source_ip, match.target_ip), self._hosts, strict=True)
        return (
            match.protocol in (None, "udp")
            and match.vlan in (None, self._hosts[0].vlan)
            and match.dscp in (None, probe.dscp)
            and match.source_port in (None, probe.source_port or None)
            and match.target_port in (None, probe.port or None)
            and all(
                host.address(probe.ipv6) in ip_network(prefix)
                for prefix, host in prefixes
                if prefix
            )
        )

    def _most_specific(self, probe: Probe, choices: Iterable[tuple[Match | None, _T]]) -> list[_T]:
        fitting = ((match or Match(), item) for match, item in choices)
        ranked = [(x.specificity, item) for x, item in fitting if self._covers(x, probe)]
        top = max((rank for rank, _ in ranked), default=None)
        return [item for rank, item in ranked if rank == top]


def promises_of(
    plan: Plan | None, hosts: Mapping[str, Attachment] | None = None
) -> dict[tuple[str, str], Promises]:
    """For each source and target that has a chain or a rate."""
    found: dict[tuple[str, str], Promises] = {}
    if plan is None:
        return found

    def between(source: str, target: str) -> Promises:
        return found.setdefault((source, target), Promises(plan, source, target, hosts or {}))

    for chain in plan.chains.chains if plan.chains else ():
        between(chain.source, chain.target).chains.append(chain)
    if rates := plan.rates:
        for path, mbps, match in zip(
            rates.paths, rates.rates_mbps, rates.flow_matches, strict=True
        ):
            if path:
                between(path[0], path[-1]).rates.append(Rate(path, mbps, match))
    return found
