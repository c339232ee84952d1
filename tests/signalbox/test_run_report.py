"""The page of a run, as Chromium shows it."""

import json
from base64 import b64decode
from dataclasses import replace

import pytest
from typer.testing import CliRunner

from emulation import load_result, load_scenario
from netmodel import InputError
from netmodel.shared import json_lines
from signalbox._cli import app
from simulation import simulate
from tests.signalbox.test_report import MARKUP, boxes

A, B, C, D = MARKUP
SCENARIO = {
    "flows": [{"source": A, "target": B}, {"source": D, "target": C}],
    "rule_ms": 100,
    "events": [
        {"at": 1, "link_down": [A, B]},
        {"at": 2, "controller_down": True},
        {"at": 3, "switch_down": C},
    ],
    "duration_s": 4,
}


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    links = [{"source": a, "target": b} for a, b in ((A, B), (B, C), (C, D), (D, A))]
    network = {"nodes": [{"id": name} for name in MARKUP], "links": links}
    (folder / "ring.json").write_text(json.dumps(network))
    (folder / "run.json").write_text(json.dumps({"network": "ring.json", **SCENARIO}))
    return simulate(load_scenario(folder / "run.json"))


def go_to(page, time_s):
    page.locator("#time").evaluate(
        "(x, time) => { x.value = time; x.dispatchEvent(new Event('input')); }", time_s
    )
    return page.locator("#state").text_content()


def count(page, selector):
    return page.locator(selector).count()


def test_the_map_shows_each_time_as_it_was_and_names_stay_text(show, result):
    page = show(result)
    [outage] = (x for x in result.timeline.outages if x.time_s < 2)
    assert go_to(page, 0.5) == "Nothing is down. 0 flows interrupted. "
    page.locator("#flows-table tbody tr").first.click()
    assert go_to(page, 0.5).endswith(f"takes {A} > {B}.")
    assert go_to(page, outage.time_s + 0.01).startswith(
        f"Down: link {A} - {B}. 1 flow interrupted."
    )
    assert (count(page, "#map .cable.down"), count(page, "#map .flow.out.chosen")) == (1, 1)
    go_to(page, mended_s := outage.time_s + outage.length_ms / 1000)
    assert len(boxes(page, "#map .writing")) >= 3
    assert go_to(page, mended_s + 0.2).endswith(
        f"0 flows interrupted. The chosen flow takes {A} > {D} > {C} > {B}."
    )
    assert f"switch {C}, the controller. 2 flows" in go_to(page, 3.5)
    assert (count(page, "#map .cable.down"), count(page, "#map .node.down")) == (3, 1)
    assert page.title().startswith("ring")
    assert page.locator("#flows-table tbody td").first.text_content() == A


def test_the_timeline_has_each_event_and_outage_where_it_happened(show, result):
    page = show(result)
    events, bars = boxes(page, "#timeline .event circle"), boxes(page, "#timeline .outage")
    assert (len(events), len(bars)) == (3, len(result.timeline.outages))
    per_s = events[1]["x"] - events[0]["x"]
    first = min(bars, key=lambda box: box["x"])
    assert first["x"] == pytest.approx(events[0]["x"] + events[0]["width"] / 2, abs=0.03 * per_s)
    assert first["width"] / per_s == pytest.approx(
        result.events[0].worst_outage_ms / 1000, abs=0.01
    )
    page.locator("#timeline").scroll_into_view_if_needed()
    [mark, *_], [frame] = boxes(page, "#timeline .event circle"), boxes(page, "#timeline")
    page.mouse.click(mark["x"] + mark["width"] / 2 + per_s / 2, frame["y"] + 50)
    assert float(page.locator("#clock").text_content()[:-2]) == pytest.approx(1.5, abs=0.02)


def test_it_plays_and_goes_from_event_to_event(show, result):
    page = show(result)
    for button, clock in (("Next", "1.00"), ("Next", "2.00"), ("Previous", "1.00")):
        page.get_by_role("button", name=f"{button} event").click()
        assert page.locator("#clock").text_content() == f"{clock} s"
    page.locator("#events-table tbody tr").last.click()
    assert page.locator("#clock").text_content() == "3.00 s"
    page.select_option("#speed", "10")
    page.get_by_role("button", name="Play").click()
    page.get_by_role("button", name="Play").wait_for()
    assert page.locator("#time").evaluate("x => x.valueAsNumber") == result.timeline.end_s


def test_the_page_holds_all_that_repeats_the_run(show, result, tmp_path):
    page = show(result)
    address = page.get_by_role("link", name="the result").get_attribute("href")
    (tmp_path / "saved.json").write_bytes(b64decode(address.partition(",")[2]))
    assert simulate(load_scenario(tmp_path / "saved.json")).flows == result.flows
    record = page.locator("#record").text_content()
    assert all(x in record for x in ("--simulated", "rule_ms: 100", result.record.files[0].sha256))


def test_the_command_takes_a_result_also_of_the_release(show, result, tmp_path):
    path = tmp_path / "report.json"
    for saved, maps in ((result, 1), (replace(result, timeline=None, record=None), 0)):
        path.write_text("".join(json_lines(saved)))
        assert CliRunner().invoke(app, ["report", str(path)]).exit_code == 0
        assert (count(show(), "#map"), count(show(), "#flows-table tbody tr")) == (maps, 2)
    with pytest.raises(InputError, match="that is the result itself"):
        CliRunner().invoke(app, ["report", str(path), "-o", str(path)], catch_exceptions=False)
    assert load_result(path).flows == result.flows
