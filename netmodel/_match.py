"""Which packets of the traffic between two hosts or nodes are meant."""

from dataclasses import dataclass, fields
from ipaddress import ip_interface, ip_network
from typing import Any

from netmodel._errors import InputError

_PROTOCOL_NAMES = {6: "tcp", 17: "udp", 1: "icmp"}
_SCTP = 132
_LARGEST = {"source_port": 65_535, "target_port": 65_535, "vlan": 4095, "dscp": 63}


@dataclass(frozen=True)
class Match:
    """The packets that have every value given. A match without a value is false.

    `protocol` becomes "tcp", "udp" or "icmp" (which means ICMPv6 too), or else a number. An
    address becomes a prefix. Ports without a protocol mean TCP and UDP.

    >>> str(Match(protocol=17, target_port=23))
    'udp target_port 23'
    """

    protocol: int | str | None = None
    source_ip: str | None = None
    target_ip: str | None = None
    source_port: int | None = None
    target_port: int | None = None
    vlan: int | None = None
    dscp: int | None = None

    def __post_init__(self) -> None:
        for key, value in self.as_dict().items():
            try:
                object.__setattr__(self, key, normalised(key, value))
            except InputError as error:
                raise InputError(f"{key} {error}") from None
        if len({":" in prefix for prefix in (self.source_ip, self.target_ip) if prefix}) > 1:
            raise InputError("source_ip and target_ip should both be IPv4 or both be IPv6")
        has_ports = self.source_port is not None or self.target_port is not None
        if has_ports and self.protocol not in (None, "tcp", "udp", _SCTP):
            raise InputError(
                f"protocol {self.protocol} has no ports; only tcp, udp and {_SCTP} (SCTP) do"
            )

    def __bool__(self) -> bool:
        return bool(self.as_dict())

    def __str__(self) -> str:
        words = (
            value if key == "protocol" and isinstance(value, str) else f"{key} {value}"
            for key, value in self.as_dict().items()
        )
        return " ".join(words) or "all packets"

    @property
    def specificity(self) -> tuple[int, int, int]:
        """Of two matches that fit a packet, the greater wins: by keys, prefix bits, then ports."""
        bits = sum(int(x.rpartition("/")[2]) for x in (self.source_ip, self.target_ip) if x)
        ports = sum(port is not None for port in (self.source_port, self.target_port))
        return len(self.as_dict()), bits, ports

    def covers(self, other: "Match") -> bool:
        """Whether every packet of the other match fits this one."""
        theirs = other.as_dict()
        return all(
            key in theirs and (_within(theirs[key], own) if "_ip" in key else theirs[key] == own)
            for key, own in self.as_dict().items()
        )

    def as_dict(self) -> dict[str, Any]:
        """The keys that have a value, as a file gives them."""
        return {key: value for key in MATCH_KEYS if (value := getattr(self, key)) is not None}


MATCH_KEYS = tuple(field.name for field in fields(Match))


def normalised(key: str, value: object) -> int | str:
    """The value of one key as `Match` keeps it. The error's message leaves out the key."""
    text = str(value).strip().lower()
    if key in ("source_ip", "target_ip"):
        return _prefix(text)
    if key == "protocol" and text in _PROTOCOL_NAMES.values():
        return text
    largest = _LARGEST.get(key, 255)
    digits = text.removesuffix(".0")  # as a table with empty cells is exported
    if not (digits.isdecimal() and len(digits) < 10 and int(digits) <= largest):
        names = "tcp, udp, icmp or " if key == "protocol" else ""
        raise InputError(f'should be {names}a number from 0 to {largest}, not "{text[:60]}"')
    number = int(digits)
    return _PROTOCOL_NAMES.get(number, number) if key == "protocol" else number


def _prefix(text: str) -> str:
    try:
        address = ip_interface(text)
    except ValueError:
        address = None
    if address is None or "%" in text:
        raise InputError(f'should be an address or a prefix such as 10.0.0.0/24, not "{text[:60]}"')
    if address.ip != address.network.network_address:
        raise InputError(
            f'should be {address.ip} for one host or {address.network} for all, not "{text}"'
        )
    return str(address.network)


def _within(inner: str, outer: str) -> bool:
    first, second = ip_network(inner), ip_network(outer)
    return first.prefixlen >= second.prefixlen and first.network_address in second
