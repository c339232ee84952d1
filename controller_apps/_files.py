"""The controller's files: its plan, its state, and the live network that it exports."""

import signal
from pathlib import Path

from controller_apps._cluster.member import Member
from controller_apps._core.context import log
from controller_apps._engine.controller import Controller
from controller_apps._engine.export import live_network
from controller_apps._state_file import StateFile
from netmodel import InputError, load_plan, network_to_dict
from netmodel.shared import Settings, check_writable, json_lines, write_text


class Files:
    """SIGHUP reads the plan again. SIGUSR1 writes the export."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.state = StateFile(settings.state) if settings.state else None
        # Only noted in the handler, which may run in the middle of a step.
        self._signals: set[int] = set()
        # Without a plan, SIGHUP still ends a controller whose terminal has closed.
        for number in (signal.SIGUSR1, signal.SIGHUP) if settings.plan else (signal.SIGUSR1,):
            signal.signal(number, lambda number, _: self._signals.add(number))
        if settings.export:
            check_writable(settings.export)

    def start(self, secret: bytes) -> Controller | Member:
        return start(self._settings, self.state, secret)

    def advance(self, logic: Controller | Member) -> None:
        while self._signals:
            if self._signals.pop() == signal.SIGHUP and self._settings.plan:
                self._reload(logic, self._settings.plan)
            else:
                _export(
                    logic.controller if isinstance(logic, Member) else logic, self._settings.export
                )

    def _reload(self, logic: Controller | Member, path: Path) -> None:
        try:
            logic.apply(load_plan(path))
        except InputError as error:
            log.error("the new plan is refused, and the old one stays: %s", error)
            return
        log.info("applied the plan in %s", path)
        if self.state and self.state.plan and isinstance(logic, Controller):
            self.state.plan = None
            try:
                self.state.save(logic)
            except InputError as error:
                log.error("a restart would bring back the plan that came over HTTP: %s", error)


def start(settings: Settings, state: StateFile | None, secret: bytes) -> Controller | Member:
    """With all that the files hold. Raises `InputError` if they cannot be followed."""
    path = settings.plan
    plan = load_plan(path) if path else None
    if state and state.plan:
        path, plan = state.path, state.plan
        log.info("running the plan that came over HTTP, as kept in %s", path)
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
        write_text(path, "".join(json_lines(network_to_dict(live_network(controller)))) + "\n")
    except InputError as error:
        log.error("the live network was not exported: %s", error)
    else:
        log.info("exported the live network to %s", path)
