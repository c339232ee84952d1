"""Let other apps share our switches, so that neither side trips over the other."""

import copy
import time
from itertools import count
from typing import Any

from controller_apps._core.context import log
from controller_apps._core.messages import MAX_XID
from controller_apps._core.timing import RateLimit
from controller_apps._openflow.framework import app_manager, hub, ofp_event
from controller_apps._openflow.wire import COOKIE, COOKIE_MASK

# Between the xids of our writes and those of our reads.
THEIR_XIDS = range(MAX_XID + 1, 0xC0000000)
_LEARNED_PRIORITY = 1
_MAX_WAITING_EVENTS = 4096


def keep_xids_apart(datapath: Any) -> None:
    """The framework would number other apps' requests from a random start."""
    numbers = count()

    def set_xid(message: Any) -> int:
        xid = THEIR_XIDS[next(numbers) % len(THEIR_XIDS)]
        message.set_xid(xid)
        return xid

    datapath.set_xid = set_xid


def share_switches(ours: str) -> None:
    """Stand between the switches' messages and every app but the one called `ours`."""
    source = app_manager.lookup_service_brick("ofp_event")
    send = source.send_event
    others = {name for names in source.observers.values() for name in names} - {ours, source.name}
    feeds = {name: Feed(source, app_manager.lookup_service_brick(name)) for name in others}

    def send_event(name: str, event: Any, state: Any = None) -> None:
        if name in feeds:
            feeds[name].put(event, state)
        else:
            send(name, event, state)

    source.send_event = send_event


class Feed:
    """One app's events. The framework stops reading a switch while any app's queue is full.

    Ryu's `simple_monitor_13` is also a learning switch, whose floods would circle any loop. Such
    an app is known by `mac_to_port`, which Ryu's examples and their copies all have.
    """

    def __init__(self, source: Any, app: Any) -> None:
        self._name = app.name
        self._send = source.send_event
        self._waiting = hub.Queue()
        self._complaints: RateLimit[None] = RateLimit(per_second=1 / 60, burst=1)
        takes_packets = app.name in source.observers.get(ofp_event.EventOFPPacketIn, ())
        self._learns = takes_packets and hasattr(app, "mac_to_port")
        if self._learns:
            source.unregister_observer(ofp_event.EventOFPPacketIn, app.name)
            log.info("%s is a learning switch; it gets no packet-ins, since we forward", app.name)
        hub.spawn(self._run)

    def put(self, event: Any, state: Any) -> None:
        if self._waiting.qsize() >= _MAX_WAITING_EVENTS:
            hub.sleep(0)  # it may only have lacked a turn
        if self._waiting.qsize() < _MAX_WAITING_EVENTS:
            self._waiting.put((event, state))
        elif self._complaints.allow(None, time.monotonic()):
            log.warning(
                "the app %s does not keep up with the switches, and misses events", self._name
            )

    def _run(self) -> None:
        while True:
            event, state = self._waiting.get()
            if self._learns and isinstance(event, ofp_event.EventOFPFlowStatsReply):
                event = _without_our_misses(event)
            self._send(self._name, event, state)


def _without_our_misses(event: Any) -> Any:
    """A learning switch takes every rule of their priority for its own, and fails on ours."""
    reply = copy.copy(event.msg)
    reply.body = [
        rule
        for rule in reply.body
        if rule.priority != _LEARNED_PRIORITY or rule.cookie & COOKIE_MASK != COOKIE
    ]
    return ofp_event.EventOFPFlowStatsReply(reply)
