"""Follow the planning apps of a testbed's controller, over its HTTP API."""

import time
from typing import Any

from emulation._report import ProposalReport
from emulation._testbed import Testbed
from netmodel import InputError, Plan, load_plan
from netmodel.shared import ask

# A planner must say twice, two seconds apart, what mends no failure.
_QUIET_S = 4.0
_MOST_S = 30.0
_POLL_S = 0.2


def proposals(bed: Testbed) -> list[dict[str, Any]]:
    """None are known while no controller answers."""
    try:
        found: list[dict[str, Any]] = ask(_url(bed), "proposals", "proposals")["proposals"]
    except InputError:
        return []
    return found


def await_calm(bed: Testbed) -> None:
    """Until the apps have applied nothing for some seconds."""
    applied, deadline = None, time.monotonic() + _MOST_S
    quiet_at = deadline
    while time.monotonic() < min(quiet_at, deadline):
        if (now := [x["id"] for x in proposals(bed) if x["applied"]]) != applied:
            applied, quiet_at = now, time.monotonic() + _QUIET_S
        bed.wait(lambda: False, _POLL_S)


def plan_in_force(bed: Testbed) -> Plan | None:
    try:
        return load_plan(_url(bed), folder=".")  # so that the user's token is not sent
    except InputError:
        return bed.plan


def report_proposals(bed: Testbed, start: float) -> tuple[ProposalReport, ...]:
    """Without those that were dropped. `start` is when the scenario's clock began."""
    keys = ProposalReport.__dataclass_fields__.keys() - {"at"}
    return tuple(
        ProposalReport(at=round(x["time"] - start, 1), **{key: x[key] for key in keys})
        for x in proposals(bed)
        if x["state"] != "dropped"
    )


def _url(bed: Testbed) -> str:
    return f"http://127.0.0.1:{bed.controller.http_port() or 0}"
