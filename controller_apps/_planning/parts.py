"""Lay the live network over the plan's, to see which of its parts work."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace

from controller_apps._engine.controller import Controller
from controller_apps._engine.export import live_link, live_nodes, with_delay
from controller_apps._view.topology import Link as Cable
from netmodel import Link, Network, Part, Plan, Survey
from netmodel.shared import link_parts

Pair = frozenset[str]


def survey_parts(controller: Controller, members: Mapping[str, frozenset[str]]) -> Survey:
    """Without traffic. What is drained counts as failed, since it is about to be."""
    running, node = controller.intents.plan, controller.intents.switch_node
    plan = running.plan if running else Plan(Network((), (), name="live network"))
    found = list(live_nodes(controller))
    # In a hybrid plan a node that no section has upgraded would pass for a legacy switch.
    new = (x for x in found if x.id not in plan.network and plan.switches is None)
    nodes = (*plan.network.nodes, *new)
    links = _Links(controller, replace(plan.network, nodes=nodes))
    plan = replace(plan, network=replace(plan.network, nodes=nodes, links=tuple(links.planned)))
    switches = frozenset(x.id for x in found)
    drained = {node(x) for x in controller.orders.drained if isinstance(x, int)}
    expected = (running.sdn if running else switches) | drained
    failed = {Part("switch", (x,)) for x in expected - (switches - drained) if x in plan.network}
    failed.update(x for n, x in enumerate(link_parts(plan.network)) if n in links.down)
    if members and running:
        failed.update(Part("member", (x,)) for x in running.members.values() if x not in members)
    instances = _instances(controller)
    failed.update(part for part, works in instances.items() if not works)
    functions: dict[str, tuple[str, ...]] = {}
    for name, site in sorted(x.names for x in instances if x.names[1] in plan.network):
        functions[name] = (*functions.get(name, ()), site)
    borders = ({node(x.switch) for x in ports} for ports in controller.view.segments.borders())
    unknown = () if running and running.hybrid else borders
    return Survey(
        plan,
        tuple(links.found),
        frozenset(failed),
        switches,
        tuple(tuple(sorted(x)) for x in unknown if all(name in plan.network for name in x)),
        functions,
        members,
    )


def _instances(controller: Controller) -> dict[Part, bool]:
    """Whether each works. They are probed only while a plan runs."""
    view, found = controller.view, dict[Part, bool]()
    for hop in view.functions.values():
        names = hop.function or "", controller.intents.switch_node(hop.leaves.switch)
        works = controller.intents.plan is None or view.works(hop)
        found[Part("function", names)] = works or found.get(Part("function", names), False)
    return found


class _Links:
    """`planned` are the network's and the new ones, `found` their like as they are now.

    `down` has positions. Ports may be unknown, so parallel links meet their cables by capacity.
    """

    def __init__(self, controller: Controller, network: Network) -> None:
        self.planned, self.found, self.down = list(network.links), list(network.links), set[int]()
        self._controller = controller
        positions: dict[Pair, list[int]] = defaultdict(list)
        for position, link in sorted(enumerate(network.links), key=lambda x: _width(x[1])):
            positions[frozenset((link.source, link.target))].append(position)
        cables: dict[Pair, list[tuple[Link, bool]]] = defaultdict(list)
        for cable in sorted(set(controller.topology.cables.values()), key=lambda x: x.ends):
            link = live_link(controller, cable)
            if link.source != link.target and link.source in network and link.target in network:
                cables[frozenset((link.source, link.target))].append((link, self._works(cable)))
        sdn = controller.intents.plan.sdn if controller.intents.plan else frozenset()
        for pair in sorted({*positions, *cables}, key=sorted):
            if len(pair) == 2 and (pair in cables or pair <= sdn):
                self._pair_up(positions[pair], cables[pair])
        self.down.update(self._dead_borders())

    def _works(self, cable: Cable) -> bool:
        controller = self._controller
        is_drained = not controller.orders.drained.isdisjoint(cable.ends)
        return cable in controller.topology.links and not is_drained

    def _pair_up(self, positions: list[int], cables: list[tuple[Link, bool]]) -> None:
        working = sum(works for _, works in cables)
        cables = sorted(cables, key=lambda x: not x[1])[: max(working, len(positions))]
        cables.sort(key=lambda x: _width(x[0]))
        self.down.update(positions[len(cables) :])
        for position, (link, works) in zip(positions, cables, strict=False):
            self.found[position] = _as_found(self.planned[position], link)
            self.down.update([position] * (not works))
        for link, works in cables[len(positions) :]:
            self.planned += [link] * works
            self.found += [link] * works

    def _dead_borders(self) -> Iterator[int]:
        controller, plan = self._controller, self._controller.intents.plan
        for port, channel in controller.flows.router.borders.items():
            works = port in controller.view.segments.legacy or controller.topology.is_usable(port)
            if plan and not works:
                yield plan.forwarding.positions[channel]


def _width(link: Link) -> float:
    return -min(link.capacities_mbps)


def _as_found(planned: Link, live: Link) -> Link:
    """No wider than planned: a port's speed may be far above what its line carries."""
    limits = live.capacities_mbps[:: 1 if live.source == planned.source else -1]
    there, back = map(min, planned.capacities_mbps, limits)
    delay_ms = with_delay(live, planned.delay_ms).delay_ms
    return replace(
        planned,
        capacity_mbps=there,
        reverse_mbps=None if back == there else back,
        delay_ms=delay_ms,
    )
