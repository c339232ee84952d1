"""A cabling plan is enough to tie a plan to switches, and wrong cables are named."""

from dataclasses import replace

import pytest

from controller_apps._core.messages import Port
from controller_apps._engine.controller import Controller
from controller_apps._engine.export import live_network
from netmodel import Flow, Host, InputError, Link, Network, Node, Plan, with_dpids
from netmodel.shared import Settings, is_port, may_be_port
from solvers.rates import plan_rates
from solvers.upgrade import plan_upgrade
from tests.controller_apps.fake_network import FakeNetwork, ring
from tests.controller_apps.plans import plan_of

NAMES = ("north", "east", "south", "west")
# As `ring(4)` is wired: a host on port 1 of each switch, and then the cables in order.
CABLES = [(0, 2, 1, 2), (1, 3, 2, 2), (2, 3, 3, 2), (3, 3, 0, 3)]
WITHOUT_IDS = Network(
    tuple(map(Node, NAMES)),
    tuple(Link(NAMES[a], NAMES[b], source_port=f"swp{p}", target_port=q) for a, p, b, q in CABLES),
)
CABLED = replace(WITHOUT_IDS, nodes=tuple(Node(x, dpid=n) for n, x in enumerate(NAMES, start=1)))


def running(plan, wiring=None, switches=(), **settings):
    return FakeNetwork(wiring or ring(4), plan=plan, switches=switches, **settings)


def test_the_plans_datapath_ids_are_enough():
    rates = plan_rates(CABLED, [Flow("north", "east")])
    long_way = replace(rates, paths=(("north", "west", "south", "east"),))
    net = running(Plan(CABLED, rates=long_way))
    net.start_flows((1, 2))
    assert net.path(1, 2) == [1, 4, 3, 2]
    assert net.controller.differences.found == []
    assert [net.controller.name(n) for n in net.switches] == list(NAMES)


def test_the_settings_win():
    swapped = [{"dpid": 1, "name": "east"}, {"dpid": 2, "name": "north"}]
    controller = Controller(Settings(switches=swapped), b"secret", Plan(CABLED))
    assert controller.intents.plan.dpids == {"east": 1, "north": 2, "south": 3, "west": 4}
    with pytest.raises(InputError, match=r"nodes of the plan: north\. .*--dpids-from"):
        Controller(Settings(switches=swapped[:1]), b"secret", Plan(CABLED))


def test_a_host_on_a_legacy_switch_has_its_node_from_the_plan():
    hosts = tuple(Host(f"at {x}", x, mac=f"02:00:00:00:00:0{n}") for n, x in enumerate(NAMES))
    network = replace(CABLED, hosts=hosts)
    plan = Plan(network, upgrade=plan_upgrade(network, budget="50%"))
    first, second, *_ = (host for host in hosts if host.node not in plan.switches)
    moved = Settings(hosts=[{"mac": second.mac, "node": first.node}])
    homes = [Controller(x, b"secret", plan).intents.plan.homes for x in (Settings(), moved)]
    assert homes[0] == {x.mac: x.node for x in hosts if x.node not in plan.switches}
    assert homes[1] == homes[0] | {second.mac: first.node}


def test_cables_in_other_ports_are_differences():
    first, second, *others = ring(4)
    swapped = [second, first, *others]
    assert running(Plan(CABLED), swapped).controller.differences.found == [
        "link north:swp2 - east:2 is cabled as north:2 - east:3",
        "link east:swp3 - south:2 is cabled as east:2 - south:2",
    ]
    assert running(Plan(CABLED), swapped, check_ports=False).controller.differences.found == []


def test_a_host_that_moves_is_a_difference_and_the_export_follows():
    mac = FakeNetwork(ring(4), start=False).hosts[1].mac
    net = running(Plan(replace(CABLED, hosts=(Host("desk", "north", 1, mac),))))
    net.move(1, 2)
    net.run(3)
    net.hosts[1].announce()
    net.run(6)
    assert net.controller.differences.found == ["host desk is on east:4, not on north:1"]
    live = live_network(net.controller)
    assert {node.id: node.dpid for node in live.nodes} == {x.id: x.dpid for x in CABLED.nodes}
    assert (("east", 3), ("south", 2)) in [link.ends for link in live.links]
    assert [(x.node, x.port, x.mac) for x in live.hosts if x.id == "desk"] == [("east", 4, mac)]


def test_ports_alone_tell_which_switch_is_which():
    live = live_network(FakeNetwork(ring(4)).controller)
    assert with_dpids(WITHOUT_IDS, live).nodes == CABLED.nodes
    first, *others = live.links
    miswired = replace(live, links=(replace(first, source_port=9), *others))
    assert with_dpids(WITHOUT_IDS, miswired).nodes == CABLED.nodes
    with pytest.raises(InputError, match="no switch of live network has the name or the cables"):
        with_dpids(WITHOUT_IDS, replace(live, links=()))


def test_cabling_that_fits_in_two_ways_needs_one_datapath_id():
    def pair(*nodes):
        return Network(nodes, (Link(nodes[0].id, nodes[1].id, source_port=1, target_port=1),))

    live = pair(Node("x", dpid=7), Node("y", dpid=8))
    with pytest.raises(InputError, match="the cables fit in two ways"):
        with_dpids(pair(Node("a"), Node("b")), live)
    for known in (Node("a", dpid=8), Node("y")):
        assert [x.dpid for x in with_dpids(pair(known, Node("b")), live).nodes] == [8, 7]


@pytest.mark.parametrize(
    ("planned", "number", "name", "fits"),
    [
        ("swp3", 9, "swp3", True),
        ("swp3", 3, "swp4", False),
        ("swp3", 3, "s1-eth3", True),
        ("swp3", 4, "s1-eth4", False),
        ("swp1s2", 2, "swp1", False),
        ("Ethernet1/3", 9, "", True),
        (3, 4, "swp3", False),
    ],
)
def test_a_port_is_known_by_its_name_or_else_its_number(planned, number, name, fits):
    assert may_be_port(planned, number, name) == fits


@pytest.mark.parametrize("ports", [(3, 2), ("swp3", None), (None, 2)])
def test_ports_on_legacy_segments_get_the_links_that_name_them(ports):
    """The plan lists the links of switch 1 in another order than that of its ports."""
    plan = plan_of([(1, 3), (1, 2), (2, 3), (3, 4)], legacy={2, 3})
    first, second, *others = plan.network.links
    links = replace(first, source_port=ports[0]), replace(second, source_port=ports[1]), *others
    plan = replace(plan, network=replace(plan.network, links=links))
    net = FakeNetwork([(1, 2), (1, 3), (2, 3), (3, 4)], legacy={2, 3}, plan=plan)
    borders = net.controller.flows.router.borders
    assert [borders[Port(1, number)].head for number in (2, 3)] == ["s2", "s3"]
    net.start_flows((1, 2), (3, 1))
    assert net.path(1, 2) and net.path(3, 1)


def test_a_port_whose_name_tells_no_number_is_known_by_that_name_alone():
    found = [is_port("Ethernet1/3", 3, name) for name in ("ethernet1/3", "Ethernet1/4", "")]
    assert [*found, is_port(None, 3, "")] == [True, False, False, False]
