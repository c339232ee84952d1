"""One controller of a cluster. Like `Controller`, it has no clock, socket or thread."""

from collections.abc import Iterable

from controller_apps._cluster.changeover import Changeover
from controller_apps._cluster.lease import Lease
from controller_apps._core import messages as m
from controller_apps._engine.controller import Controller
from netmodel import InputError, Plan
from netmodel.shared import Settings

__all__ = ["Lease", "Member"]


class Member:
    """It starts afresh with each lease: what it knew when it lost one may be wrong by now."""

    def __init__(self, settings: Settings, plan: Plan | None = None) -> None:
        self.controller = Controller(settings, b"", plan)  # an empty one, until we have joined
        self.lease: Lease | None = None
        self._settings = settings
        self._plan = plan
        self._ports: dict[int, dict[int, m.PortStatus]] = {}
        self._solver = m.SolverReady(True)
        self._secret = b""
        self._changeover: Changeover | None = None
        self._solving = 0
        self._unwanted = 0  # the answers that the solver owes to earlier controllers

    def apply(self, plan: Plan, *, everywhere: bool = False) -> None:
        if self.lease:
            self.lease.apply(plan, everywhere=everywhere)
        else:
            self.controller.apply(plan)
        if not everywhere:
            self._plan = plan

    def reconfigure(self, settings: Settings, plan: Plan | None) -> None:
        """Run with other settings, and keep the lease, the switches and their rules.

        `plan` is the file's, and stands in for one that came over HTTP; with None, that one stays.
        The change is made in the next step, or within about a second if flows are being set up.
        Raises `InputError`, and changes nothing, if the two cannot be run.
        """
        if settings.cluster != self._settings.cluster:
            raise InputError("`cluster` cannot change while the controller runs; restart it")
        shared = self.lease.shared_plan() if self.lease and not plan else None
        trial = Controller(settings, b"", plan or shared)
        is_same = settings == self.controller.context.settings and (plan or not self._plan)
        self._settings, self._plan = settings, plan
        if not self.lease:
            self._replace(trial)
        elif not is_same or self._changeover:
            self._changeover = self._changeover or Changeover(self.controller)
            if plan:
                self.lease.store.put("plan", None)
        elif plan:
            self.apply(plan)

    def step(self, events: Iterable[m.Event], now: float) -> list[m.Command]:
        self.controller.set_time(now)
        for event in (*self._change_over(), *events):
            match event:
                case m.Joined():
                    self._begin(event)
                case m.Expelled():
                    self.lease = None
                    self._replace(Controller(self._settings, b"", self._plan))
                case m.Solved() if self._unwanted:
                    self._unwanted -= 1
                    continue
                case m.Solved():
                    self._solving -= 1
                case m.PacketIn() if self._holds(event):
                    continue
                case m.SolverReady():
                    self._solver = event
                case m.SwitchUp():
                    self._ports[event.switch] = {x.port.number: x for x in event.ports}
                case m.SwitchDown():
                    self._ports.pop(event.switch, None)
                case m.PortStatus() if event.port.switch in self._ports:
                    self._ports[event.port.switch][event.port.number] = event
            if self.lease and not isinstance(event, m.Joined | m.Expelled):
                self.controller.context.attempt(self.lease.handle, event)
        commands = self.lease.advance() if self.lease else []
        for command in commands:
            if isinstance(command, m.Disconnect):
                self._ports.pop(command.switch, None)
            elif isinstance(command, m.Solve):
                self._solving += 1
        return commands

    def _holds(self, packet: m.PacketIn) -> bool:
        lease, changeover = self.lease, self._changeover
        return bool(lease and changeover and not lease.is_reading and changeover.holds(packet))

    def _change_over(self) -> list[m.PacketIn]:
        """Return the packets that need wait no longer."""
        lease, changeover = self.lease, self._changeover
        if not (lease and changeover):
            return []
        if lease.is_reading:  # a new controller would take the rest of that answer for the whole
            self._changeover = Changeover(self.controller)
        elif changeover.is_due:
            counts = self.controller.context.counts
            self._replace(Controller(self._settings, self._secret, self._plan))
            self.controller.context.counts.update(counts)
            lease.change_over(self.controller)
            lease.handle(self._solver)
        else:
            return []
        return changeover.waiting

    def _replace(self, controller: Controller) -> None:
        controller.set_time(self.controller.context.now)
        self.controller, self._changeover = controller, None
        self._unwanted, self._solving = self._unwanted + self._solving, 0

    def _begin(self, joined: m.Joined) -> None:
        self._secret = joined.secret
        self._replace(Controller(self._settings, joined.secret, self._plan))
        self.lease = Lease(self.controller, joined.epoch)
        self.lease.handle(self._solver)
        self.lease.handle(m.Stored(joined.entries))
        for switch, ports in self._ports.items():
            self.lease.handle(m.SwitchUp(switch, tuple(ports.values())))
