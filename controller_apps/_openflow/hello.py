"""Agree on OpenFlow 1.3. The frameworks never see a switch's own HELLO, which they may misread."""

from collections.abc import Collection

from controller_apps._openflow.framing import HEADER, VERSION, Malformed, parts

HELLO, ERROR = 0, 1
PLAIN_HELLO = HEADER.pack(VERSION, HELLO, HEADER.size, 0)

_VERSION_BITMAP = 1
_LATEST = 6
_NAMED = 6


def offered(hello: bytes) -> set[int] | None:
    """The versions in its bitmap, or None if it has none. Raises `Malformed`."""
    if hello[0] < VERSION:
        return None  # a body had no meaning then, and must be ignored
    versions = set()
    try:
        for kind, start, end in parts("an element", hello, 8, len(hello), 4, padded=True):
            if kind == _VERSION_BITMAP:
                # A version is one byte, so eight words hold them all.
                for word, at in enumerate(range(start + 4, min(end - 3, start + 36), 4)):
                    bits = int.from_bytes(hello[at : at + 4], "big")
                    versions |= {32 * word + bit for bit in range(32) if bits >> bit & 1}
    except Malformed as error:
        raise Malformed(f"a HELLO with {error}") from None
    return versions or None


def is_failure(message: bytes) -> bool:
    """Whether a switch says that it cannot use our version. That looks alike in all of them."""
    return message[1] == ERROR and message[8:12] == bytes(4)


def failure(hello: bytes) -> bytes:
    """Our answer to a HELLO without 1.3, in a version that its sender can read."""
    body = bytes(4) + b"this controller speaks only OpenFlow 1.3"
    version, _, _, xid = HEADER.unpack_from(hello)
    return HEADER.pack(min(version, VERSION), ERROR, HEADER.size + len(body), xid) + body


def mismatch(versions: Collection[int]) -> str:
    names = [f"1.{x - 1}" if 1 <= x <= _LATEST else f"{x:#04x}" for x in sorted(versions)[:_NAMED]]
    return (
        f"it speaks OpenFlow {' and '.join(names)}, and this controller only 1.3; "
        "enable 1.3 on the switch"
    )
