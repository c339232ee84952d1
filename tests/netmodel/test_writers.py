"""What we write, we and others read back as it was."""

import json
import re
import unicodedata
from collections import Counter
from dataclasses import replace

import networkx as nx
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from typer.testing import CliRunner

from netmodel import Flow, Host, InputError, Link, Network, Node, load_network, save_network
from signalbox._cli import app

HOSTILE = [
    *(
        "a b",
        'say "hi"',
        "it's",
        "back\\",
        "\\N",
        "two\nlines",
        "tab\there",
        "Zürich",
        "東京",
        "😀",
    ),
    *("<b>&amp;", "]]>", "node", "a:b", "a -- b", "# x", "/* x", "{x}", "null", "007", "-1", "n"),
    *("s1", "h1", "c0", "lo", "$(touch ran)", "'''", "x" * 300, "abcdefghijk"),
]
plain = st.text(st.characters(exclude_categories=("Cc", "Cs", "Cn")), min_size=1, max_size=8)
tidy = plain.map(lambda text: unicodedata.normalize("NFC", text).strip()).filter(bool)
labels = st.sampled_from(HOSTILE) | tidy
ports = st.none() | st.integers(0, 70_000) | labels.filter(lambda text: not text.isdigit())
numbers = st.sampled_from([0.001, 1.544, 10.0, 1000.0, 400_000.0])
examples = settings(max_examples=30, suppress_health_check=list(HealthCheck), deadline=None)


@st.composite
def networks(draw):
    names = draw(st.lists(labels, min_size=1, max_size=7, unique=True))
    count = draw(st.integers(1, len(names)))
    dpids = draw(st.lists(st.integers(1, 2**64 - 1), min_size=count, max_size=count, unique=True))
    nodes = [
        Node(name, rule_ms=draw(st.none() | numbers), dpid=draw(st.sampled_from([None, dpid])))
        for name, dpid in zip(names, dpids, strict=False)
    ]
    nodes[0] = replace(nodes[0], **draw(st.sampled_from([{}, {"x": -1.5, "y": 2.0}])))
    ends = st.tuples(st.sampled_from(names[:count]), ports)
    links, used = [], set()
    for (a, p), (b, q) in draw(st.lists(st.tuples(ends, ends), max_size=6)):
        if used.isdisjoint(x for x in ((a, p), (b, q)) if x[1] is not None):
            used |= {(a, p), (b, q)}
            mbps = draw(st.none() | numbers)
            back = draw(st.sampled_from([None, None, 7.0])) if mbps and a != b else None
            delay_ms = draw(st.none() | numbers)
            links.append(Link(a, b, mbps or 1000.0, delay_ms, mbps is None, back, p, q))
    hosts = [
        Host(name, *draw(ends), f"02:00:00:00:00:{n:02x}", f"10.0.0.{n}/24")
        for n, name in enumerate(names[count:], start=1)
    ]
    return Network(tuple(nodes), tuple(links), hosts=tuple(hosts))


def arcs(network, with_ports=True):
    return Counter(
        (tuple(end if with_ports else end[0] for end in x.ends[::way]), mbps, x.delay_ms, known)
        for x in network.links
        for known in [x.known_mbps is not None]
        for way, mbps in zip((1, -1), x.capacities_mbps, strict=True)
    )


@pytest.mark.parametrize("suffix", ["json", "yaml", "graphml", "dot"])
@examples
@given(networks())
def test_a_network_comes_back_as_it_was(tmp_path, suffix, network):
    save_network(network, path := tmp_path / f"out.{suffix}")
    back = load_network(path)
    assert (back.nodes, back.hosts, arcs(back)) == (network.nodes, network.hosts, arcs(network))


