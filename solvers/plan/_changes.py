"""Change one part of a plan, and find the sections that no longer hold."""

from dataclasses import replace
from typing import Any, cast

from netmodel import Network, Placed, Plan, Robustness, Solved, Upgrade
from netmodel.shared import READERS, Section
from solvers.plan._bend import bend
from solvers.plan._tree import choose_tree

SECTIONS = cast(tuple[Section, ...], tuple(READERS))
_PLACING = ("upgrade", "controllers", "robust")


def add_section(plan: Plan, name: str, section: Solved) -> Plan:
    """Return the plan with a planner's result in it, in place of any earlier one.

    New controllers come into force. New switches get their spanning tree. The sections that were
    planned on something that this changes are marked `stale`.

    >>> from netmodel import Plan, load_network
    >>> from solvers.protect import plan_protection
    >>> ring = load_network("ring:5")
    >>> plan = add_section(Plan(ring), "protect", plan_protection(ring, switches=1))
    >>> len(plan.spanning_tree.priorities), plan.stale
    (4, ())
    """
    changes: dict[str, Any] = {name: section, "stale": tuple(x for x in plan.stale if x != name)}
    if isinstance(section, Placed):
        only_attacks = isinstance(section, Robustness) and section.pick == "plan"
        changes["placed_by"] = placer(plan) if only_attacks else name
    new = replace(plan, **changes)
    if name in ("upgrade", "protect"):
        new = replace(new, spanning_tree=choose_tree(new))
        new = replace(new, protect=bend(new))
    return _marked(plan, new, name)


def with_network(plan: Plan, network: Network) -> Plan:
    """For the same nodes and links, with other values or demands."""
    return _marked(plan, replace(plan, network=network))


def without_sections(plan: Plan, names: list[Section]) -> Plan:
    """Those that are about to be planned again, and must not bind the others meanwhile."""
    gone: dict[str, Any] = dict.fromkeys(names)
    if plan.placed_by in gone:
        gone["placed_by"] = None
    return replace(plan, **gone, stale=tuple(x for x in plan.stale if x not in gone))


def placer(plan: Plan) -> str | None:
    """The section whose controllers are in force."""
    return next(
        (x for x in _PLACING if plan.placement and getattr(plan, x) is plan.placement), None
    )


def marked_since(old: Plan, new: Plan, fresh: list[Section]) -> Plan:
    """For a plan whose sections were replaced one by one: only where it ended up counts."""
    stale = tuple(x for x in old.stale if x not in fresh)
    return _marked(old, replace(new, stale=stale), *fresh)


def _marked(old: Plan, new: Plan, *fresh: str) -> Plan:
    stale = (
        name
        for name in SECTIONS
        if getattr(new, name) and name not in fresh
        if name in new.stale or _basis(old, name) != _basis(new, name)
    )
    return replace(new, stale=tuple(stale))


def _basis(plan: Plan, name: str) -> object:
    """What a section's planner took from the network and from the sections before it."""
    network, upgrade, sensing = plan.network, plan.upgrade, plan.sensors
    places = [(x.id, x.lat, x.lon) for x in network.nodes], [x.delay_ms for x in network.links]
    capacities = [link.capacities_mbps for link in network.links]
    ways = plan.switches, plan.spanning_tree, capacities
    if name == "upgrade":
        return places
    if name == "protect":
        return network.demands, capacities
    if name in ("controllers", "robust"):
        typed = plan.controllers if name == "robust" else None
        types = typed and (typed.types, typed.rates, sorted(str(x.type) for x in typed.controllers))
        return places, plan.switches, upgrade and _rules(upgrade), types
    if name == "sensors":
        return ways
    if name == "chains":
        targets = {chain.target for chain in plan.chains.chains} if plan.chains else set()
        rest: object = places
    else:
        targets = {path[-1] for path in plan.rates.paths if path} if plan.rates else set()
        rest = plan.chains and (plan.chains.chains, plan.chains.in_use, plan.chains.functions)
    guarded = targets.intersection(sensing.targets if sensing and sensing.sensors else ())
    return ways, rest, guarded, sensing.sensors if sensing and guarded else None


def _rules(upgrade: Upgrade) -> object:
    """What binds later placements."""
    left = upgrade.budget - upgrade.cost + len(upgrade.controllers)
    capacity = upgrade.controller_capacity, upgrade.switch_flows
    return round(left, 6), capacity, upgrade.never, upgrade.max_delay_ms, upgrade.survive
