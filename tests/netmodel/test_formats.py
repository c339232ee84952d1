"""Other people's network formats. The samples all hold the same network."""

import json
import re
from inspect import signature
from pathlib import Path

import networkx as nx
import pytest

from netmodel import Flow, InputError, load_network, network_to_dict

SAMPLES = Path(__file__).with_name("samples")
LINKS = [("Zürich", "Bern", 10000), ("Zürich", "Bern", 2500), ("Bern", "NO", 100)]
PLACES = [(47.37, 8.54), (46.95, 7.45), (45.46, 9.19)]
DEMANDS = (Flow("Zürich", "NO", 12.5), Flow("NO", "Bern", 3))
SUFFIXES = ["gml", "graphml", "txt", "xml", "graph", "json", "mn", "csv", "edges"]


def sample(suffix):
    return (SAMPLES / f"alps.{suffix}").read_text(encoding="utf-8")


def links(network):
    return [(link.source, link.target, link.capacity_mbps) for link in network.links]


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_each_format_gives_what_it_holds(suffix):
    network = load_network(SAMPLES / f"alps.{suffix}")
    assert [node.id for node in network.nodes] == ["Zürich", "Bern", "NO"]
    assert links(network) == LINKS
    if suffix not in ("mn", "csv", "edges"):
        assert [(node.lat, node.lon) for node in network.nodes] == PLACES
    assert network.demands == (DEMANDS if suffix in ("txt", "xml", "graph") else ())
    delays = [link.delay_ms for link in network.links]
    if suffix in ("gml", "graphml", "txt", "xml"):
        assert delays == pytest.approx([0.474, 0.474, 1.065], abs=0.002)  # 95 km and 213 km
        assert any("take it from their length" in note for note in network.notes)
    else:
        assert delays == [0.5, 0.5, 1.25]


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_as_windows_saves_it_and_under_any_name(write, suffix, encoding):
    name = write("saved.dat", sample(suffix).replace("\n", "\r\n").encode(encoding))
    network, clean = load_network(name), load_network(SAMPLES / f"alps.{suffix}")
    assert (network.nodes, network.links) == (clean.nodes, clean.links)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_file_that_is_cut_short_or_garbled_gives_a_network_or_a_message(write, suffix):
    text, refused = sample(suffix), 0
    for position in range(0, len(text), 3):
        for broken in (text[:position], text[:position] + text[position + 2 :]):
            try:
                load_network(write(f"n.{suffix}", broken))
            except InputError as error:
                assert str(error).startswith(f"n.{suffix}")
                refused += 1
    assert refused


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_what_show_prints_reads_back(write, suffix):
    network = load_network(SAMPLES / f"alps.{suffix}")
    again = load_network(write("n.json", json.dumps(network_to_dict(network))))
    assert (again.nodes, again.links, again.demands) == (
        network.nodes,
        network.links,
        network.demands,
    )


def test_the_whole_topology_zoo(data):
    files = sorted((data / "topology-zoo").glob("*.gml"))
    assert len(files) == 276
    for file in files:
        network, text = load_network(file), file.read_text(encoding="utf-8")
        counts = [len(re.findall(rf"^  {key} \[", text, re.MULTILINE)) for key in ("node", "edge")]
        assert [len(network.nodes), len(network.links)] == counts, file.name
        assert sum(node.lat is not None for node in network.nodes) == text.count("    Latitude ")
        known = sum(link.known_mbps is not None for link in network.links)
        assert known >= text.count("    LinkSpeed "), file.name


@pytest.mark.parametrize("name", ["Abilene", "Cernet", "Kdl"])
def test_the_zoos_graphml_agrees_with_its_gml(data, name):
    gml, graphml = (load_network(data / f"topology-zoo/{name}.{x}") for x in ("gml", "graphml"))
    assert gml.nodes == graphml.nodes
    assert sorted(links(gml)) == sorted(links(graphml))


@pytest.mark.parametrize(("number", "counts"), [("1239", (315, 972)), ("3967", (79, 147))])
def test_rocketfuels_own_maps(data, number, counts):
    network = load_network(data / "rocketfuel" / number)
    assert (len(network.nodes), len(network.links)) == counts


def test_rocketfuel(write):
    lines = "Rome,+Italy1 Oslo2 12\nOslo2 Rome,+Italy1 12\n\nOslo2 Bern3 4.5\n"
    assert [x.delay_ms for x in load_network(write("weights.intra", lines)).links] == [None] * 2
    write("latencies.intra", lines)
    assert [link.delay_ms for link in load_network(".").links] == [12, 4.5]
    routers = "1 @Rome + bb (2) &1 -> <2> <3> {-9} =a.net r0\n2 @Oslo (1) -> <1> =b r1\n-9 =c r1\n"
    assert links(load_network(write("7.cch", routers))) == [("1", "2", 1000)]