@examples
@given(networks())
def test_mininet_can_take_every_name_port_and_datapath_id(tmp_path, network):
    save_network(network, path := tmp_path / "out.py")
    exec(path.read_text("ascii"), names := {})
    topo = names["topos"]["network"]()
    ends = [(x[f"node{n}"], x[f"port{n}"]) for *_, x in topo.links(withInfo=True) for n in (1, 2)]
    assert len(set(ends)) == len(ends)
    assert all(re.fullmatch(r"[a-zA-Z][\w-]{1,14}", f"{a}-eth{b}", re.ASCII) for a, b in ends)
    infos = {topo.nodeInfo(x).get("label", x): topo.nodeInfo(x) for x in topo.switches()}
    assert len({info["dpid"] for info in infos.values()}) == len(network.nodes)
    assert all(x.dpid in (None, int(infos[x.id]["dpid"], 16)) for x in network.nodes)


@settings(examples, max_examples=4)
@given(networks())
def test_a_mininet_file_comes_back_with_its_labels(tmp_path, network):
    network = replace(network, links=tuple(x for x in network.links if x.source != x.target))
    save_network(network, path := tmp_path / "out.py")
    back = load_network(path, run_script=True)
    assert {replace(x, dpid=None) for x in back.nodes} == {
        replace(x, dpid=None) for x in network.nodes
    }
    assert arcs(back, with_ports=False) == arcs(network, with_ports=False)
    assert {replace(x, port=None) for x in network.hosts} <= {
        replace(x, port=None) for x in back.hosts
    }


def test_hostile_names_stay_text_in_a_mininet_file(write):
    links = tuple(Link(HOSTILE[0], x, source_port=f"swp{n}") for n, x in enumerate(HOSTILE) if n)
    notes = save_network(Network(tuple(map(Node, HOSTILE)), links), "star.py")
    back = load_network("star.py", run_script=True)
    assert {x.target: x.source_port for x in back.links} == {
        x: HOSTILE.index(x) for x in HOSTILE[1:]
    }
    assert "the network has no hosts, so each switch gets one" in notes
    assert len(back.hosts) == len(HOSTILE)


def test_networkx_reads_our_graphml(write):
    save_network(network := load_network("topozoo/Abilene"), "out.graphml")
    graph = nx.read_graphml("out.graphml")
    assert graph.number_of_edges() == len(network.links)
    assert [x["lat"] for x in graph.nodes.values()] == [node.lat for node in network.nodes]


def test_what_a_format_cannot_hold_is_said(write):
    hosts, demands = (Host("a", "a"),), (Flow("a", "a"),)
    assert save_network(Network((Node("a"),), (), demands, hosts=hosts), "out.gv") == (
        "hosts with the name of a node are renamed: a (host)",
        "demands (1) are left out; JSON and YAML keep them",
    )
    with pytest.raises(InputError, match="control character"):
        save_network(Network((Node("a\0"),), ()), "out.graphml")


def test_convert(write):
    def convert(*words):
        return CliRunner().invoke(app, ["convert", *words])

    done = convert("ring:3", "ring", "--format", "dot", "--capacity-mbps", "5", "--json")
    assert json.loads(done.stdout)["links"] == 3
    assert [link.capacity_mbps for link in load_network("ring").links] == [5, 5, 5]
    assert "this is the file to be read" in str(convert("ring", "./ring").exception)
    assert "give --format" in str(convert("ring", "out.txt").exception)
    assert 'did you mean "graphml"' in str(convert("ring", "out", "--format", "grapml").exception)


def test_convert_takes_datapath_ids_from_switches_with_the_same_cables(write):
    write("plan.dot", "graph { leaf:swp1 -- spine:swp2 }")
    ends = {"src": {"dpid": 7, "port_no": 2}, "dst": {"dpid": 9, "port_no": 1}}
    flags = ["--dpids-from", write("ryu.json", json.dumps([ends]))]
    assert CliRunner().invoke(app, ["convert", "plan.dot", "out.yaml", *flags]).exit_code == 0
    assert {x.id: x.dpid for x in load_network("out.yaml").nodes} == {"leaf": 9, "spine": 7}
