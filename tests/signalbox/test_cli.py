import json
import os
import sys

import pytest

from signalbox._cli import main


@pytest.fixture
def run(monkeypatch, capsys, tmp_path):
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["signalbox", *arguments])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, *capsys.readouterr()

    return run


def test_show_prints_one_object_and_states_defaults_apart_from_it(run):
    status, output, errors = run("show", "ring:3", "--json")
    assert status == 0
    assert json.loads(output)["links"][2] == {"source": "s3", "target": "s1", "capacity_mbps": 1000}
    assert errors == "note: links without a capacity (3) take 1000 Mbit/s\n"


def test_labels_stay_text(run, tmp_path):
    links = [{"source": "[red]a[/]", "target": "b\x1b[2J:smile:"}]
    (tmp_path / "n.json").write_text(json.dumps({"links": links}))
    _, output, _ = run("show", "n.json")
    assert "[red]a[/]" in output
    assert "b\\x1b[2J:smile:" in output


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["show", "ring:x"], "ring:x: write ring:N"),
        (["emulate", "absent.yaml"], "absent.yaml: No such file or directory"),
        (["demo", "--cli", "--json"], "choose one"),
    ],
)
def test_bad_input_is_one_line_and_status_2(run, arguments, message):
    status, output, errors = run(*arguments)
    assert (status, output, errors.count("\n")) == (2, "", 1)
    assert message in errors


def test_missing_programs_are_named_with_their_packages(run, monkeypatch):
    monkeypatch.setattr("shutil.which", lambda name, path: name not in ("ethtool", "mnexec"))
    status, _, errors = run("demo")
    assert status == 2
    assert "needs ethtool, mnexec; install with: sudo apt-get install ethtool mininet" in errors


def test_without_root(run, monkeypatch):
    monkeypatch.setattr("shutil.which", lambda name, path: name)
    monkeypatch.setattr(os, "geteuid", lambda: 1000)
    status, _, errors = run("demo")
    assert status == 2
    assert "needs root; run the same command with sudo" in errors
