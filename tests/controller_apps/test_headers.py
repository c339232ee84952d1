"""The controller reads a packet as the simulated switch does, and so as Open vSwitch does."""

from ipaddress import ip_network
from struct import pack

import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller_apps._core.headers import Headers, read_headers
from simulation._packets import ARP, IPV4, IPV6, frame, ip_frame, read_fields, tagged

A, B = "02:00:00:00:00:01", "02:00:00:00:00:02"
HOP_BY_HOP, ROUTING, FRAGMENT, AUTHENTICATION, OPTIONS = 0, 43, 44, 51, 60


def v4(source="10.0.0.1", target="10.0.0.2", **fields):
    return ip_frame(A, B, source, target, b"data", **fields)


def v6(source="fd00::1", target="fd00::2", **fields):
    return ip_frame(A, B, source, target, b"data", **fields)


def patched(data, position, new):
    return data[:position] + new + data[position + len(new) :]


def extended(data, kind, body):
    """Put an extension first. `body` is all of it but its first byte."""
    length = pack("!HB", len(data) - 54 + 1 + len(body), kind)
    return patched(data[:54], 18, length) + data[20:21] + body + data[54:]


def fragment(data, offset_and_flag):
    return extended(data, FRAGMENT, pack("!xHI", offset_and_flag, 1))


def cut_to(data, length):
    """Leave `length` bytes after the IP header, and say so in it."""
    if data[12:14] == b"\x08\0":
        return patched(data, 16, pack("!H", 20 + length))[: 34 + length]
    return patched(data, 18, pack("!H", length))[: 54 + length]


TELNET = {"protocol": "udp", "source_port": 1000, "target_port": 23, "dscp": 46}
UDP4, UDP6 = v4(**TELNET), v6(**TELNET)
TCP4, SCTP4 = (v4(**TELNET | {"protocol": name}) for name in ("tcp", "sctp"))
# Each with the protocol and the target port that a switch reads.
ODD_PACKETS = {
    "options": (patched(UDP4[:34], 14, b"\x46\xb8\0\x24") + b"\1" * 4 + UDP4[34:], 17, 23),
    "padding": (UDP4 + bytes(30), 17, 23),
    "do not fragment": (patched(UDP4, 20, b"\x40\0"), 17, 23),
    "first fragment": (patched(UDP4, 20, b"\x20\0"), 17, 0),
    "later fragment": (patched(UDP4, 20, b"\0\5"), 17, 0),
    "short of its length": (UDP4[:-1], 0, None),
    "short of its header": (UDP4[:30], 0, None),
    "header length 16": (patched(UDP4, 14, b"\x44"), 0, None),
    "wrong version": (patched(UDP4, 14, b"\x55"), 17, 23),
    "short udp": (cut_to(UDP4, 7), 17, 0),
    "udp in the padding": (cut_to(UDP4, 0) + UDP4[34:], 17, 0),
    "short tcp": (cut_to(TCP4, 19), 6, 0),
    "tcp offset 0": (patched(TCP4, 46, b"\0"), 6, 0),
    "tcp offset beyond": (patched(TCP4, 46, b"\xf0"), 6, 0),
    "short sctp": (cut_to(SCTP4, 11), 132, 0),
    "snap": (UDP4[:12] + b"\0\x28\xaa\xaa\x03\0\0\0" + UDP4[12:], 17, 23),
    "priority tag": (tagged(UDP4, 0xA000), 17, 23),
    "service tag": (tagged(UDP4, 7, 0x88A8), 17, 23),
    "two tags": (tagged(tagged(UDP4, 8), 7), None, None),
    "hop by hop": (extended(UDP6, HOP_BY_HOP, bytes(7)), 17, 23),
    "routing": (extended(extended(UDP6, OPTIONS, bytes(7)), ROUTING, b"\1" + bytes(14)), 17, 23),
    "authentication": (extended(UDP6, AUTHENTICATION, b"\2" + bytes(14)), 17, 23),
    "only fragment": (fragment(UDP6, 0), 17, 23),
    "first of 6": (fragment(UDP6, 1), 17, 0),
    "first with options": (fragment(extended(UDP6, OPTIONS, bytes(7)), 1), 17, 0),
    "later of 6": (fragment(UDP6, 8), FRAGMENT, None),
    "short extension": (cut_to(extended(UDP6, OPTIONS, bytes(7)), 7), 0, None),
    "long extension": (extended(UDP6, OPTIONS, b"\x09" + bytes(6)), 0, None),
    "6 short of its length": (UDP6[:-1], 0, None),
    "6 short of its header": (UDP6[:50], 0, None),
    "6 with short udp": (cut_to(UDP6, 7) + bytes(9), 17, 0),
}


def test_every_field():
    addresses = ip_network("10.0.0.1"), ip_network("10.0.0.2")
    assert read_headers(tagged(UDP4, 7)) == Headers(4, 17, *addresses, 1000, 23, 7, 46)
    addresses = ip_network("fd00::1"), ip_network("fd00::2")
    assert read_headers(v6(protocol="icmp")) == Headers(6, 58, *addresses, dscp=0)
    assert read_headers(tagged(frame(A, B, ARP, bytes(28)), 0)) == Headers(vlan=0)


@pytest.mark.parametrize(("data", "protocol", "port"), ODD_PACKETS.values(), ids=ODD_PACKETS)
def test_odd_packets(data, protocol, port):
    headers = read_headers(data)
    assert (headers.protocol, headers.target_port) == (protocol, port)


@given(
    st.sampled_from([data for data, *_ in ODD_PACKETS.values()]),
    st.lists(st.tuples(st.integers(12, 70), st.binary(min_size=1, max_size=1)), max_size=2),
    st.none() | st.integers(0, 90),
)
def test_any_damage_is_read_as_the_switch_reads_it(data, changes, length):
    for position, byte in changes:
        data = patched(data, position, byte)
    ours, theirs = read_headers(data[:length]), read_fields(data[:length])
    assert (ours.version, ours.vlan) == ({IPV4: 4, IPV6: 6}.get(theirs.ethertype), theirs.vlan)
    for name in theirs._fields[2:]:
        value = getattr(ours, name) or 0
        assert int(getattr(value, "network_address", value)) == getattr(theirs, name), name
