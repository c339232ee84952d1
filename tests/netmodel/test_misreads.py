"""Each way in which a hand-written file can be misread, in every reader that could do so."""

import json
import re

import networkx as nx
import pytest

from netmodel import (
    Flow,
    InputError,
    load_flow_series,
    load_flow_weights,
    load_flows,
    load_network,
    load_node_values,
)

TRIANGLE = [("a", "b", 10), ("b", "c", 20), ("c", "a", 30)]
PLAIN = [(a, b, 1000) for a, b, _ in TRIANGLE]
NUMBERED = [("1", "2", 10), ("2", "3", 20), ("3", "1", 30)]


def links(network):
    return [(link.source, link.target, link.capacity_mbps) for link in network.links]


def rows(edges, form, joint="\n"):
    return joint.join(form.format(*edge) for edge in edges)


def gml(edges, key="capacity", head=""):
    edges = rows(edges, f'edge [ source "{{}}" target "{{}}" {key} {{}} ]')
    return f"graph [ {head}\n" + rows("abc", 'node [ id "{}" ]') + f"\n{edges} ]"


def graphml(edges, key="capacity"):
    return (
        f'<graphml><key id="k" for="edge" attr.name="{key}"/><graph edgedefault="undirected">'
        + rows("abc", '<node id="{}"/>')
        + rows(edges, '<edge source="{}" target="{}"><data key="k">{}</data></edge>')
        + "</graph></graphml>"
    )


def node_link(edges, key="capacity"):
    edges = [{"source": a, "target": b, key: value} for a, b, value in edges]
    return json.dumps({"nodes": [{"id": name} for name in "abc"], "edges": edges})


def sndlib(edges, modules=""):
    edges = rows(edges, f"L ( {{}} {{}} ) {{}} 0 0 0 ( {modules} )")
    return f"?SNDlib\nNODES (\na\nb\nc\n)\nLINKS (\n{edges}\n)"


def sndlib_xml(edges):
    module = "<preInstalledModule><capacity>{}</capacity></preInstalledModule>"
    edges = rows(edges, f"<link><source>{{}}</source><target>{{}}</target>{module}</link>")
    return "<network>" + rows("abc", '<node id="{}"/>') + f"{edges}</network>"


def repetita(edges):
    edges = [("abc".index(a), "abc".index(b), mbps * 1000) for a, b, mbps in edges]
    return "NODES\n" + rows("abc", "{} 0 0") + "\nEDGES\n" + rows(edges, "e {} {} 1 {} 5")


def table(edges, key="capacity"):
    return f"source,target,{key}\n" + rows(edges, "{},{},{}")


def dictionaries(edges, key="capacity"):
    return rows(edges, f"{{}} {{}} {{{{'{key}': {{}}}}}}")


WITH_KEYS = [gml, graphml, node_link, table, dictionaries]
FORMATS = [*WITH_KEYS, sndlib, sndlib_xml, repetita]


@pytest.mark.parametrize("form", FORMATS)
def test_links_in_both_directions_are_one_link(write, form):
    path = write("n", form(TRIANGLE + [(b, a, mbps * 2) for a, b, mbps in TRIANGLE]))
    assert links(load_network(path)) == TRIANGLE
    assert [link.reverse_mbps for link in load_network(path).links] == [20, 40, 60]
    assert len(load_network(path, directed=False).links) == 6


@pytest.mark.parametrize("form", FORMATS[:-1])
def test_a_few_opposite_entries_are_parallel_links_and_the_flag_is_named(write, form):
    path = write("n", form([*TRIANGLE, ("b", "a", 10)]))
    assert len(load_network(path).links) == 4
    assert any("--directed" in note for note in load_network(path).notes)
    assert links(load_network(path, directed=True)) == TRIANGLE


