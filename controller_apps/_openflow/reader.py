"""Parse each checked message once, and say whom it is for: us, the other apps, or both."""

from collections.abc import Callable
from typing import Any
from weakref import WeakSet

from controller_apps._core.context import log
from controller_apps._core.frames import PROBE_ETHERTYPE
from controller_apps._core.messages import Event, PacketIn
from controller_apps._openflow import events, quick
from controller_apps._openflow.admission import Complaints
from controller_apps._openflow.framework import NAME, app_manager, handler, load, ofp_event, ofproto
from controller_apps._openflow.other_apps import THEIR_XIDS
from controller_apps._openflow.wire import COOKIE, READ_XIDS

_OUR_COOKIE = COOKIE.to_bytes(8, "big")[:4]
_NO_COOKIE = b"\xff" * 8
_PROBE = PROBE_ETHERTYPE.to_bytes(2, "big")
_ANSWERS = {
    ofproto.OFPT_ERROR,
    ofproto.OFPT_MULTIPART_REPLY,
    ofproto.OFPT_BARRIER_REPLY,
    ofproto.OFPT_ROLE_REPLY,
}


class Reader:
    """`hear` gets our events directly. An app's queue holds 128, too few for a step's batch.

    Other apps get all but our probes and the statistics that we asked for. We get all but the
    answers to their requests and the packets that their rules send.
    """

    def __init__(self, hear: Callable[[Any, Event], None]) -> None:
        self._hear = hear
        self._parse = load("ofproto.ofproto_v1_3_parser").msg_parser
        self._observers = app_manager.lookup_service_brick("ofp_event").observers
        self._tell_cookies: WeakSet[Any] = WeakSet()
        self._complaints = Complaints()

    def install(self) -> None:
        load("ofproto.ofproto_parser").register_msg_parser(ofproto.OFP_VERSION)(self._read)

    def _read(self, datapath: Any, version: int, kind: int, size: int, xid: int, data: Any) -> Any:
        """Return the message if the framework should pass it on."""
        is_ours = self._is_ours(datapath, kind, xid, data)
        event = quick.decode(datapath.id, kind, xid, data) if is_ours else None
        is_theirs = not is_ours or self._is_theirs(kind, xid, event)
        message = None
        if event is None or is_theirs:
            try:
                message = self._parse(datapath, version, kind, size, xid, data)
                event = event or (events.decode(message) if is_ours else None)
            except Exception as error:
                self._complain(datapath, kind, error)
        if event:
            self._hear(datapath, event)
        return message if is_theirs else None

    def _is_ours(self, datapath: Any, kind: int, xid: int, data: Any) -> bool:
        if datapath.state != handler.MAIN_DISPATCHER:
            return False
        if kind != ofproto.OFPT_PACKET_IN:
            return kind not in _ANSWERS or xid not in THEIR_XIDS
        if data[16:20] == _OUR_COOKIE:
            if datapath not in self._tell_cookies:
                self._tell_cookies.add(datapath)
            return True
        # Not every switch says which rule has sent a packet.
        is_told = datapath in self._tell_cookies and data[16:24] != _NO_COOKIE
        if not is_told or data[14] != ofproto.OFPR_ACTION:
            return True
        return _is_probe(quick.decode(datapath.id, kind, xid, data))

    def _is_theirs(self, kind: int, xid: int, event: Event | None) -> bool:
        if kind == ofproto.OFPT_PACKET_IN:
            return bool(self._observers.get(ofp_event.EventOFPPacketIn)) and not _is_probe(event)
        if kind == ofproto.OFPT_BARRIER_REPLY:
            return bool(self._observers.get(ofp_event.EventOFPBarrierReply))
        return kind != ofproto.OFPT_MULTIPART_REPLY or xid not in READ_XIDS

    def _complain(self, datapath: Any, kind: int, error: Exception) -> None:
        """Its framing is sound, so it may well be legal: a vendor's instruction, for example."""
        if self._complaints.is_news((datapath.socket.host, datapath.id, kind)):
            log.warning(
                "ignored a message of type %d from the switch at %s, which %s cannot read: %.200r",
                *(kind, datapath.socket.address, NAME, error),
            )


def _is_probe(event: Event | None) -> bool:
    return isinstance(event, PacketIn) and event.frame[12:14] == _PROBE
