"""The files that people build labs with, in the forms that real ones take."""

import json

import pytest

from netmodel import Host, InputError, load_network
from signalbox import check_file


@pytest.fixture
def read(write):
    def read(name, content, **options):
        text = content if isinstance(content, str) else json.dumps(content, indent=1)
        return load_network(write(name, text), **options)

    return read


def names(network):
    return [node.id for node in network.nodes]


def cables(network):
    return [" ".join(f"{node}:{port}" for node, port in link.ends) for link in network.links]


def notes(network):
    return "\n".join(network.notes)


CLAB = """\
name: fabric
topology:
  defaults: {kind: Linux}
  kinds:
    linux: {image: "alpine:${VERSION:=3}"}
  groups:
    core: {kind: nokia_srlinux}
    routing: {image: quay.io/frrouting/frr}
  nodes:
    spine: {group: core, labels: {graph-posX: 10, graph-posY: 20}}
    stub: {group: routing}
    middle:
    bridge: {kind: ovs-bridge}
    client1:
      exec: ["ip addr add 10.9.9.9/32 dev lo", "ip address add 10.0.0.1/24 dev eth1"]
    desk:
    printer:
    grafana:
  links:
    - endpoints: [spine:ethernet-1/1, "stub:eth1"]
    - endpoints: ["spine:e1-2", "middle:eth1"]
    - endpoints: ["middle:eth2", "bridge:p1"]
    - endpoints: ["client1:eth1", "spine:e1-3"]
    - endpoints: ["client1:eth2", "bridge:p2"]
    - {endpoints: ["bridge:p3", "desk:eth1"], ipv4: ["", 10.0.0.2/24]}
    - type: veth
      endpoints:
        - {node: printer, interface: eth1, mac: "02:00:00:00:00:0A"}
        - {node: bridge, interface: p4}
    - endpoints: ["spine:e1-9", "host:tap0"]
    - {type: vxlan, endpoint: {node: stub, interface: eth9}, remote: 192.0.2.1, vni: 1}
"""


def test_containerlab(read):
    network = read("lab.clab.yml", CLAB)
    assert (network.name, names(network)) == ("fabric", ["spine", "stub", "middle", "bridge"])
    assert (network.nodes[0].x, network.nodes[0].y) == (10, -20)
    assert cables(network)[0] == "spine:ethernet-1/1 stub:eth1" and len(network.links) == 3
    assert network.hosts == (
        Host("client1", "spine", "e1-3", ip="10.0.0.1/24"),
        Host("desk", "bridge", "p3", ip="10.0.0.2/24"),
        Host("printer", "bridge", "p4", mac="02:00:00:00:00:0a"),
    )
    assert network.notes == (
        "computers that may be routers are nodes: middle",
        "hosts with several cables keep the first: client1",
        "links that leave the lab are left out: spine:e1-9, stub:eth9",
        "hosts without a cable to a node are left out: grafana",
        "links without a capacity (3) take 1000 Mbit/s",
    )
    assert check_file("lab.clab.yml") == "network"


def test_two_containers_on_one_cable_are_nodes(read):
    text = "topology: {nodes: {a: {kind: linux}, b: {kind: linux}}, links: [endpoints: [a:1, b:1]]}"
    assert cables(read("two.yml", text)) == ["a:1 b:1"]


DOT = r"""
# a line for the preprocessor
/* and a comment */ strict Graph "the plant" {
  LLDP="match_type=ifname"; graph [rankdir=LR]
  edge [capacity="10 Gbps"]
  subgraph cluster_desks { node [function=host]; "desk" [mac="02:00:00:00:00:01"; ip="10.0.0.1"] }
  node1 [dpid="0x2a", pos="1.5,-2!", label=<<b>any</b>>, name=other]
  "a:b" -- { node1 "say \"hi\"" } [delay_ms=2]
  node1:swp1 -- "Z" + "ürich":swp2:n -- -1.5:e
  Zürich:swp2 -- node1:swp1
  desk:eth0 -- node1:7
  "a:b" -- Zürich [style=invis]
}
"""


