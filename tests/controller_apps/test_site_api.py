"""What operators and other apps see of access rules, VLANs and gateways."""

from dataclasses import replace
from itertools import permutations

import pytest
from prometheus_client.parser import text_string_to_metric_families

from controller_apps._engine.export import live_graph
from controller_apps._news import FlowEvent, HostEvent, News
from controller_apps._state_file import StateFile
from netmodel import Host, Match, load_network
from tests.controller_apps.fake_api import Api, live_of
from tests.controller_apps.fake_cluster import FakeCluster
from tests.controller_apps.fake_network import FakeNetwork, ring
from tests.controller_apps.fake_planning import APPLY, Planning
from tests.controller_apps.plans import chain, plan_of
from tests.controller_apps.stations import GATEWAY, Station, at, change, site, vlan
from tests.controller_apps.test_access import MODES, NO_TELNET, TELNET, WEB
from tests.controller_apps.test_replanning import blank, with_sensor

VLANS = [vlan(10, [1, 2], [5], name="staff"), vlan(20, [3], [5]), vlan(30, [4], [5], gateway=False)]
ROUTES = [{"prefix": "192.0.2.0/24", "via": "10.0.10.12"}]
ACCESS = [
    {"action": "allow", "match": TELNET, "ports": at(2), "name": "admin"},
    *NO_TELNET,
    {"action": "deny", "match": {"vlan": 20, "target_ip": "10.0.10.11", "dscp": 0}},
    {"action": "meter", "match": {"source_ip": "fd00:10::/64"}, "rate_mbps": 50},
]
TWIN = "02:00:00:00:00:55"


def campus(kind=FakeNetwork, **settings):
    """The last two stations share a trunk and a MAC address."""
    net = site(ring(5), kind, **{"vlans": VLANS, "routes": ROUTES, "access": ACCESS, **settings})
    stations = [Station(net, n, subnet) for n, subnet in {1: 10, 2: 10, 3: 20, 4: 30}.items()]
    stations += [Station(net, 5, tag, tag=tag, mac=TWIN) for tag in (10, 20)]
    net.run(1)
    return net, *stations


def trace(api, source, target, status=200, **keys):
    query = "".join(f"&{key}={value}" for key, value in keys.items())
    return api(f"trace?source={source}&target={target}{query}", status=status)


def metrics(api):
    families = text_string_to_metric_families(api.client.get("/metrics").text)
    return {(x.name, *x.labels.values()): x.value for family in families for x in family.samples}


@MODES
def test_the_verdict_of_a_trace_is_what_the_switches_do(forwarding):
    net, *stations = campus(forwarding=forwarding)
    api, verdicts = Api(net.controller), set()
    cases = [
        (a, b, version, fields)
        for a, b in permutations(stations, 2)
        for version, fields in ((4, TELNET), (4, WEB), (6, WEB))
    ]
    for _ in range(2):  # through the controller, and then by the rules
        packets = [a.send(b, version=version, **fields) for a, b, version, fields in cases]
        net.run(1.5)
    for (a, b, version, fields), packet in zip(cases, packets, strict=True):
        source = f"{a.mac}.{a.subnet}"
        target = b.ips[version] if 30 not in (a.subnet, b.subnet) else f"{b.mac}.{b.subnet}"
        found = trace(api, source, target, **fields, source_ip=a.ips[version])
        expected = "delivered" if b.copies([packet]) == [1] else "denied"
        assert found["state"] == expected, found
        assert found["hops"][0]["switch"] == f"{a.port.switch:#x}"
        if expected == "delivered":
            assert found["hops"][-1]["switch"] == f"{b.port.switch:#x}"
            assert (found["target"], found["routed"]) == (b.mac, a.subnet != b.subnet)
        verdicts.add((expected, found["rule"] and found["rule"]["number"]))
    assert verdicts >= {("delivered", x) for x in (None, 1, 4)} | {("denied", 2), ("denied", 3)}


