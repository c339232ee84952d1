"""The check of a message's lengths, against the parsers of both frameworks."""

import contextlib
import gc
import signal
from importlib import import_module
from random import Random
from struct import pack
from types import SimpleNamespace

import pytest

from controller_apps._openflow import quick
from controller_apps._openflow.framing import Malformed, check
from controller_apps._openflow.hello import offered
from tests.controller_apps import switch_messages as sm

# Of the processor's time. It only tells a loop without end from a parse of under a millisecond.
_ENDLESS_S = 2


class Endless(BaseException):
    pass


@pytest.fixture(params=["ryu", "os_ken"])
def parse(request):
    parser = import_module(f"{request.param}.ofproto.ofproto_v1_3_parser")
    switch = SimpleNamespace(id=1, ofproto=parser.ofproto, ofproto_parser=parser)

    def interrupt(*_):
        raise Endless

    def parse(data, limit_s=_ENDLESS_S):
        gc.disable()  # or the interruption may land in a collector's callback, or in pytest's hook
        signal.setitimer(signal.ITIMER_VIRTUAL, limit_s, limit_s)  # one may be swallowed
        try:
            return parser.msg_parser(switch, 4, data[1], len(data), 0, bytearray(data))
        finally:
            signal.setitimer(signal.ITIMER_VIRTUAL, 0)
            gc.enable()

    before = signal.signal(signal.SIGVTALRM, interrupt)
    yield parse
    signal.signal(signal.SIGVTALRM, before)


def passes(data):
    try:
        check(data)
    except Malformed:
        return False
    return True


def test_legal_messages_pass_and_parse(parse):
    for name, data in sm.LEGAL.items():
        assert passes(data), name
        assert name == "bundle" or parse(data), name  # Ryu fails on any property of a bundle


def variants():
    """Each 16 bits of each message as a small length, and then changes at random."""
    random = Random(1)
    for data in sm.LEGAL.values():
        for offset in range(8, min(len(data) - 1, 400), 2):
            yield from {sm.with_short(data, offset, value) for value in (0, 4, 24)} - {data}
        yield from (sm.spoilt(data, random) for _ in range(min(4 * len(data), 1000)))


def test_nothing_that_passes_hangs_a_parser(parse):
    """A parser may still raise, on a type or a value that it does not know."""
    outcomes = {True: 0, False: 0}
    for data in variants():
        outcomes[is_sound := passes(data)] += 1
        if is_sound:
            quick.decode(1, data[1], 0, data)
            try:
                with contextlib.suppress(Exception):
                    parse(data)
            except Endless:
                pytest.fail(f"the parser hangs on {data.hex()}")
    assert min(outcomes.values()) > 2000


def _rule_with(*actions):
    return sm.multipart(1, sm.rule(sm.MATCH, sm.apply(*actions)))


_EMPTY_ACTION = pack("!HH", 25, 0) + sm.field(5, bytes(2)) + bytes(6)
_TABLE_WITH_EMPTY_ID = sm.sized(bytes(62) + sm.item(0, pack("!HH", 1, 0)))
HANGS = {
    "a rule": sm.with_short(sm.LEGAL["rules"], 16, 0),
    "an instruction": sm.multipart(1, sm.rule(sm.MATCH, pack("!HH4x", 4, 0))),
    "an action": _rule_with(_EMPTY_ACTION),
    "an action that hides one": _rule_with(sm.item(22, bytes(4) + _EMPTY_ACTION)),
    "an action in a vendor's": _rule_with(sm.nicira(35, bytes(14) + _EMPTY_ACTION)),
    "a property in a vendor's action": _rule_with(sm.nicira(37, bytes(6) + pack("!HH4x", 3, 0))),
    "a group": sm.with_short(sm.LEGAL["groups"], 16, 0),
    "a bucket": sm.with_short(sm.LEGAL["groups"], 24, 0),
    "a group with counters": sm.with_short(sm.LEGAL["group counters"], 16, 0),
    "a meter": sm.with_short(sm.LEGAL["meters"], 16, 0),
    "a meter with counters": sm.with_short(sm.LEGAL["meter counters"], 20, 0),
    "a table": sm.with_short(sm.LEGAL["tables"], 16, 0),
    "an id": sm.multipart(12, _TABLE_WITH_EMPTY_ID),
    "a queue": sm.with_short(sm.LEGAL["queues"], 24, 0),
    "a property of a queue": sm.with_short(sm.LEGAL["queues"], 32, 9),
}


@pytest.mark.parametrize("what", HANGS)
def test_what_hangs_a_parser_is_refused_by_name(parse, what):
    with pytest.raises((Endless, AttributeError)):  # Ryu crashes on one that hangs os-ken
        parse(HANGS[what], limit_s=0.02)
    with pytest.raises(Malformed, match=" with " + " ".join(what.split()[:2])):
        check(HANGS[what])


def test_hellos():
    unknown = sm.padded(sm.item(9, b"?"))
    assert offered(sm.hello()) is None
    assert offered(sm.hello(0b10010, 1)) == {1, 4, 32}
    assert offered(sm.message(0, unknown + sm.hello(0b10000)[8:] + unknown)) == {4}
    assert offered(sm.message(0, sm.item(1, pack("!II", 0b10000, 0)))) == {4}  # no last padding
    assert offered(sm.message(0, bytes(8), version=1)) is None
    with pytest.raises(Malformed, match="a HELLO with an element of impossible length 0"):
        offered(sm.message(0, bytes(8)))
    random = Random(1)
    for _ in range(2000):
        with contextlib.suppress(Malformed):
            offered(sm.spoilt(sm.message(0, unknown + sm.hello(16, 0)[8:]), random))
