"""Our own reader of common messages against os-ken's."""

from struct import pack

from hypothesis import given
from hypothesis import strategies as st
from os_ken.ofproto import ofproto_v1_3_parser as parser

from controller_apps._core.messages import Counters, Match, PacketIn, Port
from controller_apps._openflow import quick as _quick
from controller_apps._openflow.matches import encode_match, read_match
from tests.controller_apps.test_wire import SWITCH, matches

macs = st.binary(min_size=6, max_size=6).map(lambda mac: mac.hex(":"))
numbers = st.integers(0, 0xFFFF)
OURS = {
    "in_port": numbers,
    "eth_src": macs,
    "eth_dst": macs,
    "eth_type": numbers.filter(lambda n: n not in (0x0800, 0x86DD)),
}


def serialised(fields):
    parser.OFPMatch(**fields).serialize(data := bytearray(), 0)
    return bytes(data)


def both(kind, body):
    message = pack("!BBHI", 4, kind, 8 + len(body), 0) + body
    theirs = parser.msg_parser(SWITCH, 4, kind, len(message), 0, message)
    return _quick.decode(7, kind, 0, bytearray(message)), theirs


@given(
    st.fixed_dictionaries({"in_port": numbers}, optional={"metadata": numbers, "eth_src": macs}),
    st.binary(max_size=80),
)
def test_packet_ins(fields, frame):
    head = pack("!IHBBQ", 0xFFFFFFFF, len(frame), 0, 0, 0)
    ours, theirs = both(_quick.PACKET_IN, head + serialised(fields) + bytes(2) + frame)
    assert ours == PacketIn(Port(7, theirs.match["in_port"]), theirs.data)


def counters(*entries):
    matches = ((serialised(fields), count) for fields, count in entries)
    body = b"".join(pack("!H38xQ", 48 + len(match), count) + match for match, count in matches)
    return both(_quick.MULTIPART_REPLY, pack("!HH4x", 1, 0) + body)


@given(st.lists(st.tuples(st.fixed_dictionaries({}, optional=OURS), st.integers(0, 2**63))))
def test_counters(entries):
    ours, theirs = counters(*entries)
    counts = tuple((Match(**dict(x.match.items())), x.byte_count) for x in theirs.body)
    assert ours == Counters(7, counts)


@given(matches())
def test_counters_of_any_match_that_we_write(match):
    data = encode_match(match)
    body = pack("!HH4xH38xQ", 1, 0, 48 + len(data), 5) + data
    ours, theirs = both(_quick.MULTIPART_REPLY, body)
    assert ours == Counters(7, ((match, 5),))
    assert read_match(theirs.body[0].match) == match


def test_a_match_that_we_never_write_is_left_to_the_framework():
    assert counters(({"vlan_vid": 5}, 1))[0] is None


@given(st.sampled_from([_quick.PACKET_IN, _quick.MULTIPART_REPLY]), st.binary(max_size=120))
def test_noise_raises_nothing(kind, noise):
    event = _quick.decode(7, kind, 0, bytes(8) + b"\0\1" + noise)
    assert event is None or isinstance(event, PacketIn | Counters)
