"""The rules of a simulated switch, and which of them a packet matches."""

from collections.abc import MutableMapping
from dataclasses import dataclass
from functools import cache
from ipaddress import IPv4Network, IPv6Network
from typing import Any

from controller_apps.shared import UNTAGGED
from controller_apps.shared import messages as m
from simulation._packets import IPV4, IPV6, Fields, read_fields


@dataclass
class Entry:
    rule: m.Rule
    xid: int
    used_at: float
    group: int | None
    bytes: int = 0
    packets: int = 0


ADMIT_TABLES, FORWARD_TABLES = ((x, m.BEHIND_FRONT + x) for x in (m.ADMIT, m.FORWARD))
_Key = tuple[Any, ...]  # a port, a source and a target, each of which may be None
_Alike = dict[_Key, dict[m.Slot, Entry]]


def is_flow_rule(slot: m.Slot) -> bool:
    match = slot.match
    if slot.table in FORWARD_TABLES:
        return slot.priority >= 100 and bool(match.eth_src and match.eth_dst)
    return slot.priority >= 250 and "/" not in (match.eth_src or "/")  # one host, or one label


class Table(dict[m.Slot, Entry]):
    """The `Entry` in each `Slot` of all tables. It may be changed like any dict."""

    def __init__(self) -> None:
        self.flow_count = 0
        # For each table and each choice of port, source and target that rules name: their values.
        self._index: dict[int, dict[_Key, _Alike]] = {}

    def __setitem__(self, slot: m.Slot, entry: Entry) -> None:
        self.flow_count += is_flow_rule(slot) and slot not in self
        super().__setitem__(slot, entry)
        self._alike(slot).setdefault(_key(slot.match), {})[slot] = entry

    def __delitem__(self, slot: m.Slot) -> None:
        super().__delitem__(slot)
        self.flow_count -= is_flow_rule(slot)
        alike, key = self._alike(slot), _key(slot.match)
        del alike[key][slot]
        if not alike[key]:
            del alike[key]

    def pop(self, slot: m.Slot, *default: Any) -> Any:
        if slot not in self:
            return super().pop(slot, *default)
        entry = self[slot]
        del self[slot]
        return entry

    popitem, clear = MutableMapping.popitem, MutableMapping.clear
    update, setdefault = MutableMapping.update, MutableMapping.setdefault

    def _alike(self, slot: m.Slot) -> _Alike:
        shape = tuple(None if value is None else True for value in _key(slot.match))
        return self._index.setdefault(slot.table, {}).setdefault(shape, {})

    def candidates(self, table: int, in_port: int, data: bytes) -> list[tuple[m.Slot, Entry]]:
        """The slots and entries that match a packet's port and addresses."""
        source, target = data[6:12].hex(":"), data[:6].hex(":")
        found: list[tuple[m.Slot, Entry]] = []
        for (by_port, by_source, by_target), alike in self._index.get(table, {}).items():
            key = by_port and in_port, by_source and source, by_target and target
            if (entries := alike.get(key)) is None:
                continue
            if by_source:
                found += entries.items()
                continue
            for item in entries.items():
                if (masked := item[0].match.eth_src) is None or _fits_mask(masked, data):
                    found.append(item)
        return found

    def look_up(self, table: int, in_port: int, data: bytes) -> list[Entry]:
        """The entries of the highest priority that match."""
        best: list[Entry] = []
        priority, fields = -1, None
        for slot, entry in self.candidates(table, in_port, data):
            if slot.priority < priority:
                continue
            if slot.match.eth_type is not None or slot.match.headers is not None:
                fields = fields or read_fields(data)
                if not _matches(slot.match, fields):
                    continue
            best = [*best, entry] if slot.priority == priority else [entry]
            priority = slot.priority
        return best


def _key(match: m.Match) -> _Key:
    in_port, source, target, *_ = match
    return in_port, None if source and "/" in source else source, target


@cache
def _address_and_mask(source: str) -> list[int]:
    return [int(part.replace(":", ""), 16) for part in source.split("/")]


def _fits_mask(source: str, data: bytes) -> bool:
    address, mask = _address_and_mask(source)
    return int.from_bytes(data[6:12], "big") & mask == address


def _matches(match: m.Match, fields: Fields) -> bool:
    if match.eth_type not in (None, fields.ethertype):
        return False
    if (headers := match.headers) is None:
        return True
    return (
        (headers.version is None or fields.ethertype == {4: IPV4, 6: IPV6}[headers.version])
        and headers.vlan in (None, UNTAGGED if fields.vlan is None else fields.vlan)
        and headers.icmp_type in (None, fields.source_port)
        and headers.dscp in (None, fields.dscp)
        and headers.protocol in (None, fields.protocol)
        and headers.source_port in (None, fields.source_port)
        and headers.target_port in (None, fields.target_port)
        and _holds(headers.source_ip, fields.source_ip)
        and _holds(headers.target_ip, fields.target_ip)
    )


def _holds(prefix: IPv4Network | IPv6Network | None, address: int) -> bool:
    return prefix is None or address & int(prefix.netmask) == int(prefix.network_address)
