import json
import re

import pytest

from netmodel import (
    Flow,
    InputError,
    Network,
    Node,
    Route,
    load_flows,
    load_network,
    load_node_values,
    load_routes,
    network_to_dict,
)

NETWORK = Network(tuple(map(Node, ["London", "Zürich", "007", "Washington, DC"])), ())


@pytest.mark.parametrize(
    "content",
    [
        "source,target,rate_mbps\nLondon,Zürich,2.5\n007,London,\n",
        "London,Zürich,2.5\n007,London",
        "London;Zürich;2,5\r007;London\r",
        "My flows\n\nSource;Target;Rate (Mbps)\n London ; Zürich ;2,5\n;;\n007;London;\n",
        'note,TARGET,source,rate_mbps\n"a, b",Zu\u0308rich,London,"2,5"\n,London,007',
        "source\ttarget\trate_mbps\r\nLondon\tZürich\t2.5\r\n007\tLondon\r\n".encode("utf-16"),
        "from,to,Demand (Gbps)\nlondon,ZÜRICH,0.0025\n007,London,1 Mbps".encode("cp1252"),
        ",London,Zürich,007\nLondon,9,2.5,0\n007,1,,-\n",
        "Traffic\n\nfrom/to;Zürich;London\nLondon;2,5;\n007;;1\n",
        "London Zürich 007\nLondon 0 2.5 0\nZürich 0 0 0\n007 1 0 0\n",
        "0,2.5,0,0\n0,0,0,0\n1,0,0,0\n0,0,0,0\n",
        "DEMANDS 2\nlabel src dest bw\nd0 0 1 2500\nd1 2 0 1000\n",
        "?SNDlib\nDEMANDS (\n a ( London Zürich ) 1 2.5 9\n b ( 007 London ) 1 1 9\n)",
        "\ufeff# first\nLondon, Zürich, 2.5,,\n007,London\n",
    ],
)
def test_flows_as_people_save_them(write, content):
    assert load_flows(write("f.csv", content), NETWORK) == (
        Flow("London", "Zürich", 2.5),
        Flow("007", "London", 1),
    )


def test_the_networks_names_settle_an_ambiguous_code_page(write):
    network = Network((Node("Plzeň"), Node("Brno")), ())
    flows = load_flows(write("f.csv", "Brno,Plzeň".encode("cp1250")), network)
    assert flows == (Flow("Brno", "Plzeň"),)


def test_numbered_nodes_in_a_list_and_in_a_matrix(write):
    network = Network(tuple(map(Node, "123")), ())
    for content in ("1,2,3\n2,3,1\n3,1,2", ",1,2,3\n1,0,3,0\n2,0,0,1\n3,2,0,0"):
        flows = load_flows(write("f.csv", content), network)
        assert flows == (Flow("1", "2", 3), Flow("2", "3", 1), Flow("3", "1", 2))
    with pytest.raises(InputError, match='line 1: no node "9"'):
        load_flows(write("f.csv", "9,2,3\n2,3,1"), network)


def test_a_quoted_name(write):
    flows = load_flows(write("f.csv", '"Washington, DC",007'), NETWORK)
    assert flows == (Flow("Washington, DC", "007"),)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("source,target\n\nLodnon,007", 'f.csv line 3: no node "Lodnon"; did you mean "London"?'),
        ("London", "f.csv line 1: the target is missing"),
        ("London,007,fast", 'line 1: the rate should be a number of Mbit/s, 0 or more, not "fast"'),
        ("London,007,-1", "0 or more"),
        ("London,007,nan", "0 or more"),
        ("London,007,2,5", "line 1: more cells than the columns"),
        ("London;007;1.500", 'the rate "1.500" is ambiguous'),
        ('London,007,"1,500"', 'the rate "1,500" is ambiguous'),
        (
            "source,target,rate_mpbs\nLondon,007,1",
            'no column "rate_mpbs"; did you mean "rate_mbps"',
        ),
        (",London,007\nLondon,0,1\nLondon,0,2", 'line 3: the row "London" is given twice'),
        (",London,007,Zurich\nLondon,0,1,2", 'line 1: no node "Zurich"; did you mean "Zürich"?'),
        (",London,007\nLondon,0,1,2", 'line 2: "2" stands in a column that names no node'),
        ("source,target,target\n", 'the column "target" is given twice'),
        ("\n", "f.csv: the file is empty"),
    ],
)
def test_bad_flows(write, content, message):
    with pytest.raises(InputError, match=re.escape(message)):
        load_flows(write("f.csv", content), NETWORK)


