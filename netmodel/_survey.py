"""What a running controller knows of its network, and what a planner would change in its plan."""

from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, NamedTuple

from netmodel._match import Match
from netmodel._network import Flow, Link, Network
from netmodel._plan import Plan


class Part(NamedTuple):
    """Something that can fail. A function's `names` are its own and its node's.

    A link's are its ends in sorted order, and `number` counts the parallel links before it.
    """

    kind: Literal["switch", "link", "function", "member"]
    names: tuple[str, ...]
    number: int = 0

    def __str__(self) -> str:
        return f"{self.kind} {(' - ' if self.kind == 'link' else ' at ').join(self.names)}"


def link_parts(network: Network) -> list[Part]:
    """In the order of the network's links."""
    before, parts = Counter[tuple[str, ...]](), []
    for link in network.links:
        ends = tuple(sorted((link.source, link.target)))
        parts.append(Part("link", ends, before[ends]))
        before[ends] += 1
    return parts


@dataclass(frozen=True)
class Traffic:
    """What one node sends to another. A `match` is that of the plan's chain or rate that takes it.

    `paths` counts its flows by the SDN switches that they pass. It last sent `idle_s` ago.
    """

    source: str
    target: str
    mbps: float
    match: Match | None = None
    paths: Mapping[tuple[str, ...], int] = field(default_factory=dict)
    idle_s: float = 0.0


@dataclass(frozen=True)
class Survey:
    """The live network, in the terms of the `plan` in force, which is blank if there is none.

    The plan's network has gained the switches and links that were found beside it. What is down
    stays in it, and is among `failed`. `links` are the network's own as they were found, where they
    have less capacity or more delay than planned. `switches` are those that speak OpenFlow, and
    `segments` has the switches around each legacy segment that the plan does not know.

    `functions` has the nodes of each function's instances. In a cluster, `members` has the switches
    that are connected to each living member, and `masters` each switch's master. `requests` are
    packet-ins a second, by switch. Sensors have blocked floods from the nodes in `flooding`.
    Traffic has been watched for `watched_s`.
    """

    plan: Plan
    links: tuple[Link, ...] = ()
    failed: frozenset[Part] = frozenset()
    switches: frozenset[str] = frozenset()
    segments: tuple[tuple[str, ...], ...] = ()
    functions: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    members: Mapping[str, frozenset[str]] = field(default_factory=dict)
    masters: Mapping[str, str] = field(default_factory=dict)
    traffic: tuple[Traffic, ...] = ()
    requests: Mapping[str, float] = field(default_factory=dict)
    flooding: frozenset[str] = frozenset()
    watched_s: float = 0.0

    def works(self, part: Part) -> bool:
        return part not in self.failed and (part.kind != "member" or part.names[0] in self.members)

    def without(self, parts: Collection[Part]) -> "Survey":
        """As if these had failed too. A cluster keeps its members rather than have none."""
        members = {k: x for k, x in self.members.items() if Part("member", (k,)) not in parts}
        return replace(self, failed=self.failed.union(parts), members=members or self.members)

    @cached_property
    def idle_s(self) -> Mapping[tuple[str, str], float]:
        """For each pair of nodes that has had traffic, the time since it last sent."""
        latest_last = sorted(self.traffic, key=lambda x: -x.idle_s)
        return {(x.source, x.target): x.idle_s for x in latest_last}

    @property
    def demands(self) -> tuple[Flow, ...]:
        """One for each pair of nodes that has flows, at its measured rate."""
        rates: dict[tuple[str, str], float] = {}
        for x in (x for x in self.traffic if x.paths):
            rates[x.source, x.target] = rates.get((x.source, x.target), 0.0) + x.mbps
        return tuple(Flow(*ends, mbps) for ends, mbps in sorted(rates.items()))


@dataclass(frozen=True)
class Change:
    """A `plan` to run instead, why, and in `summary` how it differs.

    `score` names the figure that goes from `before` to `after`. An `urgent` change mends a failure,
    or makes the first plan. `advice` needs equipment, so a controller cannot apply it.
    """

    plan: Plan
    reason: str
    summary: str
    score: str
    before: float
    after: float
    urgent: bool = False
    advice: bool = False
