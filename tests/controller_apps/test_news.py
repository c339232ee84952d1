"""The events and the graph that other apps get."""

from controller_apps._engine.export import live_graph
from controller_apps._news import FlowEvent, HostEvent, LinkEvent, News, ProposalEvent, SwitchEvent
from tests.controller_apps.fake_api import live_of
from tests.controller_apps.fake_cluster import FakeCluster
from tests.controller_apps.fake_network import FakeNetwork, ring
from tests.controller_apps.fake_planning import Planning, keep_sending
from tests.controller_apps.test_proposals import MOVE, PLAN


def only(kind, events):
    return [event for event in events if isinstance(event, kind)]


def test_what_is_there_is_told_once_and_then_each_change():
    net = FakeNetwork(ring(3), idle_timeout_s=2)
    news = News(live_of(net.controller).desk)
    assert [
        len(only(x, events))
        for events in [news.collect()]
        for x in (SwitchEvent, LinkEvent, HostEvent)
    ] == [3, 3, 3]
    assert news.collect() == []
    net.start_flows((1, 2))
    [flow] = news.collect()
    assert (flow.source, flow.status, flow.path) == (net.hosts[1].mac, "installed", ("0x1", "0x2"))
    net.cut(net.cable(1, 2))
    net.run(0.1)
    link, flow = news.collect()
    assert (link, flow.path) == (LinkEvent("0x1", 2, "0x2", 2, False), ("0x1", "0x3", "0x2"))
    net.run(4)
    assert only(FlowEvent, news.collect())[-1].status == "ended"
    net.hosts[3].announce()
    net.run(0.1)
    news.collect()
    net.move(3, 1)
    net.run(3)
    net.hosts[3].announce()
    net.run(1)
    assert [(x.switch, x.present) for x in only(HostEvent, news.collect())] == [("0x1", True)]


def test_a_steady_rate_is_no_news():
    net = FakeNetwork(ring(3))
    news = News(live_of(net.controller).desk)
    keep_sending(net, 1, 2, 4)
    net.run(8)
    assert round(only(FlowEvent, news.collect())[-1].rate_mbps) == 4
    net.run(8)
    assert news.collect() == []
    graph = live_graph(net.controller)
    assert round(graph.edges["0x1", "0x2", 2]["load_mbps"]) == 4
    assert graph.edges["0x2", "0x1", 2]["flows"] == 0
    assert graph.nodes["0x3"]["hosts"] == [net.hosts[3].mac]


def test_every_member_hears_of_all_flows_and_proposals():
    net = FakeCluster(ring(5), "AB", plan=PLAN)
    planning = Planning(net, net.processes["A"].member, sensors=MOVE)
    news = News(live_of(net.processes["B"].member).desk)
    net.start_flows((3, 1), (4, 5), wait_s=4)
    events = news.collect()
    assert sorted(x.path for x in only(FlowEvent, events)) == [("s3", "s2", "s1"), ("s4", "s5")]
    assert [x.proposal.state for x in only(ProposalEvent, events)] == ["open"]
    planning.desk.apply(1)
    net.run(1)
    assert [x.proposal.applied for x in only(ProposalEvent, news.collect())] == [True]
