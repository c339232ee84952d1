"""The access rules, as sets of packets that a switch can match, and which one a packet meets."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from controller_apps._core.headers import ICMPV6, Headers, Prefix
from controller_apps._core.messages import Port
from controller_apps._intents.matches import to_headers
from netmodel.shared import AccessRule

# Without router and neighbour solicitations, and the answers to the latter, no IPv6 would work.
ALWAYS_ALLOWED = tuple(Headers(6, ICMPV6, icmp_type=kind) for kind in (133, 135, 136))


class Part(NamedTuple):
    """Some of the packets of the rule at a `position`. Without a `port` they may come in by any."""

    position: int
    port: Port | None
    headers: Headers


class Access:
    def __init__(self, rules: Sequence[AccessRule]) -> None:
        self.rules = rules
        firsts: dict[tuple[Port | None, Headers], Part] = {}
        for part in _parts(rules):
            firsts.setdefault(part[1:], part)
        self.parts = list(firsts.values())
        columns = zip(*((x.port, *x.headers) for x in self.parts), strict=True)
        named = ((n, _Field(x)) for n, x in enumerate(columns) if any(v is not None for v in x))
        self._fields = sorted(named, key=lambda pair: pair[1].cost)

    def decide(self, port: Port, headers: Headers) -> int | None:
        """The position of the first rule that fits, for a packet that rules apply to.

        Each field gives the parts that it fits as the bits of one number, so a thousand rules take
        hardly longer than one.
        """
        fitting, values = (1 << len(self.parts)) - 1, (port, *headers)
        for position, field in self._fields:
            if not (fitting := fitting & field.fitting(values[position])):
                break
        return self.parts[(fitting & -fitting).bit_length() - 1].position if fitting else None

    def denies(self, port: Port, headers: Headers) -> bool:
        position = self.decide(port, headers)
        return position is not None and self.rules[position].action == "deny"


class _Field:
    def __init__(self, values: Sequence[Any]) -> None:
        self._open = 0
        self._exact: dict[Any, int] = {}
        self._shifts: set[int] = set()  # the bits that each length of prefix leaves open
        for number, value in enumerate(values):
            if value is None:
                self._open |= 1 << number
                continue
            if isinstance(value, Prefix):
                self._shifts.add(shift := value.max_prefixlen - value.prefixlen)
                value = shift, int(value.network_address) >> shift
            self._exact[value] = self._exact.get(value, 0) | 1 << number

    @property
    def cost(self) -> int:
        return len(self._shifts)

    def fitting(self, value: Any) -> int:
        if not (self._shifts and value):
            return self._open | self._exact.get(value, 0)
        found, address = self._open, int(value.network_address)
        for shift in self._shifts:
            found |= self._exact.get((shift, address >> shift), 0)
        return found


def _parts(rules: Sequence[AccessRule]) -> Iterator[Part]:
    """A fragment's ports read as 0. One that might be of a denied packet is denied."""
    for position, rule in enumerate(rules):
        ports: list[Port | None] = [Port(x.dpid, x.port) for x in rule.ports]
        for port in ports or [None]:
            for headers in to_headers(rule.match):
                yield Part(position, port, headers)
                if rule.action == "deny" and (headers.source_port or headers.target_port):
                    yield Part(position, port, headers._replace(source_port=0, target_port=0))
