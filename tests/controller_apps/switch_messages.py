"""Legal OpenFlow 1.3 messages of every kind that a switch sends, and ways to spoil them."""

from struct import pack, pack_into


def message(kind, body=b"", xid=0, version=4):
    return pack("!BBHI", version, kind, 8 + len(body), xid) + body


def item(kind, body=b""):
    return pack("!HH", kind, 4 + len(body)) + body


def padded(data):
    return data + bytes(-len(data) % 8)


def sized(body, before=b""):
    """With its length after the bytes `before`."""
    return before + pack("!H", len(before) + 2 + len(body)) + body


def hello(*words, version=4):
    bitmap = padded(item(1, pack(f"!{len(words)}I", *words))) if words else b""
    return message(0, bitmap, version=version)


def features(dpid, xid=0, auxiliary=0):
    return message(6, pack("!QIBB2xII", dpid, 0, 254, auxiliary, 0, 0), xid)


def port(number):
    return pack("!I4x6s2x16s8I", number, bytes([6, 0, 0, 0, 0, number]), b"port", *[0] * 8)


def multipart(kind, body=b"", xid=0):
    return message(19, pack("!HH4x", kind, 0) + body, xid)


def field(number, value, masked=False, family=0x8000):
    return pack("!HBB", family, number << 1 | masked, len(value)) + value


def match(*fields):
    return padded(item(1, b"".join(fields)))


def packet_in(frame, in_port=1, cookie=0, more=b""):
    head = pack("!IHBBQ", 0xFFFFFFFF, len(frame), 1, 0, cookie)
    return message(10, head + match(field(0, pack("!I", in_port)), more) + bytes(2) + frame)


def rule(fields, *instructions):
    return sized(bytes(46) + fields + b"".join(instructions))


def apply(*actions):
    return item(4, bytes(4) + b"".join(actions))


def nicira(kind, body):
    return item(0xFFFF, pack("!IH", 0x2320, kind) + body)


OUTPUT = item(0, pack("!IH6x", 2, 0))
MATCH = match(field(0, bytes(4)), field(3, bytes(6)), field(4, bytes(6)))
WIDE_MATCH = match(
    field(5, b"\x08\0"),
    field(11, bytes(8), masked=True),
    field(0, bytes(4), family=1),
    field(42, pack("!IH", 0x4F4E4600, 2), family=0xFFFF),
)
ACTIONS = (
    item(25, field(3, bytes(6)) + bytes(2)),
    item(17, pack("!H2x", 0x8100)),
    item(22, bytes(4)),
    item(0xFFFF, pack("!I8x", 7)),
    OUTPUT,
)
_PROPERTIES = item(0, bytes(2)), item(3, b"some data"), item(4)
VENDOR_ACTIONS = (
    nicira(35, bytes(14) + ACTIONS[0] + nicira(36, bytes(6))),
    nicira(37, bytes(6) + b"".join(map(padded, _PROPERTIES))),
    nicira(16, bytes(22) + pack("!HHIH6x", 0x2010, 5, 0x00000602, 0)),
    nicira(14, bytes(6)),
)
_INSTRUCTIONS = item(6, bytes(4)), apply(*ACTIONS), item(2, bytes(20)), item(1, bytes(4))
_BUCKET = sized(bytes(14) + b"".join(ACTIONS))
_TABLE = (
    item(0, item(1) + item(4)),
    item(2, b"\1\2\3"),
    item(6, item(0) + item(25) + item(22)),
    item(8, pack("!II", 0x80000004, 0x80000606)),
    item(0xFFFE, bytes(12)),
)
_QUEUE = sized(bytes(6) + item(1, bytes(12)) + item(0xFFFF, bytes(20)), bytes(8))

LEGAL = {
    "error": message(1, pack("!HH", 5, 1) + bytes(64)),
    "vendor's error": message(1, pack("!HHI", 0xFFFF, 1, 7)),
    "echo request": message(2, b"ping"),
    "echo reply": message(3),
    "vendor's message": message(4, pack("!II", 7, 7) + b"data"),
    "bundle": message(4, pack("!II8x", 0x4F4E4600, 2300) + item(0xFFFF, bytes(12))),
    "vendor's packet-in": message(4, pack("!II", 0x2320, 30) + padded(item(0, bytes(14)))),
    "features": features(1),
    "configuration": message(8, bytes(4)),
    "packet-in": packet_in(bytes(60)),
    "packet-in with metadata": packet_in(bytes(14), more=field(2, bytes(8))),
    "flow removed": message(11, bytes(40) + WIDE_MATCH),
    "port status": message(12, bytes(8) + port(1)),
    "description": multipart(0, bytes(1056)),
    "no rules": multipart(1),
    "rules": multipart(1, rule(MATCH, *_INSTRUCTIONS) + rule(match()) + rule(WIDE_MATCH)),
    "vendor's rules": multipart(1, rule(MATCH, apply(*VENDOR_ACTIONS))),
    "sums": multipart(2, bytes(24)),
    "table counters": multipart(3, bytes(48)),
    "port counters": multipart(4, bytes(224)),
    "queue counters": multipart(5, bytes(80)),
    "group counters": multipart(6, sized(bytes(38 + 32)) * 2),
    "groups": multipart(7, sized(bytes(6) + _BUCKET * 2) + sized(bytes(6))),
    "group features": multipart(8, bytes(40)),
    "meter counters": multipart(9, sized(bytes(34 + 16), bytes(4)) * 2),
    "meters": multipart(10, sized(bytes(6) + item(1, bytes(12)) + item(2, bytes(12))) * 2),
    "meter features": multipart(11, bytes(16)),
    "tables": multipart(12, sized(bytes(62) + b"".join(map(padded, _TABLE))) * 2),
    "ports": multipart(13, port(1) + port(2)),
    "vendor's statistics": multipart(0xFFFF, bytes(16)),
    "barrier": message(21),
    "queues": message(23, bytes(8) + _QUEUE * 2),
    "role": message(25, bytes(16)),
    "asynchronous": message(27, bytes(24)),
}
_TELLING = (0, 1, 2, 3, 4, 5, 7, 8, 12, 16, 24, 25, 32, 35, 37, 56, 64, 0x8000, 0xFFFF)


def with_short(data, offset, value):
    pack_into("!H", changed := bytearray(data), offset, value)
    return bytes(changed)


def spoilt(data, random):
    """With a few changes behind the header, which stays true."""
    data = bytearray(data)
    for _ in range(random.choice((1, 1, 2, 3))):
        if len(data) < 10:
            break
        at, how = random.randrange(8, len(data) - 1, 2), random.random()
        if how < 0.5:
            pack_into("!H", data, at, random.choice(_TELLING))
        elif how < 0.7:
            data[at + 1] = (data[at + 1] + random.choice((-16, -8, -4, -1, 1, 4, 8, 16))) % 256
        elif how < 0.8:
            data[at + random.randrange(2)] = random.randrange(256)
        elif how < 0.9:
            del data[at : at + random.choice((1, 4, 8, 16, 9999))]
        else:
            data[at:at] = bytes(random.choice((1, 4, 8, 16)))
    return with_short(data, 2, len(data))
