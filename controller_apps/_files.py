"""The controller's files: its settings, its plan, its state, and the network that it exports."""

import os
import signal
import time
from pathlib import Path

from controller_apps._cluster.member import Member
from controller_apps._core.context import NOTABLE, log
from controller_apps._engine.controller import Controller
from controller_apps._engine.export import live_network
from controller_apps._reload import changed_keys, concerns_logic, successor, without_fixed
from controller_apps._site_checks import check_table_sizes, log_site_warnings
from controller_apps._startup import check_surroundings, read_fitting
from controller_apps._state_file import StateFile
from controller_apps._terminal import Terminal
from netmodel import InputError, Plan, load_plan
from netmodel.shared import Settings, check_writable, network_text, write_text

Logic = Controller | Member


class Files:
    """SIGHUP reads the plan again, and the settings if they came from `path`. SIGUSR1 exports."""

    def __init__(self, settings: Settings, path: Path | None = None) -> None:
        self.settings = settings
        self.state = StateFile(settings.state) if settings.state else None
        self._path = path if path and path.is_file() else None  # a pipe can be read only once
        self._secret = b""
        self._own_plan: Plan | None = None  # a lone controller's, as it came from its file
        self._terminal = Terminal()
        # Only noted in the handler, which may run in the middle of a step.
        self._signals: set[int] = set()
        for number in (signal.SIGUSR1, signal.SIGHUP):
            signal.signal(number, lambda number, _: self._signals.add(number))
        if settings.export:
            check_writable(settings.export)

    def start(self, secret: bytes) -> Logic:
        logic, self._secret = start(self.settings, self.state, secret), secret
        if not (self.state and self.state.plan):
            self._own_plan = _running_plan(logic)
        return logic

    def advance(self, logic: Logic) -> Logic | None:
        """If the settings were read again, return the logic that runs from now on."""
        reloaded = None
        while self._signals:
            if self._signals.pop() != signal.SIGHUP:
                _export(_controller(logic), self.settings.export)
            elif self._terminal.has_closed:
                os.kill(os.getpid(), signal.SIGTERM)
            else:
                reloaded = self._reload(reloaded or logic) or reloaded
        self._terminal.advance(time.monotonic())
        return reloaded

    def _reload(self, logic: Logic) -> Logic | None:
        old, read = self.settings, self._read_settings()
        new, fixed = read or (old, [])
        changed = changed_keys(old, new)
        try:
            logic = self._apply(logic, new, load_plan(new.plan) if new.plan else None)
        except InputError as error:
            also = ", as do the old settings" if changed else ""
            log.error("the new plan is refused, and the old one stays%s: %s", also, error)
            return None
        self.settings = new
        if read:
            log_site_warnings(new)
        if fixed:
            keys = ", ".join(f"`{key}`" for key in fixed)
            log.warning("%s cannot change while the controller runs; restart it for that", keys)
        if changed:
            keys = ", ".join(changed)
            log.info("applied the settings in %s, with new %s", self._path, keys, extra=NOTABLE)
        if new.plan:
            self._forget_kept_plan(logic)
            log.info("applied the plan in %s", new.plan)
        elif read and not changed and not fixed:
            log.info("SIGHUP changes nothing: the settings are the same, and name no plan")
        return logic if read else None

    def _read_settings(self) -> tuple[Settings, list[str]] | None:
        """As `without_fixed`, or None if they are bad."""
        if self._path is None:
            return self.settings, []
        try:
            read = read_fitting(self._path)
            # A file is empty for a moment while it is written, and that would open the network.
            is_empty = read.model_fields_set <= {"replan"}  # that always gets its folder
            if is_empty and (self.settings.access or self.settings.vlans):
                advice = "to do without access rules and VLANs, write `access: []`"
                raise InputError(f"{self._path} is empty; {advice}")
            settings, fixed = without_fixed(self.settings, read)
            check_surroundings(settings)
        except InputError as error:
            log.error("the new settings are refused, and the old ones stay: %s", error)
            return None
        return settings, fixed

    def _apply(self, logic: Logic, settings: Settings, plan: Plan | None) -> Logic:
        """Without a `plan`, one that came over HTTP runs on. Raises `InputError`."""
        drops_plan = self.settings.plan is not None and plan is None
        if not (drops_plan or concerns_logic(self.settings, settings)):
            if plan:
                logic.apply(plan)
        elif isinstance(logic, Member):
            logic.reconfigure(settings, plan)
        else:
            running = _running_plan(logic)
            ordered = None if running is self._own_plan else running
            logic = successor(logic, settings, self._secret, plan or ordered)
        self._own_plan = plan
        return logic

    def _forget_kept_plan(self, logic: Logic) -> None:
        if self.state and self.state.plan and isinstance(logic, Controller):
            self.state.plan = None
            try:
                self.state.save(logic)
            except InputError as error:
                log.error("a restart would bring back the plan that came over HTTP: %s", error)


def _controller(logic: Logic) -> Controller:
    return logic.controller if isinstance(logic, Member) else logic


def _running_plan(logic: Logic) -> Plan | None:
    running = _controller(logic).intents.plan
    return running.plan if running else None


def start(settings: Settings, state: StateFile | None, secret: bytes) -> Logic:
    """With all that the files hold. Raises `InputError` if they cannot be followed."""
    check_table_sizes(settings)
    log_site_warnings(settings)
    path = settings.plan
    plan = load_plan(path) if path else None
    if state and state.plan:
        path, plan = state.path, state.plan
        log.info("running the plan that came over HTTP or from a proposal, as kept in %s", path)
    try:
        logic = Member(settings, plan) if settings.cluster else Controller(settings, secret, plan)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if state and isinstance(logic, Controller):
        state.restore(logic)
    return logic


def _export(controller: Controller, path: Path | None) -> None:
    if path is None:
        log.warning("SIGUSR1 asks for the live network, but the settings name no `export` file")
        return
    try:
        write_text(path, network_text(live_network(controller)))
    except InputError as error:
        log.error("the live network was not exported: %s", error)
    else:
        log.info("exported the live network to %s", path)