@pytest.mark.parametrize(
    ("data", "rate_mbps"),
    [
        ([["a", "b"], None], 1),
        ({"paths": [None, ["a", "b"]], "update_ms": 3}, 1),
        ({"format": 1, "paths": [], "routes": [{"path": ["a", "b"], "rate_mbps": 5}]}, 5),
    ],
)
@pytest.mark.parametrize("name", ["r.json", "routes"])
def test_routes_format_1(write, data, rate_mbps, name):
    assert load_routes(write(name, json.dumps(data))) == (Route(("a", "b"), rate_mbps),)


@pytest.mark.parametrize(
    ("data", "message"),
    [({"path": []}, '"paths" is missing'), ([["a", "b", "a"]], "paths[0]: a path should list")],
)
def test_bad_routes(write, data, message):
    with pytest.raises(InputError, match=re.escape(message)):
        load_routes(write("r.json", json.dumps(data)))


@pytest.mark.parametrize(
    "content",
    [
        "node,flows\nLondon,2.5\n007,0",
        "LONDON;2,5\n007;0\n",
        "City,Importance\nLondon,2.5\n007,0",
        "Title\nimportance;Node\n2,5;London\n0;007",
    ],
)
def test_node_values(write, content):
    assert load_node_values(write("v.csv", content), NETWORK) == {"London": 2.5, "007": 0}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("London,1\nLondon,2", 'v.csv line 2: "London" is given twice'),
        ("Lodnon,1\n007,2", 'line 1: no node "Lodnon"; did you mean "London"?'),
        ("London,\n007,2", "line 1: the value is missing"),
        ("node,a,b\nLondon,1,2", 'line 1: call the column of numbers "value"'),
    ],
)
def test_bad_node_values(write, content, message):
    with pytest.raises(InputError, match=re.escape(message)):
        load_node_values(write("v.csv", content), NETWORK)


@pytest.mark.parametrize(
    "content",
    [
        "source,target,max_hops\nLondon,007,4\n007,London,\nLondon,Zürich,0",
        "Hop limit;From;To\n4,0;London;007\n-;007;London\n0;London;Zürich",
        "src,dst,rate,Max. hops (links)\nLondon,007,1,4 hops\n007,London\nLondon,Zürich,,0",
    ],
)
def test_each_flows_own_hop_limit(write, content):
    assert [flow.max_hops for flow in load_flows(write("f.csv", content), NETWORK)] == [4, None, 0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        *(
            (
                f"source,target,max_hops\nLondon,007,{cell}",
                "line 2: the hop limit should be a whole",
            )
            for cell in ("2.5", "-1", "few", "3 ms")
        ),
        ("source,target,max_hops,hop limit\nLondon,007,1,2", '"max_hops" is given twice'),
    ],
)
def test_a_bad_hop_limit(write, content, message):
    with pytest.raises(InputError, match=message):
        load_flows(write("f.csv", content), NETWORK)


@pytest.mark.parametrize("heading", ["hops", "max_hosp"])
def test_a_column_that_only_looks_like_the_hop_limit_is_noted(write, heading):
    network = load_network("line:2", demands=write("f.csv", f"source,target,{heading}\ns1,s2,3"))
    assert network.demands == (Flow("s1", "s2"),)
    assert f'the column "{heading}" is ignored; to limit hops, head it max_hops' in network.notes


def test_a_hop_limit_in_a_network_file(write):
    ends = {"source": "a", "target": "b"}
    file = {"links": [ends], "demands": [{**ends, "max_hops": 3}, ends]}
    network = load_network(write("n.json", json.dumps(file)))
    assert ["max_hops" in entry for entry in network_to_dict(network)["demands"]] == [True, False]
    assert [flow.max_hops for flow in network.demands] == [3, None]
    with pytest.raises(InputError, match=r"demands\[0\].max_hops: should be greater"):
        load_network(write("n.json", json.dumps(file).replace("3", "-3")))
