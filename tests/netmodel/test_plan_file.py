import json
import os
import re
from pathlib import Path

import pytest

from netmodel import Controller, InputError, Plan, load_network, load_plan, save_plan

# Written by the first release. It must open in every later one, so never regenerate it.
FORMAT_1 = Path(__file__).with_name("samples") / "plan-1.json"


def test_format_1_opens_whole_and_is_written_back(tmp_path):
    plan = load_plan(FORMAT_1)
    assert plan.switches == plan.upgrade.switches == ("Zürich", "Bern")
    assert plan.upgrade.controllers == (Controller("Zürich", 5),)
    assert plan.protect.paths == (("Zürich", "Bern", "NO"), ("NO", "Bern"))
    assert load_network(FORMAT_1) == plan.network
    save_plan(plan, tmp_path / "p.json")
    assert load_plan(tmp_path / "p.json") == plan
    stored, written = (json.loads(path.read_bytes()) for path in (FORMAT_1, tmp_path / "p.json"))
    for section in ("network", "upgrade", "protect"):
        assert {key: written[section][key] for key in stored[section]} == stored[section]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"upgrade"', '"upgarde"', 'no key "upgarde"; did you mean "upgrade"?'),
        ('"mapping"', '"maping"', 'upgrade: no key "maping"; did you mean "mapping"?'),
        ('"curve"', '"curves"', 'protect: no key "curves"'),
        ('"Bern": "Z', '"NO": "Z', 'upgrade.mapping: "Bern" should be both'),
        ('"site": "Z\\u00fcrich"', '"site": "Bren"', 'no node "Bren"; did you mean "Bern"?'),
        (
            '["NO", "Bern"]',
            '["NO", "Z\\u00fcrich"]',
            "protect.paths[1]: a path should follow links",
        ),
        ('"status": "optimal"', '"status": 3', "upgrade.status: should be"),
        ('"lat": 47.37', '"lat": 147', "network.nodes[0].lat: should be"),
    ],
)
def test_a_plan_that_was_edited_badly(write, old, new, message):
    with pytest.raises(InputError, match=re.escape(message)):
        load_plan(write("p.json", FORMAT_1.read_text().replace(old, new, 1)))


def test_a_failed_write_leaves_the_old_plan_and_nothing_else(tmp_path, monkeypatch):
    def no_space(_):
        raise OSError(28, os.strerror(28))

    save_plan(old := load_plan(FORMAT_1), tmp_path / "p.json")
    monkeypatch.setattr(os, "fsync", no_space)
    with pytest.raises(InputError, match="No space left"):
        save_plan(Plan(load_network("ring:3")), tmp_path / "p.json")
    assert load_plan(tmp_path / "p.json") == old
    assert [path.name for path in tmp_path.iterdir()] == ["p.json"]


def test_writing_keeps_a_link_and_the_permissions(tmp_path):
    (tmp_path / "real.json").touch(mode=0o600)
    (tmp_path / "link.json").symlink_to("real.json")
    save_plan(Plan(load_network("ring:3")), tmp_path / "link.json")
    assert load_plan(tmp_path / "real.json").switches is None
    assert (tmp_path / "real.json").stat().st_mode & 0o777 == 0o600


PLACED = FORMAT_1.with_name("plan-1-placed.json")  # never regenerate this one either


def test_the_other_sections_of_format_1_open_whole_and_are_written_back(tmp_path):
    plan = load_plan(PLACED)
    assert plan.placement is plan.controllers
    assert (plan.robust.max_min, plan.sensors.sensors) == (2, ("c",))
    assert [chain.path for chain in plan.chains.chains] == [("a", "b", "c", "b"), None]
    assert plan.rates.rates_mbps == pytest.approx((10, 10))
    save_plan(plan, tmp_path / "p.json")
    stored, written = (json.loads(path.read_bytes()) for path in (PLACED, tmp_path / "p.json"))
    for section in ("robust", "controllers", "sensors", "chains", "rates"):
        assert {key: written[section][key] for key in stored[section]} == stored[section]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"position": 2', '"position": 0', '"f" should run at one of its hosts'),
        ('"path": ["a", "b", "c", "b"]', '"path": ["a", "c"]', "from the source to the target"),
        ('["c", "a"]\n    ],\n    "rates', '["c", "c"]\n    ],\n    "rates', "should follow links"),
        ('"type": "x"', '"type": "z"', 'controllers.controllers: no type "z"'),
        ('"placed_by": "controllers"', '"placed_by": "rates"', "placed_by: should be"),
    ],
)
def test_those_sections_edited_badly(write, old, new, message):
    with pytest.raises(InputError, match=re.escape(message)):
        load_plan(write("p.json", PLACED.read_text().replace(old, new, 1)))
