"""The controller: `ryu-manager controller_apps.fabric`.

It needs no configuration. Settings come from the YAML file that SIGNALBOX_CONFIG names.
"""

import os
import secrets
import time
from collections import defaultdict
from pathlib import Path
from typing import Any, ClassVar

from controller_apps._api.live import Live
from controller_apps._api.server import serve
from controller_apps._core.messages import Commit, Disconnect, Event, Solve, SwitchDown, SwitchUp
from controller_apps._etcd import Etcd
from controller_apps._files import Files
from controller_apps._openflow import events as _events
from controller_apps._openflow import quick as _quick
from controller_apps._openflow import wire as _wire
from controller_apps._openflow.channel import Channel
from controller_apps._openflow.framework import (
    NAME,
    App,
    EventBase,
    app_manager,
    handler,
    hub,
    load,
    ofp_event,
    ofproto,
)
from controller_apps._routing.dispatch import solves_apart
from controller_apps._solver_process import SolverProcess
from netmodel.shared import Settings, read_settings

__all__ = ["Fabric"]

_TICK_S = 0.01
_MAX_EVENTS_PER_STEP = 2048
_MESSAGES = [
    ofp_event.EventOFPPacketIn,
    ofp_event.EventOFPBarrierReply,
    ofp_event.EventOFPPortStatus,
    ofp_event.EventOFPFlowRemoved,
    ofp_event.EventOFPErrorMsg,
    ofp_event.EventOFPFlowStatsReply,
    ofp_event.EventOFPGroupDescStatsReply,
    ofp_event.EventOFPMeterConfigStatsReply,
    ofp_event.EventOFPRoleReply,
]


class _Tick(EventBase):  # type: ignore[misc]
    """A step takes in all that has been heard, so a backlog is never mistaken for silence."""


class Fabric(App):  # type: ignore[misc]
    """Carries messages between the switches and the logic."""

    OFP_VERSIONS: ClassVar = [ofproto.OFP_VERSION]

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        path = os.environ.get("SIGNALBOX_CONFIG")
        settings = read_settings(Path(path)) if path else Settings()
        self._files = Files(settings)
        self._logic = self._files.start(secrets.token_bytes(32))
        self._etcd = Etcd(settings.cluster, self._post) if settings.cluster else None
        self._channels: dict[int, Channel] = {}
        self._heard: list[tuple[Any, Event]] = []  # each with the connection that it came by
        self._awake = False
        self._solver = (
            SolverProcess(settings.method, self._post) if solves_apart(settings) else None
        )
        if settings.http.enabled:
            serve(Live(self._logic, settings, NAME, self._files.state))

    def start(self) -> None:
        super().start()
        self.register_handler(_Tick, self._on_tick)
        self._take_shortcuts()
        hub.spawn(self._tick)
        if self._etcd:
            self._etcd.start()

    def close(self) -> None:
        if self._etcd:
            self._etcd.leave()

    def _take_shortcuts(self) -> None:
        """Spare the framework the messages that no other app wants, and that `_quick` can read."""
        observers = app_manager.lookup_service_brick("ofp_event").observers
        kinds = {
            _quick.PACKET_IN: ofp_event.EventOFPPacketIn,
            _quick.BARRIER_REPLY: ofp_event.EventOFPBarrierReply,
            _quick.MULTIPART_REPLY: ofp_event.EventOFPFlowStatsReply,
        }
        parse = load("ofproto.ofproto_v1_3_parser").msg_parser

        def shortcut(datapath: Any, version: int, kind: int, size: int, xid: int, data: Any) -> Any:
            ours_alone = kind in kinds and len(observers[kinds[kind]]) == 1
            if ours_alone and (event := _quick.decode(datapath.id, kind, xid, data)):
                self._hear(datapath, event)
                return None
            return parse(datapath, version, kind, size, xid, data)

        load("ofproto.ofproto_parser").register_msg_parser(ofproto.OFP_VERSION)(shortcut)

    def _send_event(self, event: Any, state: Any) -> None:
        """Messages skip the app's queue. It holds 128, too few for a step that solves a batch."""
        if type(event) in _MESSAGES:
            if decoded := _events.decode(event.msg):
                self._hear(event.msg.datapath, decoded)
        elif isinstance(event, ofp_event.EventOFPStateChange):
            self._on_connection(event)
        else:
            super()._send_event(event, state)

    @handler.set_ev_cls(  # type: ignore[untyped-decorator]
        ofp_event.EventOFPStateChange, [handler.MAIN_DISPATCHER, handler.DEAD_DISPATCHER]
    )
    def _on_connection(self, event: Any) -> None:
        datapath, up = event.datapath, event.state == handler.MAIN_DISPATCHER
        self._hear(datapath, _events.switch_up(datapath) if up else SwitchDown(datapath.id))

    @handler.set_ev_cls(_MESSAGES, handler.MAIN_DISPATCHER)  # type: ignore[untyped-decorator]
    def _subscribe(self, event: Any) -> None:
        """Never called: `_send_event` takes these first."""

    def _hear(self, datapath: Any, event: Event) -> None:
        """On a switch's own green thread, which stops reading while too much waits."""
        self._heard.append((datapath, event))
        self._wake()
        while len(self._heard) >= _MAX_EVENTS_PER_STEP:
            hub.sleep(0)

    def _post(self, event: Event) -> None:
        self._heard.append((None, event))
        self._wake()

    def _wake(self) -> None:
        if not self._awake:
            self._awake = True
            self._send_event(_Tick(), None)

    def _tick(self) -> None:
        while self.is_active:
            self._wake()
            hub.sleep(_TICK_S)

    def _on_tick(self, _: object) -> None:
        heard, self._heard, self._awake = self._heard, [], False
        self._files.advance(self._logic)
        events: list[Event] = []
        for datapath, event in heard:
            if isinstance(event, SwitchUp):
                self._drop(event.switch)  # a switch can reconnect before we notice that it left
                self._step(events)  # what was meant for the old connection must not reach the new
                self._channels[event.switch], events = Channel(datapath), []
            if datapath is None or self._is_current(datapath):
                events.append(event)
                if isinstance(event, SwitchDown):
                    self._drop(event.switch)
        self._step(events)

    def _is_current(self, datapath: Any) -> bool:
        channel = self._channels.get(datapath.id)
        return channel is not None and channel.datapath is datapath

    def _drop(self, switch: int) -> None:
        if channel := self._channels.pop(switch, None):
            channel.close()

    def _step(self, events: list[Event]) -> None:
        outgoing: defaultdict[Channel, list[bytes]] = defaultdict(list)
        for command in self._logic.step(events, time.monotonic()):
            if isinstance(command, Disconnect):
                self._drop(command.switch)
            elif isinstance(command, Solve):
                assert self._solver
                self._solver.submit(command)
            elif isinstance(command, Commit):
                assert self._etcd
                self._etcd.commit(command)
            elif channel := self._channels.get(command.switch):
                outgoing[channel].append(_wire.encode(command))
        for channel, messages in outgoing.items():
            channel.send(b"".join(messages))