def test_labels_that_repeat_are_empty_or_hold_entities(write):
    labels = ['"A"', '"A"', '"A#1"', '""', '"R&D &amp; &#34;co&#34; [x] &copy"']
    nodes = "".join(f"node [ id {n} label {label} ]" for n, label in enumerate(labels))
    network = load_network(write("n.gml", f"graph [ edge [ source 0 target 0 ] {nodes} ]"))
    assert [n.id for n in network.nodes] == ["A#0", "A#1#1", "A#1", "3", 'R&D & "co" [x] &copy']
    assert links(network) == [("A#0", "A#0", 1000)]
    assert network.notes == (
        "labels that repeat get # and the node's id: A",
        "links without a capacity (1) take 1000 Mbit/s",
    )


@pytest.mark.parametrize(
    ("label", "mbps"),
    [
        ("45 Mbps DS-3", 45),
        ("OC192/STM64", 9953.28),
        ("STM-64x2", 19906.56),
        ("2x10Gb/s", 20000),
        ("internetMCI T3", 44.736),
        ("1-2.5 Gb/s", None),
        ("< 155 Mbps", None),
        ("10 GB/s", None),
        ("SeaMeWe-3", None),
    ],
)
def test_a_link_label_gives_a_speed_only_if_it_names_one(write, label, mbps):
    text = f'graph [ node [ id 0 ] edge [ source 0 target 0 LinkLabel "{label}" ] ]'
    assert load_network(write("n.gml", text)).links[0].known_mbps == mbps


@pytest.mark.parametrize(
    "content",
    [
        "Links in 2024\n\nFrom;To;Capacity (Gbps);Latency [us]\nZürich;Bern;10;500\n;;;\n"
        "Zürich;Bern;2,5;500\nBern;NO;0,1;1 250\n",
        "sep=;\nZürich;Bern;10 Gbps;0,5\nZürich;Bern;2.500;0,5 ms\nBern;NO;100M;1,25\n",
        ',NOTE,DELAY,TARGET,SOURCE,BW\n,"a, b",.5,Bern,Zürich,"10,000"\n,,.5,Bern,Zürich,2.5G\n'
        ",,1.25,NO,Bern,100 Mbit/s",
        "Links from Zürich to NO\nZürich\tBern\t10GbE\t0.5\nZürich\tBern\t2500\t0.5\n"
        "Bern\tNO\t1e2\t1.25",
        "Zürich   Bern 10000 0,5\nZürich   Bern 2500  0,5\nBern     NO   100   1,25\n",
        "Zürich Bern {'bw': 10000, 'delay': '0.5ms'}\nZürich Bern {'bw': 2500, 'delay': 0.5}\n"
        "Bern NO {'bw': 100, 'delay': 1.25}\n",
    ],
)
def test_edge_lists_as_people_save_them(write, content):
    network = load_network(write("n.txt", content))
    assert links(network) == LINKS
    assert [link.delay_ms for link in network.links] == [0.5, 0.5, 1.25]


def test_names_with_spaces_and_zeros(write):
    network = load_network(write("n.csv", "Site 1,Site 2\nSite 2,007\n007,7"))
    assert [node.id for node in network.nodes] == ["Site 1", "Site 2", "007", "7"]


@pytest.mark.parametrize(
    ("name", "encoding"), [("Genève", "cp1252"), ("Plzeň", "cp1250"), ("Москва", "cp1251")]
)
def test_an_ambiguous_code_page_must_be_named(write, name, encoding):
    path = write("n.csv", f"a,b\nb,{name}".encode(encoding))
    with pytest.raises(InputError, match=r"n\.csv line 2: not UTF-8 text, and could say"):
        load_network(path)
    assert load_network(path, encoding=encoding).nodes[2].id == name


def test_xml_may_declare_its_encoding(write):
    text = sample("xml").replace("UTF-8", "ISO-8859-2").replace("Bern", "Plzeň")
    assert load_network(write("n.xml", text.encode("iso-8859-2"))).nodes[1].id == "Plzeň"


