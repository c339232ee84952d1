import pytest

from emulation import load_scenario
from netmodel import InputError, load_network
from netmodel.shared import read_settings


def read(tmp_path, text):
    (tmp_path / "settings.yaml").write_text(text)
    return read_settings(tmp_path / "settings.yaml").replan


def test_each_key_starts_its_planner_with_its_commands_options(tmp_path):
    (tmp_path / "risk.csv").write_text("s2,0.5\n")
    text = (
        "replan:\n  rates:\n  sensors: {targets: [s1], risk: risk.csv, apply: yes, least-gain: 20%}"
    )
    replan = read(tmp_path, text)
    assert (replan.planners, replan.goal("rates").apply) == (["sensors", "rates"], False)
    assert replan.goal("sensors").apply
    assert replan.goal("sensors").arguments(load_network("ring:3")) == {
        "targets": ["s1"],
        "risk": {"s2": 0.5},
        "least_gain": 0.2,
        "time_limit_s": 2,
    }


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("sensor: {}", 'no key "sensor"; did you mean "sensors"'),
        ("sensors: {tragets: a}", 'no key "tragets"; did you mean "targets"'),
        ("sensors: {count: 1, quality: 0.5}", 'give "count" or "quality", not both'),
        ("sensors: {curve: true}", 'no key "curve"'),
        ("protect: {apply: true}", "only ever advice"),
        ("rates: {hold_s: -1}", "hold_s: "),
        ("rates: {apply: perhaps}", "apply: "),
        ("rates: 5", "replan.rates"),
    ],
)
def test_bad_goals_are_named_with_their_line(tmp_path, text, words):
    with pytest.raises(InputError, match=f"settings.yaml line 2: .*{words}"):
        read(tmp_path, f"replan:\n  {text}")


def test_a_scenario_holds_the_options_against_its_network_and_gets_their_functions(tmp_path):
    (tmp_path / "c.yaml").write_text(
        "functions: {ids: [s3]}\nchains: [{source: s1, target: s2, functions: ids}]"
    )
    (file := tmp_path / "s.yaml").write_text(
        "network: ring:3\ncontroller: {replan: {chains: {chains: c.yaml}}}"
    )
    scenario = load_scenario(file)
    assert (scenario.planners, scenario.functions) == (["chains"], {"ids": ("s3",)})
    assert scenario.controller["replan"]["folder"] == str(tmp_path)
    file.write_text("network: ring:3\ncontroller: {replan: {sensors: {targets: s9}}}")
    with pytest.raises(InputError, match=r'line 2: .*replan.sensors.targets: no node "s9"'):
        load_scenario(file)