def test_graphviz(read):
    network = read("plant.txt", DOT)
    assert names(network) == ["node1", "a:b", 'say "hi"', "Zürich", "-1.5"]
    assert (network.nodes[0].dpid, network.nodes[0].x, network.nodes[0].y) == (42, 1.5, -2)
    assert cables(network)[2:] == ["node1:swp1 Zürich:swp2", "Zürich:swp2 -1.5:None"]
    assert [(x.capacity_mbps, x.delay_ms) for x in network.links[1:3]] == [(1e4, 2), (1e4, None)]
    assert network.hosts == (Host("desk", "node1", 7, "02:00:00:00:00:01", "10.0.0.1"),)
    assert "ports with more than one cable: Zürich:swp2" in network.notes


@pytest.mark.parametrize(
    ("text", "links"),
    [
        ("graph { a -- b; a -- b }", [("a", "b", 1000, None)] * 2),
        ("graph { a -- b; b -- a }", [("a", "b", 1000, None)]),
        ("strict graph { a -- b; a -- b }", [("a", "b", 1000, None)]),
        ("digraph { a -> b [bw=5]; b -> a [bw=5] }", [("a", "b", 5, None)]),
        (r'graph { a -- b [label="10G\n2 ms"] }', [("a", "b", 10_000, 2)]),
        ('graph { a -- b [label="30 m", weight=7] }', [("a", "b", 1000, None)]),
        ("graph { 0 [label=Bern]; x [label=Rome]; 0 -- x }", [("Bern", "x", 1000, None)]),
        ("graph { a -- b [bw=0]; a -- c }", [("a", "c", 1000, None)]),
    ],
)
def test_what_a_drawings_edges_mean(read, text, links):
    found = read("g.gv", text).links
    assert [(x.source, x.target, x.capacity_mbps, x.delay_ms) for x in found] == links


def gns3(links, **nodes):
    def end(text):
        node, adapter, *label = text.split()
        point = {"node_id": node, "adapter_number": int(adapter), "port_number": 0}
        return point | {"label": {"text": " ".join(label)}}

    devices = [{"node_id": name, "name": name, **values} for name, values in nodes.items()]
    wires = [{"nodes": [end(a), end(b)], **more} for a, b, more in links]
    return {"revision": 9, "version": "2.2.0", "topology": {"nodes": devices, "links": wires}}


def test_gns3(read):
    project = gns3(
        [
            ("ovs 1", "r1 0 f0/0", {"filters": {"delay": [20, 3]}}),
            ("ovs 2", "chr 4 to the lab", {}),
            ("chr 5", "r1 1", {"suspend": True}),
            ("web 0", "ovs 3", {}),
            ("nat 0", "r1 2 g2/0", {}),
        ],
        ovs={"node_type": "docker", "properties": {"image": "gns3/openvswitch"}},
        r1={"node_type": "dynamips"},
        chr={"node_type": "qemu", "symbol": ":/symbols/router.svg"},
        web={"node_type": "qemu", "properties": {"mac_address": "0c:00:00:00:00:01"}},
        nat={"node_type": "nat"},
    )
    network = read("lab.gns3", project)
    assert cables(network) == ["ovs:eth1 r1:f0/0", "ovs:eth2 chr:4/0"]
    assert network.links[0].delay_ms == 20
    web = Host("web", "ovs", "eth3", "0c:00:00:00:00:01")
    assert network.hosts == (web, Host("nat", "r1", "g2/0"))
    assert "suspended links are left out: chr - r1" in network.notes


FAUCET = """\
include: [/etc/faucet/more.yaml, acls.yaml]
include-optional: [none.yaml]
dps:
  a:
    dp_id: 1
    interface_ranges: {"3-4,9": {tagged_vlans: [10]}}
    interfaces:
      up: {number: 1, stack: {dp: b, port: down}}
      2: {stack: {dp: b, port: 2}, enabled: false}
"""
MORE = """\
include: [faucet.yaml]
dps:
  b:
    dp_id: 0xB
    interfaces:
      0x10: {name: down, stack: {dp: a, port: up}}
      2: {stack: {dp: a, port: 2}}
"""


