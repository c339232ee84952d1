"""Which packets a flow is."""

from typing import NamedTuple

from controller_apps._core.headers import Headers
from controller_apps._core.messages import Port


class Selector(NamedTuple):
    """What one MAC address sends to another: all of it, or the packets that have these `headers`.

    A packet that fits several selectors belongs to the narrowest. A source that has several ports
    has a flow `via` each but its main one.
    """

    source: str
    target: str
    headers: Headers | None = None
    via: Port | None = None

    @property
    def pair(self) -> "Selector":
        """All that its source sends to its target."""
        is_whole = self.headers is None and self.via is None
        return self if is_whole else Selector(self.source, self.target)

    def __str__(self) -> str:
        pair = f"{self.source} > {self.target}"
        return pair if self.headers is None else f"{pair} ({self.headers})"
