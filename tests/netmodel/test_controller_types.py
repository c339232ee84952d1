import re

import pytest

from netmodel import ControllerType, InputError, load_controller_types


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("t.yaml", "types:\n- {name: NO, capacity: 80.5, slack: 0.9}\n- {name: b, capacity: 9}"),
        (
            "t.json",
            '[{"name": "NO", "capacity": 80.5, "slack": 0.9}, {"name": "b", "capacity": 9}]',
        ),
        ("t.csv", "Our controllers\nSlack;Type;Capacity\n0,9;NO;80,5\n;b;9\n".encode("utf-16")),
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
