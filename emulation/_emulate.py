"""Run a scenario in the sandbox."""

import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from emulation._machine import check_machine
from emulation._report import Report
from emulation._scenario import Scenario
from emulation._watch import Watch, listen
from netmodel import InputError


def emulate(
    scenario: Scenario,
    *,
    cli: bool = False,
    log: str | os.PathLike[str] | None = None,
    progress: Callable[[str], None] = lambda _: None,
    watch_port: int | None = None,
    restless: bool = False,
) -> Report:
    """Build the scenario's network on Open vSwitch, play its events, and measure its flows.

    Needs root. Everything lives in private namespaces that end with this call, or with this
    process if it is killed. With `cli`, Mininet's prompt opens after the last event. `log` names
    a file for the controller's log. Raises `EmulationError` if the machine lacks something.

    With `watch_port`, the controller's page and API are served on that port of loopback (0: any),
    and the flows go on until Ctrl-C. If `restless`, links then fail and recover one by one.
    """
    check_machine(also=[*needs(scenario), *["ping"] * cli])
    from emulation import _sandbox  # Linux only

    job = partial(_play, scenario=scenario, cli=cli, log=writable_log(Path(log)) if log else None)
    if watch_port is None:
        return _sandbox.call(job, on_notice=progress, interactive=cli)
    with listen(watch_port) as listener:
        job = partial(job, watch=Watch(listener.fileno(), restless))
        return _sandbox.call(job, on_notice=progress, interactive=cli, share=[listener.fileno()])


def needs(scenario: Scenario) -> list[str]:
    """The programs that only some scenarios use."""
    silent = any(event.kind == "link_silent" for event in scenario.events)
    uses = {
        "nft": silent or scenario.blocked_ports,
        "etcd": scenario.cluster,
    }
    return [program for program, used in uses.items() if used]


def _play(*args: Any, **kwargs: Any) -> Report:
    from emulation._play import play  # Mininet is imported in the sandbox alone

    return play(*args, **kwargs)


def writable_log(path: Path) -> Path:
    try:
        path.open("a").close()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if not path.is_file():
        raise InputError(f"{path}: the log must be a regular file")
    return path.absolute()
