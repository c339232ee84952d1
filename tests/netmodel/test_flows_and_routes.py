import json
import re

import pytest

from netmodel import Flow, InputError, Network, Node, Route, load_flows, load_network, load_routes

NETWORK = Network(tuple(map(Node, ["London", "Zürich", "007", "Washington, DC"])), ())


@pytest.fixture
def write(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def write(name, content):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return name

    return write


@pytest.mark.parametrize(
    "content",
    [
        "source,target,rate_mbps\nLondon,Zürich,2.5\n007,London,\n",
        "London,Zürich,2.5\n007,London",
        "London;Zürich;2,5\r007;London\r",
        "My flows\n\nSource;Target;Rate (Mbps)\n London ; Zürich ;2,5\n;;\n007;London;\n",
        'note,TARGET,source,rate_mbps\n"a, b",Zu\u0308rich,London,"2,5"\n,London,007',
        "source\ttarget\trate_mbps\r\nLondon\tZürich\t2.5\r\n007\tLondon\r\n".encode("utf-16"),
        "\ufeff# first\nLondon, Zürich, 2.5,,\n007,London\n",
    ],
)
def test_flows_as_people_save_them(write, content):
    assert load_flows(write("f.csv", content), NETWORK) == (
        Flow("London", "Zürich", 2.5),
        Flow("007", "London", 1),
    )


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
            "source,target,rate_gbps\nLondon,007,1",
            'no column "rate_gbps"; did you mean "rate_mbps"',
        ),
        ("source,target,target\n", 'the column "target" is given twice'),
        ("\n", "f.csv: the file is empty"),
        ("London,Zürich".encode("cp1252"), "line 1: not UTF-8"),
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


def test_rocketfuel(write):
    lines = "Rome,+Italy1 Oslo2 12\nOslo2 Rome,+Italy1 12\n\nOslo2 Bern3 4.5\n"
    assert [link.delay_ms for link in load_network(write("weights.intra", lines)).links] == [
        None
    ] * 2
    write("latencies.intra", lines)
    assert [link.delay_ms for link in load_network(".").links] == [12, 4.5]
    with pytest.raises(InputError, match="line 5: should be two routers and a number"):
        load_network(write("weights.intra", lines + "Oslo2 Bern3"))
