"""Which routes a drain concerns."""

from collections.abc import Collection

from controller_apps._core.messages import Port
from controller_apps._intents.orders import Drain
from controller_apps._routing.route import Route


def uses(route: Route, drains: Collection[Drain]) -> bool:
    """Whether it takes a drained link, or a drained switch that it does not start or end at."""
    if not drains:
        return False
    ports: list[Port] = [port for hop in route.hops for port in (hop.leaves, hop.enters)]
    passed = set(route.switches) - {route.entry.switch, route.exit.switch}
    return any(what in drains for what in (*ports, *passed))
