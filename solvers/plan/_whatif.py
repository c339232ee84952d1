"""What a failure does to a plan."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import takewhile

from netmodel import Flow, InputError, Plan
from solvers._forwarding import Channel, Forwarding
from solvers._geometry import link_delays_ms
from solvers._watch import Watch, check_at_least
from solvers.plan._reroute import Rerouting
from solvers.plan._traffic import Carried, traffic_of

_SLACK = 1e-6

Pair = tuple[str, str]


@dataclass(frozen=True, kw_only=True)
class Impact:
    """What is left once `nodes` and `links` have failed together, and the controller has acted.

    `cut_off` are the living nodes outside the largest part, `uncontrolled` the living SDN switches
    that reach no controller, and `unwatched` the targets that some node reaches but no sensor.
    `broken_chains` find no way within their capacity and latency. `overloaded_links`, each from
    one end to the other, are given more than they carry. `update_ms` is the time that the busiest
    switch needs for its rule changes, and `flows_hit` counts the flows that lose their paths.
    """

    nodes: tuple[str, ...]
    links: tuple[Pair, ...]
    cut_off: tuple[str, ...]
    uncontrolled: tuple[str, ...]
    unwatched: tuple[str, ...]
    broken_chains: tuple[str, ...]
    overloaded_links: tuple[Pair, ...]
    update_ms: float
    flows_hit: int

    @property
    def name(self) -> str:
        """For people: `a, b - c`."""
        return ", ".join((*self.nodes, *map(" - ".join, self.links)))

    @property
    def losses(self) -> dict[str, tuple[str, ...]]:
        """For people: each kind of harm, and the names of what suffers it."""
        return {
            "cut off": self.cut_off,
            "uncontrolled": self.uncontrolled,
            "unwatched": self.unwatched,
            "broken chains": self.broken_chains,
            "overloaded links": tuple(map(" > ".join, self.overloaded_links)),
        }

    @property
    def harm(self) -> tuple[float, ...]:
        """The greater, the worse: first by all that is lost, then by overloads, then by time."""
        lost = self.cut_off, self.uncontrolled, self.unwatched, self.broken_chains
        return sum(map(len, lost)), len(self.overloaded_links), self.update_ms, self.flows_hit


@dataclass(frozen=True)
class WhatIf:
    """`failures` has the worst first. `notes` says which flows were rerouted."""

    failures: tuple[Impact, ...]
    notes: tuple[str, ...]


def whatif(
    plan: Plan,
    nodes: Iterable[str] = (),
    links: Iterable[Pair] = (),
    *,
    every: bool = False,
    flows: Iterable[Flow] | None = None,
    rule_ms: float = 250.0,
    time_limit_s: float = math.inf,
) -> WhatIf:
    """Fail `nodes` and `links` together. With `every`, also each further node and link in turn.

    Naming a pair of nodes again fails the next of their parallel links. The plan's chains and rates
    are rerouted, and any `flows`; without either, its demands, or else a sample of pairs. A node's
    own `rule_ms` overrides the argument. At the time limit, the failures so far are returned.

    >>> from netmodel import Plan, load_network
    >>> whatif(Plan(load_network("line:4")), nodes=["s2"]).failures[0].cut_off
    ('s1',)
    """
    watch = Watch(time_limit_s)
    check_at_least("rule_ms", rule_ms)
    study = _Study(Forwarding(plan), None if flows is None else list(flows), rule_ms)
    dead = tuple(plan.network.nodes[plan.network.position(x)].id for x in dict.fromkeys(nodes))
    cut = tuple(_named_links(study.intact, links))
    if not (dead or cut or every):
        raise InputError("name a node or a link that fails, or ask for all of them in turn")
    failures = [(dead, cut)] if dead or cut else []
    if every:
        rest = study.intact.without(dead, cut)
        failures += (((*dead, node), cut) for node in rest.nodes)
        others = (x for x in rest.working if x.tail == rest.link(x).source)
        failures += ((dead, (*cut, x)) for x in sorted(others, key=rest.positions.__getitem__))
    impacts = [study.impact(*x) for x in takewhile(lambda _: not watch.expired, failures)]
    notes = [study.traffic.note]
    if len(impacts) < len(failures):
        notes.append(f"time ran out after {len(impacts)} of {len(failures)} failures")
    return WhatIf(tuple(sorted(impacts, key=lambda x: x.harm, reverse=True)), tuple(notes))


def _named_links(forwarding: Forwarding, links: Iterable[Pair]) -> Iterator[Channel]:
    named = Counter[frozenset[str]]()
    for first, second in links:
        for node in (first, second):
            forwarding.network.position(node)
        lane = named[ends := frozenset((first, second))]
        named[ends] += 1
        if (channel := Channel(first, second, lane)) not in forwarding.positions:
            raise InputError(f'no {"further " * bool(lane)}link joins "{first}" and "{second}"')
        yield channel


class _Study:
    def __init__(self, intact: Forwarding, flows: Sequence[Flow] | None, rule_ms: float) -> None:
        self.intact, network = intact, intact.network
        self.traffic = traffic_of(intact, flows)
        self._rule_ms = [
            (rule_ms if x.rule_ms is None else x.rule_ms) * (x.id in intact.sdn)
            for x in network.nodes
        ]
        self._delays_ms = link_delays_ms(network, [])
        self._load_mbps = defaultdict(float, self.traffic.fixed.booked_mbps)
        self._yielding_mbps: dict[Channel, float] = defaultdict(float)
        self._users: dict[Channel, list[int]] = defaultdict(list)
        for n, flow in enumerate(self.traffic.flows):
            for channel, volume in zip(flow.channels, flow.volumes, strict=True):
                self._load_mbps[channel] += flow.mbps * volume
                self._yielding_mbps[channel] += flow.mbps * volume * (not flow.chains)
                self._users[channel].append(n)

    def impact(self, dead: Sequence[str], cut: Sequence[Channel]) -> Impact:
        after, plan = self.intact.without(dead, cut), self.intact.plan
        parts, sizes = after.parts, Counter(after.parts.values())
        largest = max((parts[x] for x in after.nodes), key=sizes.__getitem__, default=None)
        sites = [x.site for x in plan.placement.controllers] if plan.placement else []
        controlled, watched = ({parts.get(x) for x in nodes} for nodes in (sites, after.sensors))
        targets = plan.sensors.targets if plan.sensors else ()
        hit = self._hit(after, dead)
        load_mbps, yielding_mbps = dict(self._load_mbps), dict(self._yielding_mbps)
        for flow in hit:
            for channel, volume in zip(flow.channels, flow.volumes, strict=True):
                load_mbps[channel] -= flow.mbps * volume
                yielding_mbps[channel] -= flow.mbps * volume * (not flow.chains)
        broken, update_ms = list[str](), 0.0
        if hit:
            repair = Rerouting(after, load_mbps, yielding_mbps, self._rule_ms, self._delays_ms)
            repair.route(hit)
            times = (self._rule_ms[switch] * count for switch, count in repair.changes.items())
            broken, update_ms = repair.broken, float(max(times, default=0.0))
        return Impact(
            nodes=tuple(dead),
            links=tuple(x[:2] for x in cut),
            cut_off=tuple(x for x in after.nodes if parts[x] != largest),
            uncontrolled=tuple(
                x for x in after.nodes if sites and x in after.sdn and parts[x] not in controlled
            ),
            unwatched=tuple(
                x for x in targets if x in parts and sizes[parts[x]] > 1 and parts[x] not in watched
            ),
            broken_chains=tuple(broken),
            overloaded_links=tuple(x[:2] for x in after.open if self._overloads(x, load_mbps)),
            update_ms=update_ms,
            flows_hit=len(hit),
        )

    def _hit(self, after: Forwarding, dead: Sequence[str]) -> list[Carried]:
        """Spanning tree may block a link that worked, and a node may get another gateway."""
        closed = self._users.keys() - set(after.open)
        hit = {n for channel in closed for n in self._users[channel]}
        for n, flow in enumerate(self.traffic.flows):
            source = flow.source
            if source in dead or after.approach(source) != self.intact.approach(source):
                hit.add(n)
        return [self.traffic.flows[n] for n in sorted(hit)]

    def _overloads(self, channel: Channel, load_mbps: dict[Channel, float]) -> bool:
        """By the failure. Only a plan's own bookings count on a capacity that was assumed."""
        mbps = load_mbps.get(channel, 0.0)
        if mbps <= self._load_mbps.get(channel, 0.0) * (1 + _SLACK):
            return False
        is_known = self.traffic.is_planned or self.intact.link(channel).known_mbps is not None
        return is_known and mbps > self.intact.capacity_mbps(channel) * (1 + _SLACK)
