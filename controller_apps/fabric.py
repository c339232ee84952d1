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
from controller_apps._api.server import Server
from controller_apps._apps import EVENTS, Apps
from controller_apps._core.messages import (
    Commit,
    Disconnect,
    Event,
    Solve,
    Solved,
    SwitchDown,
    SwitchUp,
)
from controller_apps._etcd import Etcd
from controller_apps._files import Files, Logic
from controller_apps._openflow import events as _events
from controller_apps._openflow import wire as _wire
from controller_apps._openflow.admission import Admission
from controller_apps._openflow.channel import Channel
from controller_apps._openflow.framework import (
    NAME,
    App,
    EventBase,
    handler,
    hub,
    ofp_event,
    ofproto,
)
from controller_apps._openflow.other_apps import share_switches
from controller_apps._openflow.reader import Reader
from controller_apps._routing.dispatch import solves_apart
from controller_apps._solver_process import SolverProcess
from netmodel.shared import Settings, read_settings

__all__ = ["Fabric"]

_TICK_S = 0.01
_MAX_EVENTS_PER_STEP = 2048


class _Tick(EventBase):  # type: ignore[misc]
    """A step takes in all that has been heard, so a backlog is never mistaken for silence."""


class Fabric(App):  # type: ignore[misc]
    """Carries messages between the switches and the logic."""

    OFP_VERSIONS: ClassVar = [ofproto.OFP_VERSION]
    _EVENTS = EVENTS

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        path = os.environ.get("SIGNALBOX_CONFIG")
        settings = read_settings(Path(path)) if path else Settings()
        self._files = Files(settings, Path(path) if path else None)
        self._logic = self._files.start(secrets.token_bytes(32))
        self._etcd = Etcd(settings.cluster, self._post) if settings.cluster else None
        self._channels: dict[int, Channel] = {}
        self._heard: list[tuple[Any, Event]] = []  # each with the connection that it came by
        self._awake = False
        self._solver = SolverProcess(_slow_method(settings), self._post)
        self._live = Live(self._logic, settings, NAME, self._files.state)
        self._server = Server(self._live) if settings.http.enabled else None
        Admission().install()

    def start(self) -> None:
        super().start()
        self.register_handler(_Tick, self._on_tick)
        share_switches(self.name)
        Reader(self._hear).install()
        self._apps = Apps(self, self._live.desk)
        hub.spawn(self._tick)
        if self._etcd:
            self._etcd.start()

    def close(self) -> None:
        if self._etcd:
            self._etcd.leave()

    def _send_event(self, event: Any, state: Any) -> None:
        """A connection's coming and going skip the app's queue, to stay in line with its events."""
        if isinstance(event, ofp_event.EventOFPStateChange):
            self._on_connection(event)
        else:
            super()._send_event(event, state)

    @handler.set_ev_cls(  # type: ignore[untyped-decorator]
        ofp_event.EventOFPStateChange, [handler.MAIN_DISPATCHER, handler.DEAD_DISPATCHER]
    )
    def _on_connection(self, event: Any) -> None:
        datapath, up = event.datapath, event.state == handler.MAIN_DISPATCHER
        self._hear(datapath, _events.switch_up(datapath) if up else SwitchDown(datapath.id))

    def _hear(self, datapath: Any, event: Event) -> None:
        """On a switch's own green thread, which stops reading while too much waits."""
        while len(self._heard) >= _MAX_EVENTS_PER_STEP:
            hub.sleep(0)
        self._heard.append((datapath, event))
        self._wake()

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
        events: list[Event] = []
        for datapath, event in heard:
            if isinstance(event, SwitchUp):
                self._drop(event.switch)  # a switch can reconnect before we notice that it left
                self._step(events)  # what was meant for the old connection must not reach the new
                self._channels[event.switch], events = Channel(datapath), []
            if datapath is None or self._is_current(datapath, event):
                events.append(event)
                if isinstance(event, SwitchDown):
                    self._drop(event.switch)
        self._step(events)
        if logic := self._files.advance(self._logic):
            self._reloaded(logic)
        self._apps.advance()

    def _reloaded(self, logic: Logic) -> None:
        settings = self._files.settings
        self._live.follow(logic, settings)
        self._solver.use(_slow_method(settings))
        if logic is not self._logic:
            self._logic = logic
            self._heard = [x for x in self._heard if not isinstance(x[1], Solved)]
            self._solver.forget_jobs()
            for channel in self._channels.values():
                channel.begin_anew()
            self._step([_events.switch_up(x.datapath) for x in self._channels.values()])
        self._apps.follow_settings()
        if self._server:
            self._server.renew()

    def _is_current(self, datapath: Any, event: Event) -> bool:
        channel = self._channels.get(datapath.id)
        return channel is not None and channel.datapath is datapath and channel.passes(event)

    def _drop(self, switch: int) -> None:
        if channel := self._channels.pop(switch, None):
            channel.close()

    def _step(self, events: list[Event]) -> None:
        outgoing: defaultdict[int, list[bytes]] = defaultdict(list)
        for command in self._logic.step(events, time.monotonic()):
            if not isinstance(command, (Disconnect, Solve, Commit)):
                outgoing[command.switch].append(_wire.encode(command))
            elif isinstance(command, Disconnect):
                self._drop(command.switch)
            elif isinstance(command, Solve):
                self._solver.submit(command)
            else:
                assert self._etcd
                self._etcd.commit(command)
        for switch, messages in outgoing.items():
            if channel := self._channels.get(switch):
                channel.send(b"".join(messages))


def _slow_method(settings: Settings) -> str | None:
    return settings.method if solves_apart(settings) else None
