"""Whether the sections of a plan file fit its network. People edit these files."""

from collections.abc import Iterable, Sequence
from itertools import pairwise

from netmodel._document import Document
from netmodel._errors import unknown
from netmodel._network import Network
from netmodel._plan import Plan
from netmodel._sections.chains import Embedding
from netmodel._sections.common import Placed, PlacedLater
from netmodel._sections.controllers import Placement
from netmodel._sections.protect import Protection
from netmodel._sections.rates import Allocation
from netmodel._sections.robust import Robustness
from netmodel._sections.sensors import Sensing
from netmodel._sections.spanning_tree import SpanningTree
from netmodel._sections.upgrade import Upgrade
from netmodel._yaml import Place


def check_plan(document: Document, plan: Plan) -> None:
    network = plan.network
    for name, section in vars(plan).items():
        if isinstance(section, Placed):
            _check_placed(document, network, name, section)
    if plan.robust:
        _check_robustness(document, network, plan.robust)
    if plan.protect:
        _check_protection(document, network, plan.protect)
    if plan.sensors:
        _check_sensing(document, network, plan.sensors)
    if plan.chains:
        _check_embedding(document, network, plan.chains)
    if plan.rates:
        has_detours = plan.switches is not None or bool(plan.sensors or plan.chains or plan.stale)
        _check_allocation(document, network, plan.rates, has_detours)
    if plan.spanning_tree:
        _check_tree(document, network, plan.spanning_tree)


def _check_nodes(document: Document, network: Network, place: Place, names: Iterable[str]) -> None:
    with document.at(*place):
        for name in names:
            network.position(name)


def _check_placed(document: Document, network: Network, name: str, placed: Placed) -> None:
    sites = [controller.site for controller in placed.controllers]
    _check_nodes(document, network, (name, "controllers"), sites)
    _check_nodes(document, network, (name, "mapping"), placed.mapping)
    _check_nodes(document, network, (name, "backups"), placed.backups)
    if isinstance(placed, PlacedLater):
        _check_nodes(document, network, (name, "unmapped"), placed.unmapped)
    if isinstance(placed, Robustness):
        _check_nodes(document, network, (name, "rates"), placed.rates)
    backups = {site for order in placed.backups.values() for site in order}
    for key, used in (("mapping", set(placed.mapping.values())), ("backups", backups)):
        for site in sorted(used - set(sites)):
            raise document.error((name, key), f'"{site}" is not the site of a controller')
    if isinstance(placed, Upgrade):
        for switch in sorted(set(placed.switches) ^ set(placed.mapping)):
            problem = f'"{switch}" should be both among the switches and mapped, or neither'
            raise document.error((name, "mapping"), problem)
    if isinstance(placed, Placement) or (isinstance(placed, Robustness) and placed.types):
        kinds = [kind.name for kind in placed.types]
        for kind in sorted(
            {str(controller.type) for controller in placed.controllers} - set(kinds)
        ):
            raise document.error((name, "controllers"), unknown("type", kind, kinds))


def _check_robustness(document: Document, network: Network, robust: Robustness) -> None:
    for key, moves in (
        ("placements", [placement.sites for placement in robust.placements]),
        ("attacks", [attack.nodes for attack in robust.attacks]),
        ("worst_attack", [robust.worst_attack.nodes, robust.worst_attack.cut_off]),
    ):
        _check_nodes(document, network, ("robust", key), (node for move in moves for node in move))


def _check_protection(document: Document, network: Network, protect: Protection) -> None:
    _check_nodes(document, network, ("protect", "switches"), protect.switches)
    _check_nodes(document, network, ("protect", "significance"), protect.significance)
    _check_paths(document, network, ("protect", "paths"), protect.paths)
    switches = set(protect.switches)
    for position, path in enumerate(protect.paths):
        if path is not None and switches.isdisjoint(path):
            raise document.error(("protect", "paths", position), "a path should pass a switch")


def _check_paths(
    document: Document, network: Network, place: Place, paths: Iterable[Sequence[str] | None]
) -> None:
    arcs = {arc for x in network.links for arc in ((x.source, x.target), (x.target, x.source))}
    for position, path in enumerate(paths):
        if path is not None and not (len(path) > 1 and arcs.issuperset(pairwise(path))):
            _check_nodes(document, network, (*place, position), path)
            if len(path) != 1:
                raise document.error((*place, position), "a path should follow links")