def test_faucet_with_included_files(read, write):
    write("more.yaml", MORE)
    network = read("faucet.yaml", FAUCET)
    assert ([node.dpid for node in network.nodes], cables(network)) == ([1, 11], ["a:1 b:16"])
    for words in ("not found: acls.yaml\n", "make no link: a:3, a:4, a:9", "disabled ports"):
        assert words in notes(network)
    write("more.yaml", MORE.replace("port: up", "port: 2"))
    with pytest.raises(InputError, match=r"line 8: .*port 16 of b leads to port 2 of a, not back"):
        load_network("faucet.yaml")


def test_netjson(read):
    graph = {
        "type": "NetworkGraph",
        "nodes": [
            {"id": "a", "label": "Mast", "local_addresses": ["10.0.0.9"]},
            {"id": "b", "properties": {"location": {"lat": 47, "lng": 8}}},
        ],
        "links": [
            {"source": "a", "target": "b", "cost": 3, "cost_text": "1 Mbit/s"},
            {"source": "b", "target": "10.0.0.9", "cost": 4},
            {"source": "b", "target": "c", "cost": 1, "properties": {"bandwidth": "54 Mbps"}},
            {"source": "a", "target": "c", "cost": 1, "properties": {"status": "down"}},
        ],
    }
    both = {"type": "NetworkCollection", "collection": [{"type": "NetworkRoutes"}, graph]}
    network = read("mesh.json", both)
    assert (names(network), network.nodes[1].lat) == (["Mast", "b", "c"], 47)
    assert [link.known_mbps for link in network.links] == [None, 54]


def test_ryus_numbers_are_hexadecimal(read):
    a, b = ({"dpid": f"{n:016x}", "port_no": f"{n:08x}"} for n in (0x10, 0x1A))
    host = {"mac": "02:00:00:00:00:01", "ipv4": ["10.0.0.1"], "port": a | {"port_no": "00000001"}}
    links = [{"src": a, "dst": b}, {"src": b, "dst": a}]
    network = read(
        "ryu.json", {"switches": [{"dpid": f"{3:016x}"}], "links": links, "hosts": [host]}
    )
    assert [node.dpid for node in network.nodes] == [3, 16, 26]
    assert cables(network) == ["0x10:16 0x1a:26"]
    assert network.hosts == (Host(host["mac"], "0x10", 1, host["mac"], "10.0.0.1"),)


def test_onos(read):
    a, b = {"device": "of:0000000000000010", "port": "10"}, {"device": "device:x", "port": "[e](2)"}
    links = [
        {"src": a, "dst": b, "annotations": {"bandwidth": "100", "latency": "2000000"}},
        {"src": a | {"port": "3"}, "dst": b | {"port": "3"}, "state": "INACTIVE"},
    ]
    network = read("onos.json", links)
    assert [(node.id, node.dpid) for node in network.nodes] == [("0x10", 16), ("device:x", None)]
    assert cables(network) == ["0x10:10 device:x:2"]
    assert (network.links[0].capacity_mbps, network.links[0].delay_ms) == (100, 2)


NETBOX = """\
Cables of hall 2
ID;Side A;Termination A;Side B;Termination B;Status;Type
1;a;eth1;panel-1;Front 01;Connected;
2;panel-1;Rear 1;panel-2;Rear 1;Connected;
3;b;eth1;panel-2;Front 1;Connected;
4;a;eth2;;C-7: Termination A;Connected;
5;;C-7: Termination Z;c;eth1;Connected;
6;c;eth2;;C-8: Termination A;Connected;
7;a;qsfp1;c;eth5,eth4;Planned;
8;a;Console;opengear;port 1;Connected;
9;b;PSU2;pdu;4;Connected;
10;b;eth9;c;eth9;Decommissioning;
11;b;eth8;;;Connected;
"""


def test_netbox_cables_are_traced_from_device_to_device(read):
    network = read("cables.csv", NETBOX)
    assert names(network) == ["a", "b", "c"]
    assert cables(network) == ["a:eth1 b:eth1", "a:eth2 c:eth1", "a:qsfp1 c:eth4", "a:qsfp1 c:eth5"]
    for words in ("planned", "circuits with one end", "a - opengear, b - pdu", "loose end"):
        assert words in notes(network)


