"""Which packets a flow is."""

from typing import NamedTuple

from controller_apps._core.addresses import GATEWAY, beside
from controller_apps._core.headers import Headers
from controller_apps._core.messages import Port


class Selector(NamedTuple):
    """What one MAC address sends to another: all of it, or the packets that have these `headers`.

    A packet that fits several selectors belongs to the narrowest. A source that has several ports
    has a flow `via` each but its main one. A `routed` flow is sent to the gateway, and its `target`
    is the next hop for the addresses that its headers name.
    """

    source: str
    target: str
    headers: Headers | None = None
    via: Port | None = None
    routed: bool = False

    @property
    def pair(self) -> "Selector":
        """All that its source sends to its target."""
        is_whole = self.headers is None and self.via is None
        return self if is_whole else Selector(self.source, self.target)

    @property
    def addressed(self) -> "Selector":
        """The pair that its frames name as its source sends them."""
        return Selector(self.source, beside(self.source, GATEWAY)) if self.routed else self.pair

    def __str__(self) -> str:
        pair = f"{self.source} > {self.target}"
        return pair if self.headers is None else f"{pair} ({self.headers})"
