import re
from collections import Counter

import pytest

from netmodel import InputError, Link, Network, Node, load_network, random_flows


@pytest.mark.parametrize(
    ("spec", "degrees"),
    [
        ("line:6", {1: 2, 2: 4}),
        ("ring:16", {2: 16}),
        ("grid:3x4", {2: 4, 3: 6, 4: 2}),
        ("fattree:8", {8: 48, 4: 32}),
    ],
)
def test_generators(spec, degrees):
    network = load_network(spec)
    degree = Counter(end for link in network.links for end in (link.source, link.target))
    assert Counter(degree[node.id] for node in network.nodes) == degrees


def test_topohub_gives_labels_coordinates_and_demands():
    network = load_network("sndlib/cost266")
    assert (len(network.nodes), len(network.links), len(network.demands)) == (37, 57, 37 * 36)
    assert network.nodes[0] == Node("Amsterdam", lat=52.35, lon=4.9)


def test_topohub_labels_that_repeat_are_told_apart():
    assert any("#" in node.id for node in load_network("backbone/europe").nodes)


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("rnig:4", 'no generator "rnig"; did you mean "ring"?'),
        ("ring:2", "write ring:N, with N from 3"),
        ("grid:4", "write grid:ROWSxCOLUMNS"),
        ("fattree:3", "with K even"),
        ("line:99999999999", "write line:N"),
        ("sndlib/cost226", 'did you mean "sndlib/cost266"?'),
        ("absent.yaml", "absent.yaml: no such file"),
        ("x" * 5000, "no such file"),
        (".", "Is a directory"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_specs(spec, message):
    with pytest.raises(InputError, match=re.escape(message)):
        load_network(spec)


def test_a_network_built_in_python_is_checked():
    with pytest.raises(InputError, match='no node "b"'):
        Network((Node("a"),), (Link("a", "b"),))
    with pytest.raises(InputError, match='two nodes are called "a"'):
        Network((Node("a"), Node("a")), ())


def test_random_flows_are_seeded_and_use_every_pair_before_repeating_one():
    network = load_network("ring:4")
    flows = random_flows(network, 15, seed=3)
    assert flows == random_flows(network, 15, seed=3) != random_flows(network, 15, seed=4)
    assert (len(flows), len(set(flows[:12]))) == (15, 12)
    assert all(flow.source != flow.target for flow in flows)
