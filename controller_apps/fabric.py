"""The controller: `ryu-manager controller_apps.fabric`.

It needs no configuration. Settings come from the YAML file that SIGNALBOX_CONFIG names.
"""

import os
import secrets
import time
from collections import defaultdict
from pathlib import Path
from typing import Any, ClassVar

from controller_apps import _events, _wire
from controller_apps._api.live import Live
from controller_apps._api.server import serve
from controller_apps._channel import Channel
from controller_apps._etcd import Etcd
from controller_apps._framework import NAME, App, EventBase, handler, hub, ofp_event, ofproto
from controller_apps._logic.dispatch import solves_apart
from controller_apps._logic.messages import Commit, Disconnect, Event, Solve, SwitchDown
from controller_apps._plan_files import PlanFiles
from controller_apps._solver_process import SolverProcess
from netmodel._settings import Settings, read_settings

__all__ = ["Fabric"]

_TICK_S = 0.01
_MAX_EVENTS_PER_STEP = 256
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
    """Time passes in the same queue as messages, so a backlog is never mistaken for silence."""


class Fabric(App):  # type: ignore[misc]
    """Carries messages between the switches and the logic."""

    OFP_VERSIONS: ClassVar = [ofproto.OFP_VERSION]

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        path = os.environ.get("SIGNALBOX_CONFIG")
        settings = read_settings(Path(path)) if path else Settings()
        self._files = PlanFiles(settings)
        self._logic = self._files.start(secrets.token_bytes(32))
        self._etcd = Etcd(settings.cluster, self._post) if settings.cluster else None
        self._channels: dict[int, Channel] = {}
        self._inbox: list[Event] = []
        self._solver = SolverProcess(self._post) if solves_apart(settings) else None
        if settings.http.enabled:
            serve(Live(self._logic, settings, NAME))

    def start(self) -> None:
        super().start()
        self.register_handler(_Tick, self._on_tick)
        hub.spawn(self._tick)
        if self._etcd:
            self._etcd.start()

    def close(self) -> None:
        if self._etcd:
            self._etcd.leave()

    def _on_tick(self, _: object) -> None:
        self._files.advance(self._logic)
        self._step()

    def _tick(self) -> None:
        while self.is_active:
            self._send_event(_Tick(), None)
            hub.sleep(_TICK_S)

    @handler.set_ev_cls(  # type: ignore[untyped-decorator]
        ofp_event.EventOFPStateChange, [handler.MAIN_DISPATCHER, handler.DEAD_DISPATCHER]
    )
    def _on_connection(self, event: Any) -> None:
        datapath = event.datapath
        if event.state == handler.MAIN_DISPATCHER:
            self._drop(datapath.id)  # a switch can reconnect before we notice that it left
            self._step()  # what was meant for the old connection must not reach the new one
            self._channels[datapath.id] = Channel(datapath)
            self._receive(_events.switch_up(datapath))
        elif self._is_current(datapath):
            self._drop(datapath.id)
            self._receive(SwitchDown(datapath.id))

    @handler.set_ev_cls(_MESSAGES, handler.MAIN_DISPATCHER)  # type: ignore[untyped-decorator]
    def _on_message(self, event: Any) -> None:
        if self._is_current(event.msg.datapath) and (decoded := _events.decode(event.msg)):
            self._receive(decoded)

    def _post(self, event: Event) -> None:
        """From another green thread."""
        self._inbox.append(event)
        self._send_event(_Tick(), None)

    def _is_current(self, datapath: Any) -> bool:
        channel = self._channels.get(datapath.id)
        return channel is not None and channel.datapath is datapath

    def _drop(self, switch: int) -> None:
        if channel := self._channels.pop(switch, None):
            channel.close()

    def _receive(self, event: Event) -> None:
        self._inbox.append(event)
        if self.events.empty() or len(self._inbox) >= _MAX_EVENTS_PER_STEP:
            self._step()

    def _step(self) -> None:
        events, self._inbox = self._inbox, []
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
