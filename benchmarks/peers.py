"""Play a scenario under another controller: Ryu's spanning-tree switch, or Faucet with stacking."""

import json
import os
import subprocess
import sys
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

from emulation import Report, Scenario, _sandbox
from emulation._play import play
from netmodel import Network

FAUCET = "faucet==1.10.12"
# Spanning tree listens and learns for 15 s each, and may need several rounds.
_PATIENCE_S = 150.0


def spanning_tree(scenario: Scenario) -> Report:
    apps = ["ryu.app.simple_switch_stp_13"]
    return _sandbox.call(partial(play, scenario=scenario, arguments=apps, patience_s=_PATIENCE_S))


def install_faucet() -> Path:
    """In an environment of its own, inside ours: it needs another os-ken. Returns its manager."""
    folder = Path(sys.prefix, "faucet")
    if not (manager := folder / "bin/osken-manager").exists():
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        subprocess.run([folder / "bin/pip", "install", "--quiet", FAUCET], check=True)
    return manager


def faucet(scenario: Scenario, manager: Path) -> Report:
    return _sandbox.call(partial(_play_faucet, scenario=scenario, manager=manager))


def faucet_arguments(network: Network, manager: Path, more_hosts: Mapping[str, int]) -> list[str]:
    """In the sandbox: set Faucet up for a testbed, and return what starts it."""
    settings = _sandbox.SCRATCH / "faucet.yaml"
    settings.write_text(json.dumps(_stack(network, more_hosts)))
    os.environ.update(
        FAUCET_CONFIG=str(settings),
        FAUCET_LOG="STDOUT",
        FAUCET_EXCEPTION_LOG="STDERR",
        FAUCET_PROMETHEUS_ADDR="127.0.0.1",
    )
    return [str(manager), "faucet.faucet"]


def _play_faucet(notify: _sandbox.Notify, scenario: Scenario, manager: Path) -> Report:
    arguments = faucet_arguments(scenario.network, manager, {})
    return play(notify, scenario, arguments=arguments, patience_s=_PATIENCE_S)


def _stack(network: Network, more_hosts: Mapping[str, int]) -> dict[str, Any]:
    """One VLAN, every link a stack link, the first switch the root, and default timers."""
    names = {node.id: f"s{number}" for number, node in enumerate(network.nodes, start=1)}
    ports: dict[str, list[dict[str, Any]]] = {name: [{"native_vlan": "all"}] for name in names}
    for link in network.links:
        near, far = ports[link.source], ports[link.target]
        near.append({"stack": {"dp": names[link.target], "port": len(far) + 1}})
        far.append({"stack": {"dp": names[link.source], "port": len(near)}})
    for name, count in more_hosts.items():
        ports[name] += [{"native_vlan": "all"}] * count
    switches = {
        name: {
            "dp_id": number,
            "hardware": "Open vSwitch",
            "interfaces": {f"p{n}": {"number": n, **x} for n, x in enumerate(ports[node], start=1)},
            **({"stack": {"priority": 1}} if number == 1 else {}),
        }
        for number, (node, name) in enumerate(names.items(), start=1)
    }
    return {"vlans": {"all": {"vid": 100}}, "dps": switches}
