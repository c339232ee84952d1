"""What every part of the logic shares during one step."""

import logging

from controller_apps._logic.messages import Command, Port
from netmodel._settings import Settings

log = logging.getLogger("signalbox")


class Context:
    """The settings, the time, and the commands issued so far."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.now = 0.0
        self.commands: list[Command] = []
        self._names = {switch.dpid: switch.name for switch in settings.switches}

    def name(self, place: int | Port) -> str:
        """A switch or a port as the log shows it."""
        if isinstance(place, Port):
            return f"{self.name(place.switch)}:{place.number}"
        return self._names.get(place) or f"{place:#x}"
