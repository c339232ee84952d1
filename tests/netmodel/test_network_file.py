import json

import pytest
import yaml

from netmodel import (
    Flow,
    Host,
    InputError,
    Link,
    Node,
    Plan,
    load_network,
    load_plan,
    network_to_dict,
    save_plan,
)
from netmodel.shared import with_capacity

FULL = """\
format: 1
nodes:   [{id: Zürich, lat: 47.4, lon: 8.5, rule_ms: 250}]
links:   [{source: Zürich, target: b, capacity_mbps: 10, delay_ms: 2.5}]
demands: [{source: Zürich, target: b, rate_mbps: 10}]
"""


@pytest.fixture
def load(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def load(content, name="net.yaml"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_network(name)

    return load


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32"])
def test_format_1(load, encoding):
    network = load(FULL.replace("\n", "\r\n").encode(encoding))
    assert network.nodes == (Node("Zürich", 47.4, 8.5, 250), Node("b"))
    assert network.links == (Link("Zürich", "b", 10, 2.5),)
    assert network.demands == (Flow("Zürich", "b", 10),)
    assert network.notes == ("named by links but not listed under nodes: b",)


def test_only_links_are_required_and_defaults_are_stated(load):
    network = load('{"links": [{"source": 1, "target": 2}, {"source": 2, "target": 2}]}', "n.json")
    assert network.links == (Link("1", "2", 1000), Link("2", "2", 1000))
    assert network.notes == ("links without a capacity (2) take 1000 Mbit/s",)


def test_yaml_does_not_reinterpret_names(load):
    names = ["NO", "on", "007", "1e3", "12:30", "2020-01-01", "'null'"]
    network = load("links:\n" + "".join(f"- source: {n}\n  target: hub\n" for n in names))
    assert [link.source for link in network.links] == [name.strip("'") for name in names]


def test_keys_in_any_letter_case_and_values_with_units(load):
    [link] = load("Links: [{SOURCE: a, Target: b, capacity_mbps: 10 Gbps, delay_ms: '2,5'}]").links
    assert link == Link("a", "b", 10000, 2.5)


def test_numbered_siblings_are_no_misspelling(load):
    links = "[{source: core-a, target: core-b}, {source: switch10, target: switch11}]"
    assert len(load(f"nodes: [{{id: core-a}}, {{id: switch10}}]\nlinks: {links}").nodes) == 4


def test_anchors_and_merges(load):
    network = load("links: [&x {source: a, target: b, capacity_mbps: 5}, {<<: *x, target: c}]")
    assert network.links[1] == Link("a", "c", 5)


@pytest.mark.parametrize("spec", ["sndlib/abilene", "fattree:4"])
@pytest.mark.parametrize(("dump", "name"), [(json.dumps, "n.json"), (yaml.safe_dump, "n.yml")])
def test_what_is_written_reads_back(load, spec, dump, name):
    written = network_to_dict(load_network(spec))
    assert network_to_dict(load(dump(written), name)) == written


LINK = "links: [{source: London, target: b}]\n"
BOMB = "a0: &a0 [x, x, x]\n" + "".join(f"a{n}: &a{n} [{f'*a{n - 1},' * 9}]\n" for n in range(1, 30))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", 'net.yaml: "links" is missing'),
        ("links: []", "net.yaml line 1: links: the network is empty; list at least one link"),
        ("- a", "net.yaml: should be a mapping of keys to values"),
        ("links: 5", 'net.yaml line 1: links: should be a list, not "5"'),
        (LINK + "nodse: []", 'net.yaml line 2: no key "nodse"; did you mean "nodes"?'),
        (LINK + LINK, 'net.yaml line 2: "links" is given twice'),
        (LINK + "format: 2", "net.yaml line 2: format: this Signalbox reads format 1, not 2"),
        ("links:\n- source: a\n", 'net.yaml line 2: links[0]: "target" is missing'),
        (
            "links:\n- source: a\n  target: b\n  capacity_mbps: fast",
            'net.yaml line 4: links[0].capacity_mbps: should be a valid number, not "fast"',
        ),
        ("links: [{source: a, target: b, capacity_mbps: 0}]", "should be greater than 0"),
        ("links: [{source: a, target: b, delay_ms: nan}]", "should be a finite number"),
        (LINK + "nodes: [{id: b, lat: 91}]", "nodes[0].lat: should be less than or equal to 90"),
        (LINK + "nodes: [{id: b}, {id: b}]", 'line 2: nodes[1]: two nodes are called "b"'),
        (
            LINK + "demands: [{source: Lodnon, target: b}]",
            'net.yaml line 2: demands[0].source: no node "Lodnon"; did you mean "London"?',
        ),
        (
            "nodes: [{id: Lodnon}]\n" + LINK,
            'line 2: links[0].source: no node "London"; did you mean "Lodnon"? If not, list it',
        ),
        ("nodes: [{id: B}]\n" + LINK, 'no node "b"; did you mean "B"?'),
        ("links:\n\t- a", "indent with spaces, not tabs"),
        ("links: [\n", "not valid YAML"),
        ("links: *a", 'no anchor "a"'),
        ("links: \x01", "net.yaml line 1: not valid YAML"),
        (LINK + "---\n" + LINK, "net.yaml line 3: a second document"),
        (FULL.replace("ü", "è").encode("cp1252"), "net.yaml line 2: not UTF-8 text, and could say"),
        (FULL + "\0", "net.yaml: not a text file"),
        ("[" * 200, "nested deeper than the limit of 50"),
        (BOMB, "aliases expand beyond the limit"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_bad_yaml_names_the_cause_and_the_place(load, content, message):
    with pytest.raises(InputError) as error:
        load(content)
    assert message in str(error.value)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('{"links": [\n}', "n.json line 2: not valid JSON"),
        ('{"links": [], "links": []}', 'n.json: "links" is given twice'),
        ('{"links": [{"source": "a"}]}', 'n.json: links[0]: "target" is missing'),
        ("[" * 200_000, "n.json: nested deeper than the limit of 50"),
    ],
    ids=lambda value: value[:30],
)
def test_bad_json(load, content, message):
    with pytest.raises(InputError) as error:
        load(content, "n.json")
    assert message in str(error.value)


CABLED = """\
nodes: [{id: a, dpid: 0xffffffffffffff01}, {id: b, dpid: 2}]
links: [{source: a, source_port: 3, target: b, target_port: swp1}]
hosts: [{id: desk, node: a, port: 9, mac: "02:00:00:00:00:AB", ip: 10.0.0.1/24}, {id: h, node: b}]
"""


def test_hosts_ports_and_datapath_ids_last_through_a_plan(load):
    save_plan(Plan(with_capacity(load(CABLED), 10)), "plan.json")
    network = load_plan("plan.json").network
    assert [node.dpid for node in network.nodes] == [0xFFFFFFFFFFFFFF01, 2]
    assert network.links[0].ends == (("a", 3), ("b", "swp1"))
    desk = Host("desk", "a", 9, "02:00:00:00:00:ab", "10.0.0.1/24")
    assert network.hosts == (desk, Host("h", "b"))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("node: b", "node: c", r'line 3: hosts\[1\].node: no node "c"'),
        ("id: h,", "id: desk,", 'two hosts are called "desk"'),
        ("0xffffffffffffff01", "0x2", '"a" and "b" have the same datapath id, 0x2'),
        ("10.0.0.1/24", "10.0.0", r"line 3: hosts\[0\].ip: should be an IP address"),
        ("swp1", "[1]", r"line 2: links\[0\].target_port: a port should be a number or a name"),
    ],
)
def test_bad_cabling_is_named(load, old, new, message):
    with pytest.raises(InputError, match=message):
        load(CABLED.replace(old, new))
