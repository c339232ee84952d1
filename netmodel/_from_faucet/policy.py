"""Lists of rules in which the first that fits decides, and how two in a row become one list."""

from collections.abc import Iterable, Iterator, Sequence
from ipaddress import IPv4Network, IPv6Network
from typing import Any, NamedTuple

from netmodel._errors import InputError
from netmodel._match import Match
from netmodel._site import MAX_ACCESS_RULES

Prefix = IPv4Network | IPv6Network
ICMP = {4: 1, 6: 58}


class Packets(NamedTuple):
    """Those with every value given. All values but `vlan` need a `version` of IP."""

    version: int | None = None
    protocol: int | None = None
    source_ip: Prefix | None = None
    target_ip: Prefix | None = None
    source_port: int | None = None
    target_port: int | None = None
    vlan: int | None = None
    dscp: int | None = None

    def covers(self, other: "Packets") -> bool:
        return all(map(_holds, self, other))

    def shared_with(self, other: "Packets") -> "Packets | None":
        values: list[Any] = []
        for ours, theirs in zip(self, other, strict=True):
            if not (_holds(ours, theirs) or _holds(theirs, ours)):
                return None
            values.append(theirs if _holds(ours, theirs) else ours)
        return Packets(*values)

    def as_match(self) -> Match:
        """A match tells the version of IP by an address."""
        values = self._asdict()
        if version := values.pop("version"):
            values["protocol"] = "icmp" if self.protocol == ICMP[version] else self.protocol
            if not (self.source_ip or self.target_ip):
                values["target_ip"] = "0.0.0.0/0" if version == 4 else "::/0"
        return Match(**values)


def _holds(outer: Any, inner: Any) -> bool:
    if outer is None or inner is None:
        return outer is None
    if isinstance(outer, int):
        return bool(outer == inner)
    return bool(outer.prefixlen <= inner.prefixlen and inner.network_address in outer)


ALL = Packets()


class Meter(NamedTuple):
    rate_mbps: float
    name: str


class Rule(NamedTuple):
    """`name` says where it is from."""

    packets: Packets
    allows: bool
    name: str = ""
    meter: Meter | None = None
    mirrors: bool = False

    @property
    def only_allows(self) -> bool:
        return self.allows and not (self.meter or self.mirrors)


# Each ends with a rule for all packets.
Policy = tuple[Rule, ...]
OPEN: Policy = (Rule(ALL, allows=True),)


def within(packets: Packets, rules: Iterable[Rule]) -> Iterator[Rule]:
    for rule in rules:
        if shared := packets.shared_with(rule.packets):
            yield rule._replace(packets=shared)


def in_sequence(first: Iterable[Rule], second: Sequence[Rule]) -> Policy:
    """What `first` allows then meets `second`."""
    return reachable(both for rule in first for both in _followed_by(rule, second))


def _followed_by(rule: Rule, rules: Sequence[Rule]) -> Iterator[Rule]:
    if not rule.allows:
        yield rule
        return
    for later in within(rule.packets, rules):
        if later.allows:
            name = ", ".join(filter(None, (rule.name, later.name)))
            meter = min(filter(None, (rule.meter, later.meter)), default=None)
            yield Rule(later.packets, True, name, meter, rule.mirrors or later.mirrors)
        else:
            yield later


def reachable(rules: Iterable[Rule]) -> Policy:
    """Without those that an earlier one hides."""
    kept: list[Rule] = []
    for rule in rules:
        if not any(earlier.packets.covers(rule.packets) for earlier in kept):
            kept.append(rule)
            check_count(len(kept))
    return tuple(kept)


def shortened(rules: Sequence[Rule]) -> list[Rule]:
    """Without the rules that only allow and are no exception to a later one."""
    kept, strict = list[Rule](), list[Rule]()
    for rule in reversed(rules):
        if not rule.only_allows:
            strict.append(rule)
        if any(rule.packets.shared_with(later.packets) for later in reversed(strict)):
            kept.append(rule)
    return kept[::-1]


def check_count(rules: int) -> None:
    if rules > MAX_ACCESS_RULES:
        raise InputError(f"the ACLs make more access rules than the limit of {MAX_ACCESS_RULES:,}")
