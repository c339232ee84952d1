"""Check every length in an OpenFlow 1.3 message from a switch, before anything parses it.

The frameworks trust lengths. One of 0 makes them loop for ever, and nothing interrupts that. They
also step over some parts by their usual size, whatever length is stated, so those must state it:
otherwise the framework would find parts where this check has not looked.
"""

from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from struct import Struct

from controller_apps._openflow.matches import FIELDS, field_head

VERSION = 4
HEADER = Struct("!BBHI")

_short = Struct("!H").unpack_from
_word = Struct("!I").unpack_from
_two_words = Struct("!II").unpack_from

_EXPERIMENTER = 0xFFFF
_NICIRA, _ONF = 0x2320, 0x4F4E4600
_SET_FIELD, _NX_CONNTRACK, _NX_CONTROLLER2, _NX_USERDATA = 25, 35, 37, 3
_NX_PACKET_IN2, _ONF_BUNDLE_CONTROL = (_NICIRA, 30), (_ONF, 2300)
# Sizes by type, from the specification.
_ACTION_SIZES = {0: 16} | dict.fromkeys((11, 12, *range(15, 25), 26, 27), 8)
_INSTRUCTION_SIZES = {1: 8, 2: 24, 6: 8}
_BAND_SIZES = {1: 16, 2: 16}
_QUEUE_PROPERTY_SIZES = {1: 16, 2: 16, _EXPERIMENTER: None}
_WITH_ACTIONS, _LISTS_OF_IDS = (3, 4, 5), (0, 1, 4, 5, 6, 7)
# The whole header of each match field that we read, by its first three bytes.
_FIELD_HEADS = {
    (head := _word(field_head(name, masked=masked))[0]) >> 8: head
    for name in FIELDS
    for masked in (False, True)
}

# Checks the bytes of a message from one offset to another.
_Check = Callable[[bytes, int, int], object]


class Malformed(Exception):
    """Its text says what is wrong with a message."""


def check(message: bytes) -> None:
    """Raises `Malformed`. The header's length must be the message's, and HELLO is `hello`'s job."""
    if (known := _MESSAGES.get(message[1])) is None:
        raise Malformed(f"a message of type {message[1]}, which no switch sends")
    name, least, check_body = known
    if len(message) < least:
        raise Malformed(f"a {name} of {len(message)} bytes, which needs {least}")
    if check_body:
        try:
            check_body(message, 8, len(message))
        except Malformed as error:
            raise Malformed(f"a {name} with {error}") from None


def parts(
    what: str,
    data: bytes,
    start: int,
    end: int,
    least: int,
    length_at: int = 2,
    *,
    padded: bool = False,
) -> Iterator[tuple[int, int, int]]:
    """The first 16 bits, the start and the end of each item in a list of items with lengths.

    A `padded` item is followed by up to 7 bytes that its length does not count.
    """
    while start < end:
        if end - start < least:
            raise Malformed(f"{what} that is cut short")
        [length] = _short(data, start + length_at)
        if not least <= length <= end - start:
            raise _wrong(what, length)
        yield _short(data, start)[0], start, start + length
        start += length + -length % 8 if padded else length


def _wrong(what: str, length: int) -> Malformed:
    return Malformed(f"{what} of impossible length {length}")


def _match(data: bytes, start: int, end: int) -> int:
    """Return where its padding ends."""
    [length] = _short(data, start + 2)
    after = start + length + -length % 8
    if length < 4 or after > end:
        raise _wrong("a match", length)
    at, end = start + 4, start + length
    while at < end:
        at = _field(data, at, end)
    return int(after)


def _field(data: bytes, start: int, end: int) -> int:
    if end - start < 4:
        raise Malformed("a match field that is cut short")
    [head] = _word(data, start)
    after: int = start + 4 + (head & 0xFF)
    if after > end or _FIELD_HEADS.get(head >> 8, head) != head:
        raise _wrong("a match field", head & 0xFF)
    return after


def _actions(data: bytes, start: int, end: int, *, nested: bool = False) -> None:
    for kind, at, after in parts("an action", data, start, end, 8):
        length = after - at
        if length % 8 or _ACTION_SIZES.get(kind, length) != length:
            raise _wrong("an action", length)
        if kind == _SET_FIELD:
            _field(data, at + 4, after)
        elif kind == _EXPERIMENTER and _word(data, at + 4)[0] == _NICIRA:
            _nicira_action(data, at, after, nested)


def _nicira_action(data: bytes, start: int, end: int, nested: bool) -> None:
    """The frameworks know Open vSwitch's own actions, and two of those hold lists."""
    if end - start < 16:
        raise _wrong("an action", end - start)
    [kind] = _short(data, start + 8)
    if kind == _NX_CONNTRACK:
        if nested:
            raise Malformed("a conntrack action inside another")
        _actions(data, start + 24, end, nested=True)
    elif kind == _NX_CONTROLLER2:
        for name, at, after in parts("a property", data, start + 16, end, 4, padded=True):
            if after - at == 4 if name == _NX_USERDATA else after - at > 8:
                raise _wrong("a property", after - at)


