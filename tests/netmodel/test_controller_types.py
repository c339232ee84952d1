import re

import pytest

from netmodel import ControllerType, InputError, load_controller_types, with_prior_knowledge


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("t.yaml", "types:\n- {name: NO, capacity: 80.5, slack: 0.9}\n- {name: b, capacity: 9}"),
        (
            "t.json",
            '[{"name": "NO", "capacity": 80.5, "slack": 0.9}, {"name": "b", "capacity": 9}]',
        ),
        ("t.csv", "Our controllers\nSlack;Type;Capacity\n0,9;NO;80,5\n;b;9\n".encode("utf-16")),
        ("t.csv", "name,capacity,slack\nNO,80.5,0.9\nb,9\nTotal,89.5"),
        ("t.txt", "NO 80.5 1 0 0.9\nb 9"),
    ],
)
def test_every_way_to_write_types(write, name, content):
    expected = ControllerType("NO", 80.5, slack=0.9), ControllerType("b", 9)
    assert load_controller_types(write(name, content)) == expected


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("t.yaml", "- {name: a, capacty: 1}", 'did you mean "capacity"'),
        ("t.yaml", "types: []", "lists no controller type"),
        ("t.csv", "a,1\nb,2,1,0,85", 'line 2: the slack of "b" should be'),
        ("t.csv", "a,1\na,2", '"a" is given twice'),
        ("t.csv", "name,capacity\na,", "line 2: the capacity is missing"),
    ],
)
def test_bad_types(write, name, content, message):
    with pytest.raises(InputError, match=re.escape(message)):
        load_controller_types(write(name, content))


@pytest.mark.parametrize(
    ("name", "content"),
    [
        (
            "t.yaml",
            "- {name: a, capacity: 1, vulnerabilities: 4, shared: {b: 1, c: 2}}\n"
            "- {name: b, capacity: 1, vulnerabilities: 2}\n"
            "- {name: c, capacity: 1, vulnerabilities: 5}",
        ),
        (
            "t.yaml",
            "- {name: a, capacity: 1, known_vulnerabilities: [V1, V2, V3, V4]}\n"
            "- {name: b, capacity: 1, known_vulnerabilities: [v1, V5]}\n"
            "- {name: c, capacity: 1, vulnerabilities: 5, known_vulnerabilities: [V2, V3]}",
        ),
        ("t.csv", "name,capacity,vulnerabilities,shared\na,1,4,b=1 c=2\nb,1,2,\nc,1,5,a: 2"),
    ],
)
def test_prior_knowledge_follows_from_shared_vulnerabilities(write, name, content):
    types = load_controller_types(write(name, content))
    assert [kind.prior_knowledge for kind in types] == [1 / 2, 1 / 4, 2 / 4]
    assert [x.prior_knowledge for x in with_prior_knowledge(types, ["c"])] == [2 / 5, 0, 1]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("a,1,4,,,bb=1\nb,1,2", 'no other type "bb"; did you mean "b"'),
        ("a,1,4,,,b=3\nb,1,2", "can share 0 to 2 vulnerabilities, not 3"),
        ("a,1,4,,,b=1\nb,1,2,,,a=2", "share both 1 and 2"),
        ("a,1,4,0.1,,b=1\nb,1,2", "makes its prior_knowledge 0.5, not 0.1"),
        ("a,1,4,,,b\nb,1,2", "line 1: shared should be like"),
    ],
)
def test_bad_sharing(write, rows, message):
    with pytest.raises(InputError, match=re.escape(message)):
        load_controller_types(write("t.csv", rows))
