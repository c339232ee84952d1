"""Users' matches, and the sets of packets that a switch can tell apart."""

from collections.abc import Iterable, Iterator
from ipaddress import ip_network
from typing import Generic, TypeVar

from controller_apps._core.headers import EVERYTHING, ICMP, ICMPV6, TCP, UDP, Headers
from netmodel import Match

_T = TypeVar("_T")
_NUMBERS = {"tcp": TCP, "udp": UDP}


def to_headers(match: Match | None) -> tuple[Headers, ...]:
    """One for each IP version and protocol that the match leaves open but a rule must name."""
    return tuple(_to_headers(match)) if match else (EVERYTHING,)


def _to_headers(match: Match) -> Iterator[Headers]:
    if match == Match(vlan=match.vlan):
        yield Headers(vlan=match.vlan)
        return
    prefixes = [ip_network(x) if x else None for x in (match.source_ip, match.target_ip)]
    source, target = (x if x and x.prefixlen else None for x in prefixes)
    ports = match.source_port, match.target_port
    for version in sorted({x.version for x in prefixes if x}) or (4, 6):
        protocols: Iterable[int | None]
        if isinstance(match.protocol, str):
            protocols = [_NUMBERS.get(match.protocol, ICMP if version == 4 else ICMPV6)]
        elif match.protocol is None and ports != (None, None):
            protocols = TCP, UDP
        else:
            protocols = [match.protocol]
        for protocol in protocols:
            yield Headers(version, protocol, source, target, *ports, match.vlan, match.dscp)


def to_match(headers: Headers) -> Match:
    """The inverse of `to_headers`, but for the IP version where no address shows it."""
    source, target = (str(x) if x else None for x in (headers.source_ip, headers.target_ip))
    protocol = "icmp" if (headers.version, headers.protocol) == (6, ICMPV6) else headers.protocol
    ports = headers.source_port, headers.target_port
    return Match(protocol, source, target, *ports, headers.vlan, headers.dscp)


class Choice(Generic[_T]):
    """Values by match. The most specific match that fits wins, and among equals the first."""

    def __init__(self, values: Iterable[tuple[Match | None, _T]] = ()) -> None:
        ranked = sorted(values, key=lambda pair: (pair[0] or Match()).specificity, reverse=True)
        self._values = [(part, value) for match, value in ranked for part in to_headers(match)]
        self.headers = [part for part, _ in self._values]

    def best(self, headers: Headers) -> _T | None:
        return next((value for part, value in self._values if part.covers(headers)), None)
