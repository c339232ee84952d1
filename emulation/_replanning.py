"""Follow the planning apps of a testbed's controller, over its HTTP API."""

from typing import Any

from emulation._testbed import Testbed
from netmodel import InputError, Plan, load_plan
from netmodel.shared import ask


def proposals(bed: Testbed) -> list[dict[str, Any]]:
    """None are known while no controller answers."""
    try:
        found: list[dict[str, Any]] = ask(_url(bed), "proposals", "proposals")["proposals"]
    except InputError:
        return []
    return found


def plan_in_force(bed: Testbed) -> Plan | None:
    try:
        return load_plan(_url(bed), folder=".")  # so that the user's token is not sent
    except InputError:
        return bed.plan


def _url(bed: Testbed) -> str:
    return f"http://127.0.0.1:{bed.controller.http_port() or 0}"
