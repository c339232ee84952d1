"""The parts that a frame can be for."""

from typing import NamedTuple

from controller_apps._engine.flows import Flows
from controller_apps._engine.presence import Presence
from controller_apps._engine.sharing import Sharing
from controller_apps._engine.streams import Streams
from controller_apps._engine.transit import Transit
from controller_apps._services.services import Services
from controller_apps._view.discovery import Discovery


class Takers(NamedTuple):
    discovery: Discovery
    presence: Presence
    services: Services
    flows: Flows
    transit: Transit
    sharing: Sharing
    streams: Streams