def test_netboxs_import_format_has_the_kind_of_each_port(read):
    text = (
        "side_a_device,side_a_type,side_a_name,side_b_device,side_b_type,side_b_name\n"
        "a,dcim.interface,con1,p,dcim.frontport,1\np,dcim.rearport,1,b,dcim.interface,2\n"
        "a,dcim.powerport,1,p,dcim.poweroutlet,1\n"
    )
    assert cables(read("import.csv", text)) == ["a:con1 b:2"]


def test_miniedit_keeps_hosts_ports_and_datapath_ids(read):
    drawing = {
        "hosts": [{"number": "1", "opts": {"hostname": "h1", "ip": "10.0.0.7"}}],
        "switches": [{"number": "1", "opts": {"dpid": "ff"}}, {"number": "2", "opts": {}}],
        "links": [{"src": "h1", "dest": "s2"}, {"src": "s1", "dest": "s2", "opts": {"bw": 5}}],
    }
    network = read("drawn.mn", drawing)
    assert ([node.dpid for node in network.nodes], cables(network)) == ([255, 2], ["s1:1 s2:2"])
    assert network.hosts == (Host("h1", "s2", 1, ip="10.0.0.7"),)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("l.yml", CLAB.replace("stub:eth1", "stob:eth1"), 'line 20: .*did you mean "stub"'),
        ("l.yml", CLAB.replace('"middle:eth1"', "middle"), "line 21: .*a node and an interface"),
        ("l.yml", CLAB.replace("10.0.0.2/24", "ten"), "line 25: .*should be an IP address"),
        ("l.yml", "topology: {nodes: [a, b]}", "topology.nodes: should be a mapping"),
        ("l.clab.yml", "topology:\n  nodes:\n{{- range $i := seq 1 3 }}\n", "line 3: .*template"),
        ("g.dot", "graph {\n a -- b\n c -- -- d\n}", "line 3: not valid DOT"),
        ("g.dot", 'graph {\n a -- "b\n}', "line 2: not valid DOT: this quote is not closed"),
        ("g.dot", "graph {\n a -- b", 'line 1: not valid DOT: this "{" is not closed'),
        ("g.dot", "graph {\n leaf-1 -- leaf-2 }", 'line 2: .*"-" in it needs double quotes'),
        ("g.dot", "graph {\n\n a -- b [bw=fast] }", "line 3: the bw should be a number"),
        ("g.dot", "graph {\n a [x=1\n b [x=2] }", r'line 2: .*"\[" is not closed'),
        ("g.dot", "graph { a -- b } graph { c }", "one graph, not 2"),
        ("g.dot", "graph " + "{" * 40 + "}" * 40, "past the limit"),
        ("g.dot", "graph { a [function=host] }", "only hosts"),
        ("g.dot", "", "the file is empty"),
        ("p.gns3", {"version": "1.5.2", "topology": {}}, "open it in GNS3 2"),
        (
            "p.gns3",
            gns3([("a 0", "b 0", {})], a={}),
            r'links\[0\].nodes\[1\]: no node has the id "b"',
        ),
        ("f.yaml", "dps:\n  a: {dp_id: one}", "line 2: dps.a.dp_id: should be a number"),
        ("f.yaml", "dps: {a: {dp_id: 1}, b: {dp_id: 1}}", "the same datapath id"),
        ("n.json", {"type": "NetworkRoutes"}, "one NetworkGraph, not 0"),
        ("r.json", [{"src": {"dpid": "1"}, "dst": {"dpid": "x"}}], r"\[0\].dst: a datapath id"),
        ("r.json", [], "the list of links is empty"),
        ("c.csv", "ID,Termination A,Termination B\n1,e1,e2", "line 1: the export names no devices"),
        ("c.csv", NETBOX + "12;a;e;b;e;Connected;;x", "line 14: more cells"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_a_bad_file_gets_its_cause_and_place(read, capsys, name, content, message):
    with pytest.raises(InputError, match=f"^{name}.*{message}"):
        read(name, content)
    assert capsys.readouterr().out == ""
