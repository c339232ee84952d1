"""The rules of a simulated switch, and which of them a packet matches."""

from collections.abc import MutableMapping
from dataclasses import dataclass

from controller_apps._core import messages as m
from tests.controller_apps.fake_packets import IPV4, IPV6, read_fields


@dataclass
class Entry:
    rule: m.Rule
    xid: int
    used_at: float
    group: int | None
    bytes: int = 0


def is_flow_rule(slot):
    match = slot.match
    if slot.table == m.FORWARD:
        return slot.priority >= 100 and bool(match.eth_src and match.eth_dst)
    return slot.priority >= 250 and bool(match.eth_src)


class Table(dict):
    """The `Entry` in each `Slot` of both tables. Tests may change it as they would any dict."""

    def __init__(self):
        self.flow_count = 0
        # For each table and each choice of port, source and target that rules name: their values.
        self._index = {}

    def __setitem__(self, slot, entry):
        self.flow_count += is_flow_rule(slot) and slot not in self
        super().__setitem__(slot, entry)
        self._alike(slot).setdefault(_key(slot.match), {})[slot] = entry

    def __delitem__(self, slot):
        super().__delitem__(slot)
        self.flow_count -= is_flow_rule(slot)
        alike, key = self._alike(slot), _key(slot.match)
        del alike[key][slot]
        if not alike[key]:
            del alike[key]

    def pop(self, slot, *default):
        if slot not in self:
            return super().pop(slot, *default)
        entry = self[slot]
        del self[slot]
        return entry

    popitem, clear = MutableMapping.popitem, MutableMapping.clear
    update, setdefault = MutableMapping.update, MutableMapping.setdefault

    def _alike(self, slot):
        shape = tuple(None if value is None else True for value in _key(slot.match))
        return self._index.setdefault(slot.table, {}).setdefault(shape, {})

    def candidates(self, table, in_port, data):
        """The slots and entries that match a packet's port and addresses."""
        source, target, found = data[6:12].hex(":"), data[:6].hex(":"), []
        for (by_port, by_source, by_target), alike in self._index.get(table, {}).items():
            key = by_port and in_port, by_source and source, by_target and target
            if key in alike:
                found += (x for x in alike[key].items() if _fits_mask(x[0].match.eth_src, data))
        return found

    def look_up(self, table, in_port, data):
        """The entries of the highest priority that match."""
        best, priority, fields = [], -1, None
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


def _key(match):
    in_port, source, target, *_ = match
    return in_port, None if source and "/" in source else source, target


def _fits_mask(source, data):
    if source is None or "/" not in source:
        return True
    address, mask = (int(part.replace(":", ""), 16) for part in source.split("/"))
    return int.from_bytes(data[6:12], "big") & mask == address


def _matches(match, fields):
    if match.eth_type not in (None, fields.ethertype):
        return False
    if (headers := match.headers) is None:
        return True
    return (
        (headers.version is None or fields.ethertype == {4: IPV4, 6: IPV6}[headers.version])
        and headers.vlan in (None, fields.vlan)
        and headers.dscp in (None, fields.dscp)
        and headers.protocol in (None, fields.protocol)
        and headers.source_port in (None, fields.source_port)
        and headers.target_port in (None, fields.target_port)
        and _holds(headers.source_ip, fields.source_ip)
        and _holds(headers.target_ip, fields.target_ip)
    )


def _holds(prefix, address):
    return prefix is None or address & int(prefix.netmask) == int(prefix.network_address)
