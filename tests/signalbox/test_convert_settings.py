"""`signalbox convert --settings`."""

import json
from pathlib import Path

import pytest

FAUCET = Path(__file__).parent / "inputs" / "faucet.yaml"


def test_show_names_the_command_whose_settings_pass_the_check(run):
    command = run("show", FAUCET)[2].partition("carried over: signalbox ")[2].split()
    code, out, err = run(*command)
    assert (code, "ARP and neighbour discovery pass" in out, "wrote" in err) == (0, True, True)
    assert "settings.yaml: valid settings" in run("check", "settings.yaml")[1]


def test_network_and_settings_at_once(run):
    result = json.loads(run("convert", FAUCET, "net.yaml", "--settings", "s.yaml", "--json")[1])
    assert result["nodes"] == result["settings"]["switches"] > 0
    assert result["settings"]["differences"][0] in Path("s.yaml").read_text()
    assert run("check", "net.yaml", "s.yaml")[0] == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([FAUCET], "name an OUTPUT for the network, or --settings"),
        ([FAUCET, "s.yaml", "--settings", "s.yaml"], "a file each"),
        (["ring:4", "--settings", "s.yaml"], "only Faucet's configuration"),
    ],
)
def test_bad_arguments(run, arguments, message):
    code, _, err = run("convert", *arguments)
    assert (code, message in err, Path("s.yaml").exists()) == (2, True, False)