def test_opposite_entries_in_a_multigraph_or_on_other_ports_are_parallel_links(write):
    both = [("a", "b", 1), ("b", "a", 1)]
    assert len(load_network(write("n", gml(both, head="multigraph 1"))).links) == 2
    header = "source,source_port,target,target_port\n"
    assert len(load_network(write("n", header + "a,1,b,1\nb,2,a,2")).links) == 2
    assert len(load_network(write("n", header + "a,1,b,2\nb,2,a,1")).links) == 1


@pytest.mark.parametrize("form", FORMATS)
def test_a_link_of_capacity_0_is_left_out(write, form):
    network = load_network(write("n", form([("a", "b", 10), ("b", "c", 0)])))
    assert links(network) == [("a", "b", 10)]
    assert "c" in network
    assert any("capacity of 0" in note and "b to c" in note for note in network.notes)


def test_capacity_0_in_one_direction_everywhere_or_in_a_design_problem(write):
    arcs = [("a", "b", 0), ("b", "a", 5), ("b", "c", 5), ("c", "b", 0), ("c", "a", 30)]
    graph = nx.DiGraph((a, b, {"capacity": mbps}) for a, b, mbps in arcs)
    assert links(load_network(graph)) == [("c", "a", 30)]
    with pytest.raises(InputError, match="every link has a capacity of 0"):
        load_network(write("n", gml([("a", "b", 0)])))
    to_be_sized = sndlib([("a", "b", 10), ("b", "c", 0)], modules="40 3")
    assert links(load_network(write("n", to_be_sized))) == [("a", "b", 10), ("b", "c", 1000)]


@pytest.mark.parametrize("form", WITH_KEYS)
@pytest.mark.parametrize(
    ("key", "mbps"),
    [("capacity_gbps", 2000), ("bandwidthKbps", 0.002), ("bw_MBps", 16), ("SPEED_MBPS", 2)],
)
def test_a_unit_in_a_key(write, form, key, mbps):
    assert links(load_network(write("n", form([("a", "b", 2)], key)))) == [("a", "b", mbps)]


