"""The running controller as the API sees it, and its things by the names that users give."""

import time
from collections.abc import Callable
from typing import Any, TypeVar

from controller_apps._api.alerts import AlertLog
from controller_apps._cluster.member import Lease, Member
from controller_apps._core.messages import Port
from controller_apps._engine.controller import Controller
from controller_apps._planning.desk import Desk
from controller_apps._state_file import StateFile
from netmodel import InputError
from netmodel.shared import Settings, datapath_id, some, unknown

_T = TypeVar("_T")


class Refusal(Exception):
    def __init__(self, status: int, message: str) -> None:
        super().__init__(message)
        self.status = status


class Live:
    def __init__(
        self,
        logic: Controller | Member,
        settings: Settings,
        framework: str,
        state: StateFile | None = None,
    ) -> None:
        self.framework = framework
        self.state = state
        self.alerts = AlertLog()
        self.started = time.monotonic()
        self.desk = Desk(logic, settings, state)

    def follow(self, logic: Controller | Member, settings: Settings) -> None:
        self.desk.logic, self.desk.settings = logic, settings

    @property
    def logic(self) -> Controller | Member:
        return self.desk.logic

    @property
    def settings(self) -> Settings:
        return self.desk.settings

    @property
    def controller(self) -> Controller:
        return self.desk.controller

    @property
    def lease(self) -> Lease | None:
        return self.desk.lease

    @property
    def problem(self) -> str | None:
        """What keeps this controller from doing all its work."""
        return self._isolation or (self.closure(closed) if (closed := self.closed) else None)

    @property
    def closed(self) -> list[int]:
        """The connected switches that have shut their hosts out."""
        return sorted(self.controller.hits.closed.intersection(self.controller.topology.switches))

    def closure(self, switches: list[int]) -> str:
        where = some([self.name(switch) for switch in switches])
        return f"hosts are shut out of {where}, which cannot hold the access rules and VLANs"

    @property
    def _isolation(self) -> str | None:
        if isinstance(self.logic, Member) and self.lease is None:
            return "this controller has not joined its cluster"
        return "etcd does not answer" if self.lease and self.lease.store.cut_off else None

    def change(self, operation: Callable[..., _T], *args: Any, **keys: Any) -> _T:
        """Call an operation that changes something, and keep the change for a restart."""
        if self._isolation:
            raise Refusal(503, f"no change is taken while {self._isolation}")
        answer = operation(self, *args, **keys)
        try:
            if self.state:
                self.state.save(self.controller)
        except InputError as error:
            raise Refusal(
                507, f"the change is in force, but a restart would lose it: {error}"
            ) from None
        return answer

    def name(self, switch: int) -> str:
        return self.controller.context.unique_name(switch)

    def port_name(self, port: Port) -> str:
        return f"{self.name(port.switch)}:{port.number}"

    def known_switches(self) -> list[int]:
        """Those that are down too, if the settings name them or a cable leads there."""
        topology = self.controller.topology
        cabled = (port.switch for port in topology.cables)
        plan = self.controller.intents.plan
        legacy = {dpid for dpid, name in plan.nodes.items() if name not in plan.sdn} if plan else ()
        named = (x for x in self.controller.context.unique_names if x not in legacy)
        return sorted({*topology.switches, *cabled, *named})

    def switch(self, text: str) -> int:
        known = {self.name(switch): switch for switch in self.known_switches()}
        if text in known:
            return known[text]
        if (dpid := datapath_id(text)) in known.values():
            return int(dpid)
        raise Refusal(404, unknown("switch", text, known))