def test_a_trace_says_why_and_goes_to_any_address():
    net, one, two, three, four, *_ = campus()
    api = Api(net.controller)

    def said(source, target, **keys):
        found = trace(api, source, target, **keys)
        return found["state"], found["target"], found["reason"]

    assert said("0x1", "0x3", **TELNET)[2] == "access rule 2 (deny tcp target_port 23) drops it"
    for ends in permutations((one.mac, four.ips[4])):
        assert said(*ends)[2].endswith("and VLAN 30 has no gateway")
    assert said("0x1", "0x4")[2] == (
        "the source is in VLAN 10 and the target in VLAN 30, and VLAN 30 has no gateway"
    )
    assert said("0x1", "8.8.8.8") == ("denied", "8.8.8.8", "the gateway has no route to 8.8.8.8")
    for own in ("10.0.10.1", "10.0.20.1", "fd00:10::1"):
        assert said("0x1", own)[:2] == ("delivered", GATEWAY)
    assert "no host has claimed 10.0.20.99 in VLAN 20" in said("0x1", "10.0.20.99")[2]
    assert trace(api, "0x1", "10.0.10.99", 404) == "no host has claimed 10.0.10.99"
    assert "does not go to" in trace(api, "0x1", "10.0.20.13", 400, target_ip="10.0.20.14")
    assert trace(api, "0x1", "239.1.2.3", 404) == "no host has claimed 239.1.2.3"
    assert said("0x1", "0x3", target_ip="10.0.20.0/24") == ("idle", three.mac, None)
    assert "its `source_ip` is not known" in said("0x1", "fd00:20::1")[2]
    for sender in (one, three):
        assert said(sender.mac, "192.0.2.7") == ("idle", two.mac, None)
        packet = sender.send("192.0.2.7")
        net.run(1)
        assert two.copies([packet]) == [1]
        assert said(sender.mac, "192.0.2.7") == ("delivered", two.mac, None)
        path = f"flows/{sender.mac}/{two.mac}?target_ip=192.0.2.0/24"
        assert api(path)["routed"]
        api(f"DELETE {path}", status=204)
        api(path, status=404)


def test_an_address_in_two_vlans_must_be_settled():
    net, one, _, three, _, first, _ = campus()
    Station(net, 5, 10, 11, tag=30)  # with the first station's MAC and IP address
    net.run(1)
    api = Api(net.controller)
    assert trace(api, TWIN, "0x3", 409) == (
        f"{TWIN} is in VLAN 10 and in VLAN 20; "
        f"give the `vlan` key, or write it as {TWIN}.10 or {TWIN}.20"
    )
    assert "`vlan` key" in trace(api, one.ips[4], "0x2", 409)
    assert trace(api, one.ips[4], "0x4", vlan=30)["hops"][0]["switch"] == "0x5"
    assert [trace(api, TWIN, "0x3", vlan=x)["routed"] for x in (10, 20)] == [True, False]
    assert trace(api, three.mac, TWIN)["target_vlan"] == 20
    assert trace(api, three.mac, f"{TWIN}.10")["target_vlan"] == 10
    assert "write it as" in trace(api, "0x4", TWIN, 409)
    assert trace(api, first.ips[4], "0x3", 404, vlan=20).endswith("not been seen in VLAN 20")


@pytest.mark.parametrize("kind", [FakeNetwork, FakeCluster])
def test_counters_vlans_and_routes_are_listed(kind):
    net, one, two, three, *_ = campus(kind)
    packets = [x.send(two, **TELNET) for x in (one, one, three)]
    net.run(6)
    api = Api(net.controller if kind is FakeNetwork else next(iter(net.processes.values())).member)
    rules, figures = api("access?limit=2"), metrics(api)
    assert (rules["total"], [x["packets"] for x in rules["access"]]) == (4, [0, 3])
    assert rules["access"][0]["ports"] == ["0x2:1"]
    assert rules["access"][1]["bytes"] >= sum(map(len, packets))
    assert figures["signalbox_access_packets_total", "deny", "", "2"] == 3
    assert [(x["id"], x["hosts"], x["tagged"]) for x in api("vlans")["vlans"]] == [
        (number, hosts, ["0x5:1"]) for number, hosts in {10: 3, 20: 2, 30: 1}.items()
    ]
    assert figures["signalbox_vlan_hosts", "10.0.10.1/24 fd00:10::1/64", "staff", "10"] == 3
    assert api("routes")["routes"] == [ROUTES[0] | {"vlan": 10, "mac": two.mac}]
    assert figures["signalbox_route_resolved", "192.0.2.0/24", "10.0.10.12"] == 1
    assert {(x["mac"], x["vlan"]) for x in api("hosts")["hosts"]} >= {(TWIN, 10), (TWIN, 20)}


def test_a_closed_switch_is_a_problem_that_bars_no_change():
    net = FakeNetwork(ring(4))
    net.switches[2].tables = 2
    change(net, access=NO_TELNET)
    net.run(12)
    net.start_flows((1, 3), (3, 1))
    api = Api(net.controller)
    assert api.client.get("/healthz").status_code == 503
    assert api("status")["problem"].startswith("hosts are shut out of 0x2")
    assert [x["name"] for x in api("topology")["switches"] if x["closed"]] == ["0x2"]
    assert [metrics(api)[f"signalbox_{x}",] for x in ("healthy", "switches_closed")] == [0, 1]
    assert "no host has been seen on 0x2; hosts are shut out" in trace(api, "0x2", "0x1", 404)
    net.controller.hosts.place(net.hosts[2].mac, net.hosts[2].port)  # as a cluster remembers it
    assert trace(api, "0x2", "0x1")["state"] == "denied"
    api("PUT drains/switches/0x2")