@lru_cache(maxsize=4096)
def _instructions(data: bytes) -> None:
    """Cached, since each poll of the counters brings the same ones again."""
    for kind, at, after in parts("an instruction", data, 0, len(data), 8):
        if _INSTRUCTION_SIZES.get(kind, after - at) != after - at:
            raise _wrong("an instruction", after - at)
        if kind in _WITH_ACTIONS:
            _actions(data, at + 8, after)


def _rules(data: bytes, start: int, end: int) -> None:
    for _, at, after in parts("a rule", data, start, end, 56, 0):
        instructions = data[_match(data, at + 48, after) : after]
        (_instructions if len(instructions) <= 256 else _instructions.__wrapped__)(instructions)


def _groups(data: bytes, start: int, end: int) -> None:
    for _, group, group_end in parts("a group", data, start, end, 8, 0):
        for _, at, after in parts("a bucket", data, group + 8, group_end, 16, 0):
            _actions(data, at + 16, after)


def _meters(data: bytes, start: int, end: int) -> None:
    for _, meter, meter_end in parts("a meter", data, start, end, 8, 0):
        for kind, at, after in parts("a band", data, meter + 8, meter_end, 16):
            if _BAND_SIZES.get(kind, after - at) != after - at:
                raise _wrong("a band", after - at)


def _counted(what: str, length_at: int, data: bytes, start: int, end: int) -> None:
    """Groups' and meters' counters: 40 bytes, and 16 for each bucket or band."""
    for _, at, after in parts(what, data, start, end, 40, length_at):
        if (after - at - 40) % 16:
            raise _wrong(what, after - at)


def _tables(data: bytes, start: int, end: int) -> None:
    for _, table, table_end in parts("a table", data, start, end, 64, 0):
        for kind, at, after in parts("a property", data, table + 64, table_end, 4, padded=True):
            if kind in _LISTS_OF_IDS:
                list(parts("an id", data, at + 4, after, 4))


def _records(size: int, data: bytes, start: int, end: int) -> None:
    if (end - start) % size:
        raise Malformed("an entry that is cut short")


def _record(size: int, data: bytes, start: int, end: int) -> None:
    if end - start != size:
        raise _wrong("a body", end - start)


def _vendor_body(data: bytes, start: int, end: int) -> None:
    if end - start < 8:
        raise _wrong("a body", end - start)


def _multipart(data: bytes, start: int, end: int) -> None:
    [kind] = _short(data, start)
    if kind not in _MULTIPARTS:
        raise Malformed(f"the unknown type {kind}")
    _MULTIPARTS[kind](data, start + 8, end)


def _queues(data: bytes, start: int, end: int) -> None:
    for _, queue, queue_end in parts("a queue", data, start + 8, end, 16, 8):
        for kind, at, after in parts("a property", data, queue + 16, queue_end, 8):
            if kind not in _QUEUE_PROPERTY_SIZES:  # the frameworks never get past one
                raise Malformed(f"a property of the unknown type {kind}")
            if _QUEUE_PROPERTY_SIZES[kind] not in (None, after - at):
                raise _wrong("a property", after - at)


def _error(data: bytes, start: int, end: int) -> None:
    if _short(data, start)[0] == _EXPERIMENTER and end - start < 8:
        raise _wrong("a body", end - start)


def _vendor_message(data: bytes, start: int, end: int) -> None:
    if (kind := _two_words(data, start)) in (_NX_PACKET_IN2, _ONF_BUNDLE_CONTROL):
        first = start + (8 if kind == _NX_PACKET_IN2 else 16)
        list(parts("a property", data, first, end, 4, padded=True))


_MULTIPARTS: dict[int, _Check] = {
    0: partial(_record, 1056),  # the switch's description
    1: _rules,
    2: partial(_record, 24),  # the sum of rules' counters
    3: partial(_records, 24),  # tables' counters
    4: partial(_records, 112),  # ports' counters
    5: partial(_records, 40),  # queues' counters
    6: partial(_counted, "a group", 0),
    7: _groups,
    8: partial(_record, 40),  # what groups can do
    9: partial(_counted, "a meter", 4),
    10: _meters,
    11: partial(_records, 16),  # what meters can do
    12: _tables,
    13: partial(_records, 64),  # ports
    _EXPERIMENTER: _vendor_body,
}

# By type: a name, the least length, and the check of what follows the header.
_MESSAGES: dict[int, tuple[str, int, _Check | None]] = {
    1: ("report of an error", 12, _error),
    2: ("request for an echo", 8, None),
    3: ("reply to an echo", 8, None),
    4: ("vendor's message", 16, _vendor_message),
    6: ("features reply", 32, None),
    8: ("configuration reply", 12, None),
    10: ("packet-in", 34, lambda data, _, end: _match(data, 24, end - 2)),
    11: ("flow-removed message", 56, lambda data, _, end: _match(data, 48, end)),
    12: ("port status", 80, None),
    19: ("multipart reply", 16, _multipart),
    21: ("barrier reply", 8, None),
    23: ("queue configuration", 16, _queues),
    25: ("role reply", 24, None),
    27: ("reply on asynchronous messages", 32, None),
}
