"""Find the access rules that no packet can reach, because earlier ones take all that they match.

A set of packets is a box: a range for each field. Boxes are convex, so an earlier one covers a box
exactly if it holds both its lowest and its highest corner. Otherwise one that holds a corner is cut
away, and the same is asked of the pieces. A corner that none holds is a packet that gets through.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from controller_apps._core.headers import Headers, Prefix
from controller_apps._core.messages import Port
from controller_apps._core.vlans import Vlans
from controller_apps._intents.matches import to_headers
from netmodel.shared import AccessRule

# Whether boxes together cover another is NP-hard. After this many cuts, only single ones count.
_MAX_CUTS = 50_000
_ADDRESS_BITS = 128
_ELSEWHERE = Port(-1, 0)  # one that no rule names

_Range = tuple[int, int]
_Box = tuple[_Range, ...]
_Entry = tuple[Port, int | None]  # where a packet comes in, and its VLAN


class Hidden(NamedTuple):
    """By positions. Without any rule to hide it, its ports do not carry its VLAN."""

    position: int
    by: list[int]


def hidden_rules(rules: Sequence[AccessRule], vlans: Vlans) -> Iterator[Hidden]:
    earlier = _Earlier()
    carriers: dict[int | None, list[Port]] = {}
    for port, members in vlans.members.items():
        for member in members:
            carriers.setdefault(member, []).append(port)
    for position, rule in enumerate(rules):
        ports = [Port(x.dpid, x.port) for x in rule.ports]
        vlan = rule.match.vlan if rule.match else None
        entries: list[_Entry]
        if not ports:
            entries = [(port, vlan) for port in carriers.get(vlan, [_ELSEWHERE])]
        elif vlans.is_on:
            carried = ((port, x) for port in ports for x in vlans.members.get(port, [None]))
            entries = [entry for entry in carried if vlan in (None, entry[1])]
        else:
            entries = [(port, vlan) for port in ports]
        boxes = list(map(_box, to_headers(rule.match)))
        if (by := earlier.covering(entries, boxes)) is not None:
            yield Hidden(position, sorted(by))
        earlier.add(position, ports, vlan, boxes)


class _Earlier:
    """The boxes so far. A set of them is the bits of one number."""

    def __init__(self) -> None:
        self._boxes: list[tuple[int, _Box]] = []
        self._ports: dict[Port | None, int] = {}
        self._vlans: dict[int | None, int] = {}
        # For each field, by the bits that a range leaves open, and then by its other bits.
        self._fields: list[dict[int, dict[int, int]]] = [{} for _ in _box(Headers())]
        self._cuts = 0

    def add(self, position: int, ports: list[Port], vlan: int | None, boxes: list[_Box]) -> None:
        first = len(self._boxes)
        self._boxes += ((position, box) for box in boxes)
        bits = ((1 << len(boxes)) - 1) << first
        self._vlans[vlan] = self._vlans.get(vlan, 0) | bits
        named: list[Port | None] = [*ports]
        for port in named or [None]:
            self._ports[port] = self._ports.get(port, 0) | bits
        for number, box in enumerate(boxes, start=first):
            for field, (low, high) in zip(self._fields, box, strict=True):
                blocks = field.setdefault(shift := (high - low).bit_length(), {})
                blocks[low >> shift] = blocks.get(low >> shift, 0) | 1 << number

    def covering(self, entries: list[_Entry], boxes: list[_Box]) -> set[int] | None:
        """The positions of rules that together take all these packets, if there are such."""
        found: set[int] = set()
        ports, vlans = self._ports.get, self._vlans.get
        for among in dict.fromkeys(
            (ports(None, 0) | ports(port, 0)) & (vlans(None, 0) | vlans(vlan, 0))
            for port, vlan in entries
        ):
            left = list(boxes)
            while left:
                box = left.pop()
                lowest = self._holding(among, (low for low, _ in box))
                if not (highest := lowest and self._holding(among, (high for _, high in box))):
                    return None
                bits = lowest & highest or lowest
                position, other = self._boxes[(bits & -bits).bit_length() - 1]
                found.add(position)
                if not lowest & highest:
                    self._cuts += 1
                    if self._cuts > _MAX_CUTS:
                        return None
                    left += _without(box, other)
        return found

    def _holding(self, among: int, corner: Iterable[int]) -> int:
        for field, value in zip(self._fields, corner, strict=True):
            fitting = 0
            for shift, blocks in field.items():
                fitting |= blocks.get(value >> shift, 0)
            if not (among := among & fitting):
                break
        return among


def _box(headers: Headers) -> _Box:
    """Versions other than 4 and 6 stand for the packets that are not IP."""
    numbers = (
        *((headers.version, 3), (headers.protocol, 8), (headers.dscp, 6)),
        *((headers.source_port, 16), (headers.target_port, 16)),
    )
    ranges = ((0, 2**bits - 1) if x is None else (x, x) for x, bits in numbers)
    return _addresses(headers.source_ip), _addresses(headers.target_ip), *ranges


def _addresses(prefix: Prefix | None) -> _Range:
    """An IPv4 address is the first bits of a long one, so that both versions fill the range."""
    if prefix is None:
        return 0, 2**_ADDRESS_BITS - 1
    low = int(prefix.network_address) << (_ADDRESS_BITS - prefix.max_prefixlen)
    return low, low + 2 ** (_ADDRESS_BITS - prefix.prefixlen) - 1


def _without(box: _Box, other: _Box) -> Iterator[_Box]:
    """For another that holds its lowest corner."""
    for field, ((low, high), (_, end)) in enumerate(zip(box, other, strict=True)):
        if end < high:
            yield *box[:field], (end + 1, high), *box[field + 1 :]
            box = *box[:field], (low, end), *box[field + 1 :]