@pytest.mark.parametrize(
    "content",
    [
        "a -> b 10\nb -> c 20\nc -> a 30",
        "a->b,10\nb->c,20\nc->a,30",
        "a,->,b,10\nb,->,c,20\nc,->,a,30",
        "link;rate\na → b;10\nb → c;20\nc → a;30",
        "source target rate\na <-> b 10\nb <-> c 20\nc <-> a 30",
        "b <- a: 10 Mbps\nc <- b: 20 Mbps\na <- c: 30 Mbps",
        "a -- b 10;\nb--c 20;\nc -- a 30;",
        "a - b 10\nb - c 20\nc - a 30",
        "a-b 10\nb-c 20\nc-a 30",
        "a b 10\nb -> c 20\nc a 30",
        "3 3\na b 10\nb c 20\nc a 30",
        "3\na b 10\nb c 20\nc a 30",
        "a,b 10\nb c 20\nc a 30",
        "a,b,10\nb c 20\nc,a,30",
        "a,b,10\nb c,20\nc;a;30",
        "a\tb\t10\nb c\t20\nc\ta\t30",
        "a b 10\nb\tc 20\nc\xa0a 30  # leased",
        "source,target,rate\na,b,10\nb c,20\nc,a,30",
        'from,to,rate,note\na,b,10,"old\nb,c,20,new\nc,a,30,',
        'from,to,rate,note\na,b,10,"old\nb,c,20,new\nc,a,30,rack 19"',
        'from,to,rate,note\na,b,10,"\nb,c,20,"\nc,a,30,',
        'from,to,rate,note\na,b,10,"two\nlines, 2"\nb,c,20,\nc,a,30,',
        '# a 19" rack, "old\na,b,10\n"b,c,20\nc,a,30',
        "#a,c,99\na,b,10\nb,c,20\nc,a,30",
        "# target source rate\nb a 10\nc b 20\na c 30",
        "% Format: <src>, <dst>, <cost>, <bandwidth>\na b 1 10\nb c 1 20\nc a 1 30",
        "# u v bandwidth (kbit/s)\na b 10000\nb c 20000\nc a 30000",
        "# links from a to c\na b 10\nb c 20\nc a 30",
        "All rates in kbit/s\na b 10000\nb c 20000\nc a 30000",
        "# Unit: Gbps\nfrom,to,rate\na,b,0.01\nb,c,0.02\nc,a,0.03",
        "Figures in 10 Mbit/s\nfrom,to,rate\na,b,1\nb,c,2\nc,a,3",
        "The 10 Gbps ring in US\nfrom,to,rate\na,b,10\nb,c,20\nc,a,30",
        "Rates in Gbps\nfrom,to,rate_mbps\na,b,10\nb,c,20\nc,a,30",
        "from,to,rate\n,,[kbit/s]\na,b,10000\nb,c,20000\nc,a,30000",
        "from,to,rate,unit\na,b,10,Mbps\nb,c,0.02,Gbit/s\nc,a,3.75,MB/s",
        "from,to,rate (megabytes per second)\na,b,1.25\nb,c,2.5\nc,a,3.75",
        "a,b 10\nb,c 20\nc,a 30",
        "a ----> b (10 Mbps)\nb ➔ c [20]\nc -> a = 30",
        "a b 0.01\nb c 0.02\nc a 0.03\n# All in Gbps",
        "a b 10\nb c 20\nc a 30\nTotal 60",
        "```\n| from | to | rate |\n|---|---|--:|\n| a | b | 10 |\n|b|c|20|\n|c|a|30|\n```",
    ],
)
def test_a_list_gives_the_same_links_and_flows_however_it_is_typed(write, content):
    network = load_network(write("t.txt", content))
    assert links(network) == TRIANGLE
    assert load_flows("t.txt", network) == tuple(Flow(*edge) for edge in TRIANGLE)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (
            "New York -> Rome 5\nRome -> Los Angeles 6",
            [("New York", "Rome", 5), ("Rome", "Los Angeles", 6)],
        ),
        (
            "Site 1 -> Site 2 5\nSite 2 -> Site 3",
            [("Site 1", "Site 2", 5), ("Site 2", "Site 3", 1000)],
        ),
        ("DC - A,DC - B,5\nDC - B,DC - C,6", [("DC - A", "DC - B", 5), ("DC - B", "DC - C", 6)]),
        ("sw-a 1\nsw-b 1", [("sw-a", "1", 1000), ("sw-b", "1", 1000)]),
        ("id,from,to\na->b,a,b", [("a", "b", 1000)]),
        ("sw1 sw2\nsw3 sw4", [("sw1", "sw2", 1000), ("sw3", "sw4", 1000)]),
        ("a,b,5\na,Site 1", [("a", "b", 5), ("a", "Site 1", 1000)]),
        ('"#1",a,5\na,b,6', [("#1", "a", 5), ("a", "b", 6)]),
        ("3 3 3\n1 2 10\n2 3 20\n3 1 30", NUMBERED),
        ("1.000e+00 2.000e+00 1e+01\n2.0 3.0 20\n3 1 30", NUMBERED),
        ("2.0 2.1", [("2.0", "2.1", 1000)]),
        (",A,B,C\na,0,1,0\nb,1,0,1\nc,0,1,0", PLAIN[:2]),
        ("1 2 10\n2 3 20\n3 1 30", NUMBERED),
        ("3 1\n1 2\n2 3", [("3", "1", 1000), ("1", "2", 1000), ("2", "3", 1000)]),
        ("# u v cost\n" + rows(TRIANGLE, "{} {} {}"), PLAIN),
        ("node1 node2 weight\n" + rows(TRIANGLE, "{} {} {}"), PLAIN),
        ("0 10 30\n10 0 20\n30 20 0", [("1", "2", 10), ("1", "3", 30), ("2", "3", 20)]),
        ("0,1,0\n0,0,1\n0,0,0", [("1", "2", 1000), ("2", "3", 1000)]),
        ("Gbit/s,a,b,c\na,-,1,\nb,1,-,2\nc,,2,-", [("a", "b", 1000), ("b", "c", 2000)]),
        ("a b c\na 0 x 0\nb x 0 x\nc 0 x 0", PLAIN[:2]),
        ("Distances\n,a,b,c\na,0,7,0\nb,7,0,9\nc,0,9,0", PLAIN[:2]),
    ],
)
def test_what_only_looks_like_something_else(write, content, expected):
    assert links(load_network(write("n.txt", content))) == expected


