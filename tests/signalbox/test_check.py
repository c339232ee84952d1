"""`signalbox check`."""

import json
from pathlib import Path

import pytest

from netmodel import Plan, load_network, save_plan
from signalbox import check_file

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.delenv("SIGNALBOX_TOKEN", raising=False)
    save_plan(Plan(load_network("ring:4")), tmp_path / "plan.json")
    (tmp_path / "short").write_text("secret")


@pytest.mark.parametrize(
    ("text", "kind"),
    [
        ("", "settings"),
        ("links: [{dpid: 1, port: 2, capacity_mbps: 10}]", "settings"),
        ("links: [{source: a, target: b}]", "network"),
        ("plan: plan.json", "scenario"),
        ("network: ring:4\nrule_ms: 5", "scenario"),
    ],
)
def test_a_file_is_known_by_its_keys(tmp_path, text, kind):
    (tmp_path / "file.yaml").write_text(text)
    assert check_file(tmp_path / "file.yaml") == kind


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("max_hosp: 3", 'file.yaml line 1: no key "max_hosp"'),
        ("plan: plan.json\nswitches: []", "plan.json: the settings name no switch after"),
        ("http: {host: 0.0.0.0}", "http.host: 0.0.0.0 is not loopback"),
        ("http: {token_file: short}", "short: the token needs 16 characters"),
        ("http: {cert: short, key: short}", "should be a certificate and its key"),
        ("cluster: {name: a, etcd: ['https://127.0.0.1:1'], ca: gone}", "gone: No such file"),
        ("network: ring:4\nevents: [{at: 1, switch_down: s9}]", "file.yaml line 2: events[0]"),
    ],
)
def test_each_bad_file_gets_its_message(run, tmp_path, text, message):
    (tmp_path / "file.yaml").write_text(text)
    status, output, errors = run("check", "file.yaml", "plan.json")
    assert status == 2
    assert message in errors
    assert errors.count("\n") == 1
    assert "plan.json: valid plan" in output


def test_a_machine_that_cannot_emulate(run, monkeypatch):
    monkeypatch.setattr("shutil.which", lambda *_, **__: None)
    status, output, _ = run("check", "--json")
    assert (status, json.loads(output)["can_emulate"]) == (1, False)
    status, output, _ = run("check", *EXAMPLES.glob("*.yaml"))
    assert status == 0
    assert "nftables" in output


@pytest.mark.parametrize("start", ["", "network: ring:3\ncontroller:\n  "])
def test_a_hidden_access_rule_is_a_warning_in_settings_and_scenarios(run, tmp_path, start):
    rules = "[{action: allow}, {action: deny, match: {protocol: udp}}]"
    (tmp_path / "file.yaml").write_text(f"{start}access: {rules}\n")
    status, output, _ = run("check", "file.yaml")
    assert (status, "file.yaml: warning: access rule 2 (deny udp) is hidden" in output) == (0, True)
    assert len(json.loads(run("check", "file.yaml", "--json")[1])["files"][0]["warnings"]) == 1


def test_a_scenarios_hosts_give_it_vlans_and_its_events_are_checked(run, tmp_path):
    (tmp_path / "file.yaml").write_text(
        "network: ring:3\nhosts: {s1: {vlan: 20}}\ncontroller:\n"
        "  vlans: [{id: 10}]\n  access: [{action: mirror, match: {vlan: 20}}]\n"
        "events: [{at: 2, settings: {access: [{action: deny, match: {vlan: 30}}]}}]\n"
    )
    [warning] = json.loads(run("check", "file.yaml", "--json")[1])["files"][0]["warnings"]
    assert warning.startswith("from 2 s on, access rule 1 (deny vlan 30) matches VLAN 30")
