"""`signalbox check`."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from emulation import EmulationError, Scenario, load_result, load_scenario
from emulation.shared import SCENARIO_KEYS, check_machine, is_result, needs
from netmodel import InputError, load_goals, load_network, load_plan
from netmodel.shared import (
    AS_FOUND,
    MAX_PLAN_MB,
    READERS,
    Reading,
    Settings,
    Tuning,
    is_url,
    parse_document,
    read_source,
    reader_of,
)
from signalbox._options import Json, reads_network
from signalbox._output import print_json, remark, say
from solvers.plan import evaluate

_DOCUMENTS = (".json", ".yaml", ".yml")
_READERS: dict[str, Callable[..., object]] = {
    "goals": load_goals,
    "plan": lambda path, **_: load_plan(path),
    "result": lambda path, **_: load_result(path),
    "network": load_network,
}


def check_file(path: str | os.PathLike[str], **options: Any) -> str:
    """Read a file, and those that it names, as the program that takes it would.

    Returns "settings", "plan", "goals", "scenario", "result" or "network", whichever its keys
    suggest. A controller's URL stands for its plan. Raises `InputError` for the first thing that is
    wrong. `options`, such as `run_script`, are those of `load_network`.
    """
    return _check(path, options)[0]


def _check(path: str | os.PathLike[str], options: dict[str, Any]) -> tuple[str, list[str]]:
    """Its kind, and what is valid but doubtful in it."""
    if is_url(path):
        load_plan(path)
        return "plan", []
    kind = _kind(path := Path(path))
    if kind == "settings":
        from controller_apps.shared import check_settings  # slow to import, for every command

        return kind, check_settings(path)
    if kind == "scenario":
        return kind, _scenario_warnings(load_scenario(path, **options))
    _READERS[kind](path, **options)
    return kind, []


def _scenario_warnings(scenario: Scenario) -> list[str]:
    """Of its first settings, and then what is new after each event that changes them."""
    found: dict[str, str] = {}
    of_hosts = {host.vlan: {"id": host.vlan} for host in scenario.hosts.values() if host.vlan}
    changes = ((f"from {x.at:g} s on, ", x.settings) for x in scenario.events if x.settings)
    for when, given in (("", scenario.controller), *changes):
        if given.get("access"):
            from controller_apps.shared import site_warnings  # slow to import

            vlans = of_hosts | {vlan["id"]: vlan for vlan in given.get("vlans", ())}
            site = {key: given.get(key, ()) for key in ("access", "routes")}
            tuning = Tuning.model_validate({**site, "vlans": list(vlans.values())})
            # The testbed adds the mirror ports that settings would need.
            for warning in site_warnings(Settings.model_construct(**dict(tuning))):
                found.setdefault(warning, when + warning)
    return list(found.values())


@reads_network
def check(
    files: Annotated[
        list[str] | None,
        typer.Argument(metavar="[FILE]...", help="Settings, plans, goals, scenarios or networks."),
    ] = None,
    reading: Reading = AS_FOUND,
    json: Json = False,
) -> None:
    """Check files, whether a plan holds together, and whether this machine can emulate."""
    results, programs = list[dict[str, object]](), set[str]()
    for path in files or ():
        try:
            kind, warnings = _check(path, vars(reading))
            results.append({"path": str(path), "kind": kind, "error": None})
        except InputError as error:
            results.append({"path": str(path), "kind": None, "error": str(error)})
            remark(f"signalbox: {error}")
            continue
        programs.update(needs(load_scenario(path, **vars(reading))) if kind == "scenario" else ())
        findings = evaluate(load_plan(path)).findings if kind == "plan" else ()
        results[-1] |= {"findings": findings, "warnings": warnings}
        if not json:
            say(f"{path}: valid {kind}", "green")
            for finding in findings:
                say(f"{path}: {finding}", "red")
            for warning in warnings:
                say(f"{path}: warning: {warning}", "yellow")
    obstacle = None
    try:
        check_machine(also=programs)
    except EmulationError as error:
        obstacle = str(error)
    if json:
        print_json({"files": results, "can_emulate": not obstacle, "obstacle": obstacle})
    else:
        say(f"This machine cannot emulate: {obstacle}" if obstacle else "This machine can emulate.")
    bad = any(result["error"] for result in results)
    is_broken = any(result.get("findings") for result in results)
    raise typer.Exit(2 if bad else int(is_broken or (bool(obstacle) and not files)))


def _kind(path: Path) -> str:
    if not path.name.lower().removesuffix(".gz").endswith(_DOCUMENTS):
        return "network"
    data = parse_document(read_source(path, max_mb=MAX_PLAN_MB)).data
    given = {str(k).casefold(): v for k, v in data.items()} if isinstance(data, dict) else {}
    if isinstance(given.get("network"), dict):
        return "plan"
    if is_result(data):
        return "result"
    if reader_of(data, path):
        return "network"
    if "network" in given and given.keys() & READERS.keys():
        return "goals"
    links = given.get("links")
    first = links[0] if isinstance(links, list) and links else {"dpid": None}
    by_port = isinstance(first, dict) and "dpid" in map(str.casefold, first)
    if not by_port or given.keys() & {"nodes", "edges", "demands"}:
        return "network"
    own = (len(given.keys() & keys) for keys in (SCENARIO_KEYS, set(Settings.model_fields)))
    as_scenario, as_settings = own
    if as_scenario == as_settings:  # a scenario needs a network or a plan
        return "scenario" if given.keys() & {"network", "plan"} else "settings"
    return "scenario" if as_scenario > as_settings else "settings"