@pytest.mark.parametrize(
    "content",
    [
        "switch,port,switch,port\ns1,1,s2,2\ns2,3,s3,4",
        "Device A;Interface A;Device B;Interface B\ns1;1;s2;2\ns2;3;s3;4",
        "remote_port,remote_device,local_port,local_device\n2,s2,1,s1\n4,s3,3,s2",
        "# node1 node2 port1 port2\ns1 s2 1 2\ns2 s3 3 4",
        "source,sport,target,dport\n-,-,-,-\ns1,1.0,s2,2.0\ns2,3.0,s3,4.0",
        "s1 1 s2 2\ns2 3 s3 4",
        "s1:1 s2:2\ns2:3 s3:4",
        "s1-eth1<->s2-eth2\ns2-eth3<->s3-eth4",
        's1 s2 {"src_port": 1, "dst_port": 2}\ns2 s3 {"src_port": 3, "dst_port": 4}',
    ],
)
def test_ports_are_kept_and_are_neither_nodes_nor_capacities(write, content):
    network = load_network(write("n.txt", content))
    assert [link.ends for link in network.links] == [(("s1", 1), ("s2", 2)), (("s2", 3), ("s3", 4))]
    assert [link.known_mbps for link in network.links] == [None, None]


def test_datapath_ids_name_the_nodes_or_stand_beside_their_names(write):
    network = load_network(write("n.csv", "dst_dpid,src_dpid\n0x1f,0000000000000010"))
    assert [node.dpid for node in network.nodes] == [16, 31]
    network = load_network(write("n.csv", "source,source_dpid,target,target_dpid\na,1,b,2"))
    assert [(node.id, node.dpid) for node in network.nodes] == [("a", 1), ("b", 2)]


@pytest.mark.parametrize(
    ("content", "message", "options", "count"),
    [
        ("3 2\n1 2\n1 3", 'line 1: is "3 2" a row.* --skip-lines 0', {"skip_lines": 0}, 3),
        ("3 2\n1 2\n1 3", "--skip-lines 1", {"skip_lines": 1}, 2),
        ("9 9\na b\nb c", "count the nodes", {"skip_lines": 1}, 2),
        ("x y\na b\nb c", "No other link touches it.*--skip-lines 0", {"skip_lines": 0}, 3),
        ("0 5 6\n7 0 8\n0 0 0", "--layout matrix", {"layout": "matrix"}, 3),
        ("a b up 5\nb c up 6", "should be a number", {"columns": "source,target,-,capacity"}, 2),
    ],
)
def test_a_doubt_is_refused_and_an_option_settles_it(write, content, message, options, count):
    with pytest.raises(InputError, match=message):
        load_network(write("n.txt", content))
    assert len(load_network("n.txt", **options).links) == count


