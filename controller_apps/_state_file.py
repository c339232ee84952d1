"""What a lone controller was told over HTTP, and its proposals, in a file that outlasts it."""

import json
from pathlib import Path
from typing import Any

from pydantic import ConfigDict, TypeAdapter, ValidationError

from controller_apps._core.messages import Port
from controller_apps._engine.controller import Controller
from controller_apps._intents.orders import Drain
from controller_apps._intents.proposals import Entry
from netmodel import InputError, Plan
from netmodel.shared import (
    DatapathId,
    FlowSettings,
    Format,
    PortNumber,
    Schema,
    check_writable,
    parse_json,
    parse_plan,
    plan_text,
    write_text,
)

_PROPOSALS = TypeAdapter(
    dict[int, Entry], config=ConfigDict(ser_json_bytes="base64", val_json_bytes="base64")
)


class _Drain(Schema):
    dpid: DatapathId
    port: PortNumber | None = None


class _State(Schema):
    format: Format
    flows: tuple[FlowSettings, ...] = ()
    drains: tuple[_Drain, ...] = ()
    plan: dict[str, Any] | None = None
    proposals: dict[str, Any] = {}  # noqa: RUF012


class StateFile:
    """Raises `InputError` if the file is there and cannot be read, or could not be written.

    `plan` came over HTTP or from a proposal. It stands in for the settings' until SIGHUP.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        check_writable(path)
        try:
            self._state = parse_json(path.read_bytes(), str(path)).parse(_State)
        except FileNotFoundError:
            self._state = _State(format=1)
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}") from None
        try:
            self._proposals = _PROPOSALS.validate_json(json.dumps(self._state.proposals))
        except ValidationError as error:
            problem = error.errors()[0]
            place = ".".join(map(str, problem["loc"]))
            raise InputError(f"{path}: proposals.{place}: {problem['msg']}") from None
        packed = self._state.plan
        self.plan = parse_plan(json.dumps(packed).encode(), f"{path}: plan") if packed else None
        self._plan_text: tuple[Plan | None, str] = (None, "null")

    def restore(self, controller: Controller) -> None:
        """All but the plan."""
        controller.proposals.entries.update(self._proposals)
        for flow in self._state.flows:
            controller.orders.add_flow(flow)
        for dpid, port in ((x.dpid, x.port) for x in self._state.drains):
            controller.orders.drain(Port(dpid, port) if port else dpid, True)

    def save(self, controller: Controller) -> None:
        """The file is replaced at once, so a crash leaves the old one whole."""
        if self._plan_text[0] is not self.plan:
            self._plan_text = self.plan, plan_text(self.plan).strip() if self.plan else "null"
        orders = controller.orders
        flows = json.dumps([_flow(flow) for flow in orders.added.values()])
        drains = json.dumps(sorted(map(_drain, orders.drained), key=str))
        parts: tuple[str, ...] = '"format": 1', f'"flows": {flows}', f'"drains": {drains}'
        if entries := controller.proposals.entries:
            parts += (f'"proposals": {_PROPOSALS.dump_json(entries).decode()}',)
        write_text(self.path, "{" + ",\n".join((*parts, f'"plan": {self._plan_text[1]}')) + "}\n")


def _flow(flow: FlowSettings) -> dict[str, Any]:
    keys = dict(flow) | {"match": flow.match.as_dict() if flow.match else None}
    return {key: value for key, value in keys.items() if value is not None}


def _drain(what: Drain) -> dict[str, Any]:
    if isinstance(what, Port):
        return {"dpid": f"{what.switch:#x}", "port": what.number}
    return {"dpid": f"{what:#x}"}
