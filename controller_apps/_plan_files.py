"""The controller's files: the plan that it runs, and the live network that it exports."""

import signal
from pathlib import Path

from controller_apps._cluster.member import Member
from controller_apps._core.context import log
from controller_apps._engine.controller import Controller
from controller_apps._engine.export import live_network
from netmodel import InputError, load_plan, network_to_dict
from netmodel.shared import Settings, check_writable, json_lines, write_text


class PlanFiles:
    """SIGHUP reads the plan again. SIGUSR1 writes the export."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        # Only noted in the handler, which may run in the middle of a step.
        self._signals: set[int] = set()
        # Without a plan, SIGHUP still ends a controller whose terminal has closed.
        for number in (signal.SIGUSR1, signal.SIGHUP) if settings.plan else (signal.SIGUSR1,):
            signal.signal(number, lambda number, _: self._signals.add(number))
        if settings.export:
            check_writable(settings.export)

    def start(self, secret: bytes) -> Controller | Member:
        path = self._settings.plan
        plan = load_plan(path) if path else None
        try:
            if self._settings.cluster:
                return Member(self._settings, plan)
            return Controller(self._settings, secret, plan)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None

    def advance(self, logic: Controller | Member) -> None:
        while self._signals:
            if self._signals.pop() == signal.SIGHUP and self._settings.plan:
                _reload(logic, self._settings.plan)
            else:
                _export(
                    logic.controller if isinstance(logic, Member) else logic, self._settings.export
                )


def _reload(logic: Controller | Member, path: Path) -> None:
    try:
        logic.apply(load_plan(path))
    except InputError as error:
        log.error("the new plan is refused, and the old one stays: %s", error)
    else:
        log.info("applied the plan in %s", path)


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
