"""Where a release's fixtures are, and the networks and files that they were recorded from."""

import dataclasses
import json
from collections.abc import Mapping
from itertools import permutations
from pathlib import Path

import netmodel
from emulation import load_scenario
from netmodel._settings import read_settings
from tests.controller_apps.fake_network import FakeNetwork, ring

FOLDER = Path(__file__).with_name("187e35d")
FILES = FOLDER / "files"
NAMES = [{"dpid": n, "name": f"s{n}"} for n in range(1, 5)]

# For each state of the switches: its plan, its settings and its flows.
CASES = {
    "plain": (None, {}, list(permutations(range(1, 5), 2))),
    "failover": (None, {"failover": True}, [(1, 2), (2, 1), (1, 3), (4, 2)]),
    "metered": ("metered.json", {}, [(1, 2), (2, 1)]),
    "sensor": (
        "guarded.json",
        {"switches": [*NAMES[:3], {**NAMES[3], "mirror_port": 4}]},
        [(1, 2), (3, 2), (2, 1)],
    ),
}


def recorded(name):
    return json.loads((FOLDER / f"{name}.json").read_text())


def network_of(case):
    """With its switches still off."""
    plan, settings, _ = CASES[case]
    plan = netmodel.load_plan(FILES / plan) if plan else None
    net = FakeNetwork(ring(4), start=False, plan=plan, **{"switches": NAMES, **settings})
    net.new_port(4)  # for the mirror
    return net


def _network():
    return netmodel.load_network(FILES / "network.yaml")


def _scenario(path):
    """Without its plans, which are compared on their own."""
    scenario = load_scenario(path)
    events = tuple(dataclasses.replace(x, plan=bool(x.plan)) for x in scenario.events)
    return dataclasses.replace(scenario, network=None, plan=bool(scenario.plan), events=events)


READERS = {
    "network.yaml": netmodel.load_network,
    "plan.json": netmodel.load_plan,
    "scenario.yaml": _scenario,
    "settings.yaml": read_settings,
    "defaults.yaml": read_settings,
    "types.yaml": netmodel.load_controller_types,
    "chains.yaml": lambda path: netmodel.load_services(path, _network()),
    "flows.csv": lambda path: [
        read(path, _network()) for read in (netmodel.load_flows, netmodel.load_flow_weights)
    ],
    "routes.json": netmodel.load_routes,
}


def opened(name):
    """All that a reader makes of a sample file, as JSON would hold it."""
    return json.loads(json.dumps(READERS[name](FILES / name), default=_plain))


def _plain(value):
    if dataclasses.is_dataclass(value):
        public = (x.name for x in dataclasses.fields(value) if not x.name.startswith("_"))
        return {name: getattr(value, name) for name in public}
    if isinstance(value, Mapping) or hasattr(value, "model_dump"):
        return dict(value)
    return str(value.relative_to(FILES) if isinstance(value, Path) else value)
