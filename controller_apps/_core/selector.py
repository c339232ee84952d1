"""Which packets a flow is."""

from typing import NamedTuple

from controller_apps._core.headers import Headers


class Selector(NamedTuple):
    """What one MAC address sends to another: all of it, or the packets that have these `headers`.

    A packet that fits several selectors belongs to the narrowest.
    """

    source: str
    target: str
    headers: Headers | None = None

    @property
    def pair(self) -> "Selector":
        """All that its source sends to its target."""
        return self if self.headers is None else Selector(self.source, self.target)

    def __str__(self) -> str:
        pair = f"{self.source} > {self.target}"
        return pair if self.headers is None else f"{pair} ({self.headers})"
