"""Run a scenario in the sandbox."""

import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from emulation._machine import check_machine
from emulation._report import Report
from emulation._scenario import Scenario
from netmodel import InputError


def emulate(
    scenario: Scenario,
    *,
    cli: bool = False,
    log: str | os.PathLike[str] | None = None,
    progress: Callable[[str], None] = lambda _: None,
) -> Report:
    """Build the scenario's network on Open vSwitch, play its events, and measure its flows.

    Needs root. Everything lives in private namespaces that end with this call, or with this
    process if it is killed. With `cli`, Mininet's prompt opens after the last event. `log` names
    a file for the controller's log. Raises `EmulationError` if the machine lacks something.
    """
    silent = any(event.kind == "link_silent" for event in scenario.events)
    filters, measures = (
        silent or bool(scenario.blocked_ports),
        scenario.expect.rate_tolerance is not None,
    )
    needs = {"nft": filters, "iperf3": measures, "ping": cli, "etcd": scenario.cluster}
    check_machine(also=[program for program, needed in needs.items() if needed])
    from emulation import _sandbox  # Linux only

    job = partial(_play, scenario=scenario, cli=cli, log=_writable(Path(log)) if log else None)
    return _sandbox.call(job, on_notice=progress, interactive=cli)


def _play(*args: Any, **kwargs: Any) -> Report:
    from emulation._play import play  # Mininet is imported in the sandbox alone

    return play(*args, **kwargs)


def _writable(path: Path) -> Path:
    try:
        path.open("a").close()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if not path.is_file():
        raise InputError(f"{path}: the log must be a regular file")
    return path.absolute()