def _check_sensing(document: Document, network: Network, sensing: Sensing) -> None:
    for key in ("sensors", "targets", "by_target", "sources", "risk"):
        _check_nodes(document, network, ("sensors", key), getattr(sensing, key))


def _check_embedding(document: Document, network: Network, embedding: Embedding) -> None:
    hosts = {function.name: function.at for function in embedding.functions}
    for key, groups in (
        ("functions", hosts.values()),
        ("domains", embedding.domains.values()),
        ("slices", embedding.slices),
        ("busiest_link", [embedding.busiest_link or ()]),
    ):
        _check_nodes(document, network, ("chains", key), (n for group in groups for n in group))
    _check_paths(document, network, ("chains", "chains"), (c.path for c in embedding.chains))
    loaded = ((load.source, load.target) for load in embedding.in_use)
    _check_paths(document, network, ("chains", "in_use"), loaded)
    for position, chain in enumerate(embedding.chains):
        _check_lanes(document, ("chains", "chains", position), chain.path, chain.lanes)
        _check_nodes(
            document, network, place := ("chains", "chains", position), (chain.source, chain.target)
        )
        if chain.path and (chain.path[0], chain.path[-1]) != (chain.source, chain.target):
            raise document.error(place, "the path should lead from the source to the target")
        reached = 0
        for step in chain.functions:
            if step.name not in hosts:
                raise document.error(place, unknown("function", step.name, hosts))
            if chain.path:
                at = -1 if step.position is None else step.position
                if (
                    at < reached
                    or chain.path[at : at + 1] != (step.node,)
                    or step.node not in hosts[step.name]
                ):
                    raise document.error(
                        place,
                        f'"{step.name}" should run at one of its hosts, in its turn on the path',
                    )
                reached = at


def _check_allocation(
    document: Document, network: Network, rates: Allocation, has_detours: bool
) -> None:
    _check_paths(document, network, ("rates", "paths"), rates.paths)
    _check_paths(document, network, ("rates", "full_links"), rates.full_links)
    if not len(rates.paths) == len(rates.rates_mbps) == len(rates.weights):
        raise document.error(("rates",), "each path should have one rate and one weight")
    if len(rates.flow_matches) != len(rates.paths):
        raise document.error(("rates", "matches"), "each path should have one match, or null")
    if rates.ends and len(rates.ends) != len(rates.paths):
        raise document.error(("rates", "ends"), "each path should have its two ends")
    _check_nodes(document, network, ("rates", "ends"), (x for ends in rates.ends for x in ends))
    if rates.lanes and len(rates.lanes) != len(rates.paths):
        raise document.error(("rates", "lanes"), "each path should have its list of lanes")
    for position, (path, lanes) in enumerate(zip(rates.paths, rates.lanes, strict=False)):
        _check_lanes(document, ("rates", "lanes", position), path, lanes)
    for position, (path, rate) in enumerate(zip(rates.paths, rates.rates_mbps, strict=True)):
        if rate < 0 or (path and len(set(path)) < len(path) and not has_detours):
            problem = "a path should pass no node twice, at a rate of 0 or more"
            raise document.error(("rates", "paths", position), problem)


def _check_lanes(
    document: Document, place: Place, path: Sequence[str] | None, lanes: Sequence[int]
) -> None:
    if lanes and len(lanes) != len(path or ()) - 1:
        raise document.error(place, "there should be a lane for each link of the path, or none")


def _check_tree(document: Document, network: Network, tree: SpanningTree) -> None:
    for key in ("priorities", "gateways"):
        _check_nodes(document, network, ("spanning_tree", key), getattr(tree, key))
    for key, links in (
        ("port_costs", ((x.source, x.target) for x in tree.port_costs)),
        ("gateways", ((x.switch, x.via) for x in tree.gateways.values())),
    ):
        _check_paths(document, network, ("spanning_tree", key), links)
    for node, priority in tree.priorities.items():
        if priority not in range(0, 65536, 4096):
            problem = f"should be a multiple of 4096 from 0 to 61440, not {priority}"
            raise document.error(("spanning_tree", "priorities", node), problem)
    for position, port in enumerate(tree.port_costs):
        if not 1 <= port.cost <= 200_000_000:
            problem = f"a cost should be from 1 to 200,000,000, not {port.cost}"
            raise document.error(("spanning_tree", "port_costs", position), problem)
