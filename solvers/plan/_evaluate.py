"""Check and score a whole plan, apart from the planners that made its sections."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

from netmodel import EmbeddedChain, Placed, Placement, Plan, Robustness
from netmodel.shared import some
from solvers._forwarding import Forwarding
from solvers._geometry import delays_ms, link_delays_ms
from solvers._ledger import Ledger, chain_booking, chain_bookings, chain_for, rate_bookings
from solvers.plan._changes import placer

_SLACK = 1e-6

Severity = Literal["refused", "broken", "stale"]


@dataclass(frozen=True)
class Finding:
    """A controller does not run a plan that is `refused`. It runs one with a `broken` promise."""

    section: str
    severity: Severity
    text: str

    def __str__(self) -> str:
        return f"{self.section}: {self.text}"


@dataclass(frozen=True)
class LinkLoad:
    """One direction of a link. `lane` tells parallel links apart: 0 is the widest."""

    source: str
    target: str
    lane: int
    booked_mbps: float
    capacity_mbps: float


@dataclass(frozen=True)
class Evaluation:
    """`links` are those with a booking, the fullest first. `blocked_links` are spanning tree's.

    `cost` is that of the switches and of the controllers in force, if the plan has a `budget`.
    """

    findings: tuple[Finding, ...]
    links: tuple[LinkLoad, ...]
    blocked_links: tuple[tuple[str, str], ...]
    cost: float | None
    budget: float | None

    @property
    def holds(self) -> bool:
        return not self.findings

    @property
    def utilization(self) -> float:
        """Of the fullest link."""
        return max((x.booked_mbps / x.capacity_mbps for x in self.links), default=0.0)


def evaluate(plan: Plan) -> Evaluation:
    """Find each promise of a plan that its network cannot keep beside the others.

    >>> from netmodel import Flow, Plan, load_network
    >>> from solvers.rates import plan_rates
    >>> line = load_network("line:2")
    >>> found = evaluate(Plan(line, rates=plan_rates(line, [Flow("s1", "s2")])))
    >>> found.holds, round(found.utilization, 6)
    (True, 1.0)
    """
    forwarding = Forwarding(plan)
    ledger = Ledger(forwarding).book_all(chain_bookings(plan))
    by_chains = set(ledger.overbooked())
    ledger.book_all(booking for booking, _ in rate_bookings(plan))
    findings = [Finding(x, "stale", "what it was planned on has changed") for x in plan.stale]
    findings += _refusals(forwarding)
    broken = [
        *((placer(plan) or "", text) for text in _control(forwarding, plan.placement)),
        *(("protect", text) for text in _protection(forwarding)),
        *(("chains", text) for text in _chains(forwarding)),
        *(("rates", text) for text in _rates(forwarding)),
    ]
    for x in ledger.overbooked():
        mbps = f"{ledger.booked_mbps[x]:.6g} Mbit/s on {forwarding.capacity_mbps(x):g}"
        text = f"the link from {x.tail} to {x.head} is overbooked, with {mbps}"
        broken.append(("chains" if x in by_chains else "rates", text))
    findings += (Finding(section, "broken", text) for section, text in broken)
    loads = (
        LinkLoad(*x, mbps, forwarding.capacity_mbps(x)) for x, mbps in ledger.booked_mbps.items()
    )
    blocked = set(forwarding.working).difference(forwarding.open)
    return Evaluation(
        findings=tuple(findings),
        links=tuple(sorted(loads, key=lambda x: -x.booked_mbps / x.capacity_mbps)),
        blocked_links=tuple(
            x[:2]
            for x in forwarding.working
            if x in blocked and x.tail == forwarding.link(x).source
        ),
        cost=_cost(plan),
        budget=plan.upgrade.budget if plan.upgrade else None,
    )


def _refusals(forwarding: Forwarding) -> Iterator[Finding]:
    """In a stale section, a sensor or a function on a legacy switch only counts as failed."""
    plan = forwarding.plan
    for chains in alike_chains(plan).values():
        for other in (x for x in chains if _functions(x) != _functions(chains[0])):
            yield Finding(
                "chains",
                "refused",
                f'chains "{chains[0].name}" and "{other.name}" join the same nodes through other '
                "functions; switches cannot tell their traffic apart. Give one a `match`",
            )
    needs = [("sensors", "sensors", plan.sensors.sensors)] if plan.sensors else []
    for chain in plan.chains.chains if plan.chains else ():
        nodes = tuple(step.node for step in chain.functions if step.node)
        needs.append(("chains", f'the functions of "{chain.name}"', nodes))
    for section, what, nodes in needs:
        if (legacy := [x for x in nodes if x not in forwarding.sdn]) and section not in plan.stale:
            text = f"{what} need SDN switches, not {some(legacy)}; plan them again"
            yield Finding(section, "refused", text)


def alike_chains(plan: Plan) -> dict[object, list[EmbeddedChain]]:
    """Those that take the same packets. A refused one counts only where all of them are."""
    found = defaultdict(list)
    for chain in plan.chains.chains if plan.chains else ():
        found[chain.source, chain.target, chain.match or None].append(chain)
    return {key: [x for x in chains if x.path] or chains[:1] for key, chains in found.items()}


def _functions(chain: EmbeddedChain) -> list[str]:
    return [step.name for step in chain.functions]


def _cost(plan: Plan) -> float | None:
    if not (plan.upgrade and plan.placement):
        return None
    return plan.upgrade.cost - len(plan.upgrade.controllers) + len(plan.placement.controllers)


def _control(forwarding: Forwarding, placed: Placed | None) -> Iterator[str]:
    if not placed:
        return
    plan, parts = forwarding.plan, forwarding.parts
    sites = [controller.site for controller in placed.controllers]
    if lost := [x for x, site in placed.mapping.items() if parts[x] != parts[site]]:
        yield f"these switches cannot reach their controller: {some(lost)}"
    linked = {x.tail for x in forwarding.working}
    needy = (x for x in forwarding.nodes if x in forwarding.sdn and x in linked)
    if lost := [x for x in needy if x not in placed.mapping]:
        yield f"these switches have no controller: {some(lost)}"
    upgrade = plan.upgrade
    types = placed.types if isinstance(placed, Placement | Robustness) else ()
    room = {kind.name: kind.capacity * kind.slack for kind in types}
    for x in (x for x in placed.controllers if x.type in room):
        if x.load > (most := room[str(x.type)]) + _SLACK:
            yield f"the controller at {x.site} has a load of {x.load:g}, and room for {most:g}"
    if not upgrade:
        return
    flows: dict[str, float] = defaultdict(float)
    for switch, site in placed.mapping.items():
        flows[site] += upgrade.switch_flows.get(switch, 0.0)
    for site in (site for site in sites if flows[site] > upgrade.controller_capacity + _SLACK):
        most = upgrade.controller_capacity
        yield f"the controller at {site} has {flows[site]:g} flows, and room for {most:g}"
    if (cost := _cost(plan) or 0.0) > upgrade.budget + _SLACK:
        yield f"the switches and controllers cost {cost:g}, and the budget is {upgrade.budget:g}"
    if ruled_out := [site for site in sites if site in upgrade.never]:
        yield f"these sites were ruled out: {some(ruled_out)}"
    if few := [x for x in placed.mapping if len(placed.backups.get(x, ())) < upgrade.survive]:
        yield f"these switches would not survive {upgrade.survive} failed controllers: {some(few)}"
    if upgrade.max_delay_ms is not None:
        delays, position = delays_ms(plan.network)[0], plan.network.position
        most_ms = upgrade.max_delay_ms
        pairs = ((x, delays[position(x), position(site)]) for x, site in placed.mapping.items())
        if far := [x for x, ms in pairs if ms > most_ms + _SLACK]:
            yield f"these switches are over {most_ms:g} ms from their controller: {some(far)}"


def _protection(forwarding: Forwarding) -> Iterator[str]:
    """A plan that chooses no tree has never promised these paths."""
    plan = forwarding.plan
    if plan.protect and plan.spanning_tree:
        paths = filter(None, plan.protect.paths)
        faults = ((x, forwarding.fault(x, watched=False)) for x in paths)
        yield from _first_of([f"the path from {x[0]} to {x[-1]} {why}" for x, why in faults if why])


def _chains(forwarding: Forwarding) -> Iterator[str]:
    plan = forwarding.plan
    if not (embedding := plan.chains):
        return
    delays, ledger = link_delays_ms(plan.network, []), Ledger(forwarding)
    waits = {function.name: function.delay_ms for function in embedding.functions}
    for chain in embedding.chains:
        if not chain.path:
            yield f'"{chain.name}" is refused, so its traffic is dropped: {chain.reason}'
        elif why := forwarding.fault(chain.path):
            yield f'"{chain.name}" {why}'
        elif len({(x.name, x.node) for x in chain.functions}) < len(chain.functions):
            yield f'"{chain.name}" passes one instance of a function twice'
        elif chain.max_latency_ms is not None:
            channels = ledger.channels(chain_booking(embedding, chain))
            ms = sum(delays[forwarding.positions[x]] for x in channels)
            if (
                ms := ms + sum(waits[x] for x in _functions(chain))
            ) > chain.max_latency_ms + _SLACK:
                yield f'"{chain.name}" takes {ms:.4g} ms, and its limit is {chain.max_latency_ms:g}'
    for first, *others in alike_chains(plan).values():
        for other in (x for x in others if x.path != first.path):
            yield f'"{other.name}" would take the path of "{first.name}", whose packets it has'


def _rates(forwarding: Forwarding) -> Iterator[str]:
    faults, firsts = [], dict[object, tuple[str, ...]]()
    for (path, *_), match in rate_bookings(forwarding.plan):
        why = forwarding.fault(path)
        chain = chain_for(forwarding.plan, path[0], path[-1], match)
        if chain and chain.path != path:
            why = f'would follow the chain "{chain.name}", which takes its packets'
        elif firsts.setdefault((path[0], path[-1], match or None), path) != path:
            why = "has two paths, and switches cannot tell their packets apart"
        if why:
            faults.append(f"the flow from {path[0]} to {path[-1]} {why}")
    return _first_of(faults)


def _first_of(faults: list[str]) -> Iterator[str]:
    yield from faults[:5]
    if len(faults) > 5:
        yield f"and so do {len(faults) - 5} more"