def test_columns_replace_a_header(write):
    network = load_network(
        write("n.csv", "from,to,x\na,b,2"), columns="target,source,capacity_gbps"
    )
    assert links(network) == [("b", "a", 2000)]
    with pytest.raises(InputError, match='--columns: no column "sped"'):
        load_network("n.csv", columns="source,target,sped")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("from,to,CAPACITY (MB/S)\na,b,1", 'line 1: the unit "MB/S" may mean bits or bytes'),
        ("In Gbit/s or Mbit/s\nfrom,to,rate\na,b,1", "names Gbit/s and Mbit/s"),
        ("a,Bern\nBern.,c", 'line 2: is "Bern." the node "Bern"?'),
        ("a,Bern\n<b>Bern</b>,c", 'the node "Bern"?'),
        ("target,capacity\na,1\nb,2", 'line 1: is "target,capacity" a link?'),
        (",a,1\n,b,2", "line 1: the source is missing"),
        ("a: b\nb: c", 'line 2: is "b:" the node "b"?'),
        ("(1, 2)\n(2, 3)", 'line 2: is "(2" the node "2)"?'),
        ("a -> b -> c", "line 1: "),
        ("a,b\n#N/A,b", "line 2: a spreadsheet's error, #N/A, stands for a name"),
        ('graph [\nnode [ id 0 label "a ]\nnode [ id 1 label b" ] ]', "line 2: this quotation"),
    ],
)
def test_what_cannot_be_told_is_refused(write, content, message):
    with pytest.raises(InputError, match=re.escape(message)):
        load_network(write("n.txt", content))


@pytest.mark.parametrize(
    ("nodes", "ends"),
    [
        ([{"id": "a"}, {"id": "b"}], (0, 1)),
        ([{"id": 1, "name": "a", "group": 1}, {"id": 2, "name": "b"}], (0, 1)),
        ([{"id": "a", "group": 1}, {"id": "b"}], ("a", "b")),
        ([{"name": "a"}, {"name": "b"}], ("a", "b")),
        ([{"id": "a"}, {"id": "b"}], ({"id": "a"}, {"id": "b"})),
    ],
)
def test_the_ways_in_which_d3_names_an_end(write, nodes, ends):
    data = {"nodes": nodes, "links": [{"source": ends[0], "target": ends[1]}]}
    assert links(load_network(write("n.json", json.dumps(data)))) == [("a", "b", 1000)]


@pytest.mark.parametrize(
    "content",
    [
        "Traffic [Gbit/s]\n,s1,s2\ns1,0,2\ns2,0,0",
        "Gbps,s1,s2,Total\ns1,0,2,2\ns2,0,0,0\nTotal,0,2,2",
        "Traffic in MB/s\ns1 s2\ns1 0 250\ns2 0 0",
        "# in kbit/s\n3\n0 2e6 0\n0 0 0\n0 0 0",
        "?SNDlib\nMETA (\nunit = MBYTESPERSEC\n)\nDEMANDS (\nd ( s1 s2 ) 1 250 9\n)",
    ],
)
def test_a_matrix_of_demands_keeps_its_unit_and_numbered_nodes_their_order(write, content):
    network = load_network(write("n.txt", "s10 s2\ns2 s1"))
    assert load_flows(write("d.txt", content), network) == (Flow("s1", "s2", 2000),)


def test_a_matrix_without_names_follows_nodes_that_a_file_lists(write):
    text = "nodes: [{id: 2}, {id: 1}]\nlinks: [{source: 1, target: 2}]"
    network = load_network(write("n.yaml", text), demands=write("d.txt", "0 5\n0 0"))
    assert network.demands == (Flow("2", "1", 5),)


def test_series_weights_and_node_values_are_read_alike(write):
    network = load_network(write("n.csv", "a,#2\n#2,c"))
    series = 'Traffic in Gbit/s\nfrom,to,time,rate,note\na,c,1,2,"x\n#2,c,2,3,y'
    assert load_flow_series(write("s.csv", series), network) == {
        "1": (Flow("a", "c", 2000),),
        "2": (Flow("#2", "c", 3000),),
    }
    assert load_flow_weights(write("f.txt", "# src dst weight\na c 2\n#2 c 3"), network) == (2, 3)
    values = write("v.txt", '# value node\n1 a\n2 "c\n3,#2')
    assert load_node_values(values, network) == {"a": 1, "c": 2, "#2": 3}