def test_added_flows_are_routed_kept_drained_and_removed(tmp_path):
    net, one, _, three, four, first, second = campus(access=[])
    api = Api(net.controller, StateFile(tmp_path / "state.json"))
    routed = api("POST flows", {"source": one.ips[4], "target": "0x3", "match": WEB})
    assert [routed[x] for x in ("source", "vlan", "target_vlan", "routed")] == [one.mac, 10, 20, 1]
    api("POST flows", {"source": f"{TWIN}.20", "target": "0x3"})
    assert "`vlan` key" in api("POST flows", {"source": TWIN, "target": "0x3"}, 409)
    assert "VLAN 30 has no gateway" in api("POST flows", {"source": "0x1", "target": four.mac}, 400)
    net.run(1)
    assert [(x["vlan"], x["status"]) for x in api("flows")["flows"] if x["kept"]] == [
        (10, "installed"),
        (20, "installed"),
    ]
    assert api("PUT drains/switches/0x2")["drains"][0]["flows"] == 1
    net.run(2)
    assert api("drains")["drains"][0]["flows"] == 0 and three.gets(one, **WEB)

    change(net)
    StateFile(tmp_path / "state.json").restore(net.controller)
    net.run(4)
    api, web = Api(net.controller), f"flows/{one.mac}/{three.ips[4]}?protocol=tcp&target_port=80"
    assert api(web)["kept"] and api(web)["path"] == ["0x1", "0x5", "0x4", "0x3"]
    api(f"flows/{first.mac}.10/0x3", status=404)
    for path in (web, f"flows/{second.mac}.20/0x3"):
        api(f"DELETE {path}", status=204)
    net.run(1)
    assert (api("flows")["flows"], net.controller.orders.added) == ([], {})


def test_the_export_and_the_events_have_plain_addresses(tmp_path):
    net, one, _, three, _, first, _ = campus()
    assert three.gets(one, **WEB) and three.gets(first, **WEB)
    live = live_of(net.controller)
    (path := tmp_path / "live.json").write_text(Api(live).client.get("/api/v1/network").text)
    network = load_network(path)
    assert {x.id for x in network.hosts if x.mac == TWIN} == {f"{TWIN}.10", f"{TWIN}.20"}
    assert {(x.source, x.target) for x in network.demands} == {("0x1", "0x3"), ("0x5", "0x3")}
    assert live_graph(net.controller).nodes["0x5"]["hosts"] == [TWIN]
    events = News(live.desk).collect()
    assert {(x.mac, x.vlan) for x in events if isinstance(x, HostEvent)} >= {(TWIN, 10), (TWIN, 20)}
    flows = {(x.source, x.vlan, x.target_vlan, x.routed) for x in events if type(x) is FlowEvent}
    assert flows == {(one.mac, 10, 20, True), (TWIN, 10, 20, True)}


def test_a_planned_host_is_found_and_named_in_its_vlan():
    plan, mac = plan_of(ring(5)), "02:00:00:00:0a:0b"
    hosts = Host("desk", "s2", 1, mac), Host("server", "s5", 1, TWIN)
    net, *_ = campus(plan=replace(plan, network=replace(plan.network, hosts=hosts)))
    net.run(6)
    api = Api(net.controller)
    [difference] = api("status")["plan"]["differences"]
    assert difference.startswith("host desk is on s1:1")
    assert {"desk", "server.10", "server.20"} < {x["id"] for x in api("network")["hosts"]}


def test_the_planners_see_routed_traffic_and_a_chain_for_one_vlan():
    steered = chain([5, 4], [4, 3], match=Match(vlan=10))
    net, _, _, three, _, *twins = campus(
        plan=plan_of(ring(5), chains=[steered]), functions=[("f", 4)]
    )
    planning = Planning(net)
    net.run(2)
    for twin in twins:
        twin.stream(three, 1, **WEB)
    net.run(1)
    assert {(x.source, x.target, x.match) for x in planning.survey().traffic} == {
        ("s5", "s3", Match(vlan=10)),
        ("s5", "s3", None),
    }


def test_a_sensor_is_replanned_and_blocks_a_routed_flood_from_a_pinned_host():
    pins = [{"mac": "02:00:00:00:14:0d", "ip": "10.0.20.13", **at(3)}]
    plan = with_sensor(blank(ring(5)), "s1", "s2")
    net, one, _, three, *_ = campus(plan=plan, floods={"limit_mbps": 1}, access=[], hosts=pins)
    planning = Planning(net, sensors=APPLY)
    Station(net, 5, 20, 13, tag=20)  # poses as the pinned host
    assert one.gets(three, wait_s=3)
    net.switch_down(2)
    assert planning.await_one("applied", 5).summary == "sensors at s5 instead of s2"
    three.stream(one, 1.5, 0.01, payload=bytes(5000))
    net.run(2)
    [flow] = [x for x in planning.api("flows")["flows"] if x["source"] == three.mac]
    assert (flow["source_switch"], flow["routed"]) == ("s3", True)
    assert flow["reason"] == "it is blocked as a flood" and not one.gets(three)
    assert trace(planning.api, three.mac, one.mac)["reason"].endswith("blocked as a flood")
