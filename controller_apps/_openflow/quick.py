"""Read the commonest messages, and the longest, straight from their bytes.

The frameworks take 0.05 ms to parse a packet-in, and 0.1 ms for each rule's counters: with 10,000
flows, half of all the time there is. The tests hold this module to their results.
"""

import struct
from collections.abc import Iterator
from functools import lru_cache
from struct import unpack_from

from controller_apps._core.messages import (
    BEHIND_FRONT,
    FORWARD,
    BarrierReply,
    Counters,
    Event,
    Found,
    Hits,
    Match,
    PacketIn,
    Port,
)
from controller_apps._openflow.matches import FIELDS, field_head, read_match
from controller_apps._openflow.wire import READ_HITS_XID

PACKET_IN, MULTIPART_REPLY, BARRIER_REPLY = 10, 19, 21
_MP_FLOW, _MP_TABLE_FEATURES = b"\0\1", b"\0\x0c"
_IN_PORT, _ETH_DST, _ETH_SRC, _MASKED_ETH_SRC = 0x80000004, 0x80000606, 0x80000806, 0x8000090C
_read_entry = struct.Struct("!H10xH18xQQ2xH").unpack_from
_read_field = struct.Struct("!I").unpack_from
_ADDRESSES = {name for name in FIELDS if name.startswith("ipv")}
_NAMES = {field_head(name): name for name in FIELDS}
_MASKED = {field_head(name, masked=True): name for name in _ADDRESSES}


def decode(switch: int, kind: int, xid: int, message: bytes) -> Event | None:
    """None for any other message, or one in an unusual form: those are the framework's to read."""
    try:
        if kind == BARRIER_REPLY:
            return BarrierReply(switch, xid)
        if kind == PACKET_IN:
            length, first, port = unpack_from("!HII", message, 26)
            start = 24 + length + -length % 8 + 2
            if first == _IN_PORT and length >= 12 and start <= len(message):
                return PacketIn(Port(switch, port), bytes(message[start:]))
        if kind == MULTIPART_REPLY and xid == 0 and message[8:10] == _MP_FLOW:
            return Counters(switch, tuple(_counts(message)))
        if kind == MULTIPART_REPLY and xid == READ_HITS_XID and message[8:10] == _MP_FLOW:
            hits = tuple(entry[1:4] for entry in _entries(message))
            return Hits(switch, hits, has_more=bool(message[11] & 1))
        if kind == MULTIPART_REPLY and xid == 0 and message[8:10] == _MP_TABLE_FEATURES:
            return Found(switch, sizes=tuple(_sizes(message)))
    except (struct.error, ValueError):
        pass
    return None


def _sizes(reply: bytes) -> Iterator[tuple[int, int]]:
    start = 16
    while start < len(reply):
        length, table, size = unpack_from("!HB57xI", reply, start)
        if length < 64:
            raise ValueError(length)
        if table <= BEHIND_FRONT + FORWARD:
            yield table, size
        start += length


def _counts(reply: bytes) -> Iterator[tuple[Match, int]]:
    for start, _, _, count, match_length in _entries(reply):
        yield _match(reply, start + 52, start + 48 + match_length), count


def _entries(reply: bytes) -> Iterator[tuple[int, int, int, int, int]]:
    """Where each rule starts, its priority, its packets, its bytes, and the length of its match."""
    start = 16
    while start < len(reply):
        length, priority, packets, count, match_length = _read_entry(reply, start)
        if length < 56:
            raise ValueError(length)
        yield start, priority, packets, count, match_length
        start += length


def _match(data: bytes, start: int, end: int) -> Match:
    port = source = target = None
    others = b""
    while start < end:
        [field] = _read_field(data, start)
        value = data[start + 4 : (start := start + 4 + (field & 0xFF))]
        if field == _ETH_DST:
            target = value.hex(":")
        elif field == _ETH_SRC:
            source = value.hex(":")
        elif field == _MASKED_ETH_SRC:
            source = f"{value[:6].hex(':')}/{value[6:].hex(':')}"
        elif field == _IN_PORT:
            port = int.from_bytes(value, "big")
        else:
            others += field.to_bytes(4, "big") + value
    if others:
        above = _above_ethernet(others)
        return Match(port, source, target, above.eth_type, above.headers)
    return Match(port, source, target)


@lru_cache(maxsize=16_384)
def _above_ethernet(data: bytes) -> Match:
    """Cached, since each poll brings the same matches again."""
    fields: dict[str, object] = {}
    while data:
        head, value, data = data[:4], data[4 : 4 + data[3]], data[4 + data[3] :]
        if len(value) != head[3]:
            raise ValueError(head)
        if name := _NAMES.get(head):
            fields[name] = value if name in _ADDRESSES else int.from_bytes(value, "big")
        elif name := _MASKED.get(head):
            fields[name] = value[: len(value) // 2], value[len(value) // 2 :]
        else:
            raise ValueError(head)
    if (match := read_match(fields)) is None:
        raise ValueError(fields)
    return match
