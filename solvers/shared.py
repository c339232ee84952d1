"""What Signalbox's other packages use of `solvers`. It is not promised to users."""

from solvers._attacks import Field
from solvers._forwarding import Channel, Forwarding
from solvers._geometry import Floats, adjacency, coordinates, fill_in, flags, link_delays_ms
from solvers._ledger import Booking, Ledger, chain_bookings, rate_bookings
from solvers._watch import DEFAULT_TIME_LIMIT_S

__all__ = [
    "DEFAULT_TIME_LIMIT_S",
    "Booking",
    "Channel",
    "Field",
    "Floats",
    "Forwarding",
    "Ledger",
    "adjacency",
    "chain_bookings",
    "coordinates",
    "fill_in",
    "flags",
    "link_delays_ms",
    "rate_bookings",
]