ENTITIES = "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(12))


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("n.gml", sample("gml").replace("target 2", "target 9"), 'n.gml line 32: no node "9"'),
        ("n.gml", sample("gml").replace("47.37", "147"), "line 3: the latitude should be a number"),
        ("n.gml", sample("gml").replace("id 1", "id 0"), 'line 9: two nodes have the id "0"'),
        ("n.gml", sample("gml").replace("edge", "egde"), 'did you mean "edge"?'),
        ("n.gml", sample("gml")[:-3], "line 1: this [ is never closed"),
        ("n.gml", "graph [ " + "a [ " * 100_000, "nested deeper than the limit of 50"),
        ("n.xml", "<graphml>" + "<a>" * 100_000, "nested deeper than the limit of 50"),
        ("n.json", '{"links": ' + "[" * 60 + "]" * 60 + "}", "nested deeper than the limit of 50"),
        ("n.xml", f'<!DOCTYPE a [<!ENTITY e0 "x">{ENTITIES}]><a>&e12;</a>', "entities"),
        ("n.xml", '<!DOCTYPE a [<!ENTITY e SYSTEM "other.txt">]><a>&e;</a>', "entities"),
        ("n.xml", "<html/>", "<html> is neither GraphML nor an SNDlib network"),
        ("n.xml", sample("xml").replace(">NO</target>\n", ">N0</target>\n"), "line 18: no node"),
        ("n.txt", sample("txt").replace("( NO Bern", "( NO Bren"), 'line 18: no node "Bren"; did'),
        ("n.graph", sample("graph").replace("EDGES 6", "EDGES 8"), "8 EDGES are announced, but 6"),
        ("n.graph", sample("graph").replace(" 2 1 ", " 3 1 "), 'line 14: no node number "3"'),
        ("n.demands", sample("0000.demands"), "give it as --demands"),
        ("n.json", sample("json").replace('"10 Gbps"', '"fast"'), "edges[0]: the bandwidth should"),
        (
            "n.mn",
            sample("mn").replace('"NO", "opts": {"bw', '"ON", "opts": {"bw'),
            "links[3]: no node",
        ),
        ("n.csv", "a;b;1.500", 'line 1: the capacity "1.500" is ambiguous'),
        ("n.csv", "a,b,10 GB/s", "may mean bytes"),
        (
            "n.csv",
            "source,target,capcity\na,b,1",
            'no column "capcity"; did you mean "capacity_mbps"',
        ),
        ("n.csv", "Von,Nach\na,b\nb,c", 'line 1: is "Von,Nach" a link?'),
        ("n.csv", "a,Bern\nBERN,c", 'line 2: is "BERN" the node "Bern"?'),
        ("n.xml", sample("xml").replace("GBITPERSEC", "ERLANG"), 'no unit "ERLANG"'),
        ("n.csv", "a,b\nc\n", "line 2: the target is missing"),
        ("n.csv", "", "the file is empty"),
        ("n.xlsx", b"PK\3\4\0", "save it as CSV"),
    ],
    ids=lambda value: str(value)[-24:],
)
def test_bad_files_name_the_cause_and_the_place(write, name, content, message):
    with pytest.raises(InputError, match=re.escape(message)):
        load_network(write(name, content))


def test_a_file_beyond_the_limit_is_refused(tmp_path):
    with (tmp_path / "big.gml").open("wb") as file:
        file.truncate(65 * 2**20)
    with pytest.raises(InputError, match="larger than the limit of 64 MB"):
        load_network(tmp_path / "big.gml")


def node_link_json(graph, key):
    # Before 3.4, NetworkX calls this argument `link`.
    argument = "edges" if "edges" in signature(nx.node_link_data).parameters else "link"
    return json.dumps(nx.node_link_data(graph, **{argument: key}))


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph, nx.MultiGraph, nx.MultiDiGraph])
def test_networkx_graphs_and_the_files_that_networkx_writes(write, kind):
    graph = nx.Graph([(0, 1, {"capacity": 40}), (1, 2, {"bandwidth": "1G"})])
    graph = kind(graph)
    nx.write_gml(graph, write("n.gml", ""))
    nx.write_graphml(graph, "n.graphml")
    write("n.json", node_link_json(graph, "links"))
    for spec in (graph, "n.gml", "n.graphml", "n.json"):
        assert links(load_network(spec)) == [("0", "1", 40), ("1", "2", 1000)]


def test_links_by_position_and_nodes_that_are_tuples(write):
    data = {"nodes": [{"name": "a"}, {"name": "b"}], "links": [{"source": 1, "target": 0}]}
    assert links(load_network(write("n.json", json.dumps(data)))) == [("b", "a", 1000)]
    grid = nx.grid_2d_graph(2, 2)
    written = write("n.json", node_link_json(grid, "edges"))
    assert load_network(written).links == load_network(grid).links
