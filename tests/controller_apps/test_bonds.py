"""One address on several ports."""

from collections import Counter

import pytest

from simulation._packets import BROADCAST, frame
from tests.controller_apps.fake_api import Api
from tests.controller_apps.fake_cluster import FakeCluster
from tests.controller_apps.fake_network import FakeNetwork, line, ring
from tests.controller_apps.plans import chain, plan_of
from tests.controller_apps.test_restart import changes, lost, restart, streaming

BOTH_WAYS = [(1, 3), (3, 1)]


def bonded(*switches, kind=FakeNetwork, **options):
    net = kind(ring(5), **options)
    for switch in switches:
        net.bond(1, switch)
    net.run(1)
    return net


@pytest.mark.parametrize("switches", [[1], [2], [5], [3], [1, 4, 5]], ids=str)
@pytest.mark.parametrize("failover", [False, True])
def test_it_is_served_on_every_port_from_the_first_packet_and_logged_once(
    switches, failover, caplog
):
    net = bonded(*switches, failover=failover)
    caplog.set_level("INFO")
    streams = {pair: net.stream(*pair, 14, interval_s=0.01) for pair in BOTH_WAYS}
    net.run(3)
    punted, written = len(net.punted), len(changes(net))
    net.run(12)
    assert (lost(net, streams), len(changes(net))) == (0, written)
    assert not {packet for sent in streams.values() for packet in sent} & set(net.punted[punted:])
    assert (caplog.text.count("at once"), caplog.text.count("has moved")) == (1, 1)
    net.run(35)
    assert not net.all_flow_rules()


def test_broadcasts_arrive_once_and_never_come_back():
    net = bonded(2)
    streaming(net, BOTH_WAYS, 9)
    net.stream(1, 3, 1)
    net.run(1)
    for host in (net.hosts[1], net.hosts[1], net.hosts[1], net.hosts[4]):
        net.forget()
        sent = host.emit(frame(host.mac, BROADCAST, 0x88B6, b"hello"))
        net.run(0.2)
        heard = Counter(n for n, other in net.hosts.items() for x in other.heard if x == sent)
        assert heard == dict.fromkeys(set(net.hosts) - {host.number}, 1)


@pytest.mark.parametrize("which", [0, 1], ids=["main", "other"])
@pytest.mark.parametrize("how", ["unplugged", "switch dies"])
def test_one_port_fails_and_the_rest_carries_on(which, how):
    net = bonded(5)
    streams = streaming(net, BOTH_WAYS, 8)
    net.run(2)
    port = net.controller.hosts.ports(net.hosts[1].mac)[which]
    if how == "switch dies":
        net.switch_down(port.switch)
        net.no_carrier.add(port)
    else:
        net.cut([port])
    net.run(7)
    assert lost(net, streams) <= (2 if how == "unplugged" else 40)
    assert lost(net, {pair: sent[-80:] for pair, sent in streams.items()}) == 0


def test_a_restart_loses_nothing():
    net = bonded(5)
    streams = streaming(net, BOTH_WAYS, 22)
    net.run(3)
    restart(net)
    net.run(20)
    assert lost(net, streams) == 0


def test_a_host_that_really_moved_to_and_fro_is_followed():
    net = FakeNetwork(line(4))
    host, there = net.hosts[1], net.new_port(2)
    net.mend([there])
    net.run(1)
    home = host.port
    for turn, host.port in enumerate((there, home, there, home, there, home, there)):
        host.ask(bytes([10, 0, 1, turn]))
        net.run(0.2)
    for host.port in (there, home):
        net.run(2.5)
        [packet] = net.start_flows((4, 1))
        assert host.heard.count(packet) == 1
    net.run(11)
    assert net.controller.hosts.ports(host.mac) == (home,)


def test_every_port_leads_through_the_chain_also_after_a_cut():
    plan = plan_of(ring(5), chains=[chain([1, 2, 3, 4], [4, 3])])
    net = bonded(1, plan=plan, functions=[("f", 4)])
    streams = streaming(net, BOTH_WAYS, 8)
    net.run(3)
    written = len(changes(net))
    net.run(1)
    assert len(changes(net)) == written
    net.cut(net.cable(3, 4))
    net.run(5)
    assert lost(net, streams) <= 2
    heard = set(net.hosts[3].heard).intersection(streams[1, 3])
    assert {tuple(net.functions_passed(packet)) for packet in heard} == {(("f", 4),)}
    net.run(35)
    assert not net.all_flow_rules()


def test_the_api_shows_each_port_and_its_flow():
    net = bonded(5)
    streaming(net, BOTH_WAYS, 2)
    net.run(1)
    api, mac = Api(net.controller), net.hosts[1].mac
    [host] = (x for x in api("hosts")["hosts"] if x["mac"] == mac)
    [other] = host["other_ports"]
    assert {f"{host['switch']}:{host['port']}", other} == {"0x1:1", "0x5:4"}
    flows = [x for x in api("flows")["flows"] if x["source"] == mac]
    assert {(x["via"], x["status"]) for x in flows} == {(None, "installed"), (other, "installed")}


@pytest.mark.parametrize("switch", [1, 2, 3, 4, 5])
def test_a_cluster_serves_it_whichever_members_have_its_ports(switch):
    net = bonded(switch, kind=FakeCluster)
    streams = streaming(net, BOTH_WAYS, 16)
    net.run(2)
    written = len(changes(net))
    net.run(12)
    assert len(changes(net)) == written
    [ports] = {net.logic(name).hosts.ports(net.hosts[1].mac) for name in "ABC"}
    net.cut(ports[:1])
    net.run(3)
    assert lost(net, streams) <= 3
    assert {net.logic(name).hosts.ports(net.hosts[1].mac) for name in "ABC"} == {ports[1:]}
