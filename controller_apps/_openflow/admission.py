"""Decide which peers become switches, and say once why any other does not."""

import contextlib
import time
from collections.abc import Hashable
from typing import Any

from controller_apps._core.context import log
from controller_apps._core.timing import RateLimit
from controller_apps._openflow.connection import Connection, Refusal
from controller_apps._openflow.framework import hub, load
from controller_apps._openflow.other_apps import keep_xids_apart

# How long the holder of a datapath id may be silent: if the newcomer is probably the same switch
# again, and if it is probably another.
_SILENCE_S, _LONG_SILENCE_S = 1.0, 3.0
_POLL_S = 0.02
_FORGET_S = 600.0
_MAX_REMEMBERED = 4096


class Complaints:
    """A switch that is refused tries again every few seconds, and that is no news."""

    def __init__(self) -> None:
        self._last: dict[Hashable, float] = {}
        self._limit: RateLimit[None] = RateLimit(per_second=1, burst=100)

    def is_news(self, what: Hashable) -> bool:
        now = time.monotonic()
        last = self._last.pop(what, None)
        is_new = last is None or now > last + _FORGET_S
        if is_new and not self._limit.allow(None, now):
            return False
        self._last[what] = now
        if len(self._last) > _MAX_REMEMBERED:
            del self._last[next(iter(self._last))]
        return is_new


class Admission:
    """Serves each connection in place of the framework's own function, once it is installed.

    A second switch with a datapath id is stopped before any app hears of it. Ryu's `dpset` and
    its topology app would close the first.
    """

    def __init__(self) -> None:
        self._holders: dict[int, Connection] = {}
        self._contested: set[Connection] = set()
        self._complaints = Complaints()

    def install(self) -> None:
        load("controller.controller").datapath_connection_factory = self._serve

    def claim(self, connection: Connection, switch: int) -> None:
        while holder := self._holders.get(switch):
            is_another = holder.host != connection.host or holder in self._contested
            if self._answers(holder, _LONG_SILENCE_S if is_another else _SILENCE_S):
                self._contested.add(holder)
                raise Refusal(
                    f"its datapath id {switch:#x} is in use by the switch at {holder.address}; "
                    "give each switch its own"
                )
            if not holder.closed:
                log.info(
                    "switch %#x is silent at %s, and has connected again from %s",
                    *(switch, holder.address, connection.address),
                )
            holder.end()
            self._release(holder)
        self._holders[switch] = connection

    def refused(self, connection: Connection, reason: str) -> None:
        if self._complaints.is_news((connection.host, connection.switch, reason)):
            who = "a switch" if connection.switch is None else f"switch {connection.switch:#x}"
            verb = "refused" if connection.switch is None else "dropped"
            log.warning("%s %s at %s: %s", verb, who, connection.address, reason)

    def _serve(self, peer: Any, address: Any) -> None:
        connection = Connection(peer, address, self)
        with contextlib.closing(peer), contextlib.suppress(OSError):
            datapath = load("controller.controller").Datapath(connection, address)
            connection.datapath = datapath
            keep_xids_apart(datapath)
            try:
                datapath.serve()
            except Exception as error:
                self.refused(connection, f"the framework failed on a message of its: {error!r}")
            finally:
                connection.end()
                self._release(connection)

    def _release(self, connection: Connection) -> None:
        self._contested.discard(connection)
        if connection.switch is not None and self._holders.get(connection.switch) is connection:
            del self._holders[connection.switch]

    def _answers(self, holder: Connection, patience_s: float) -> bool:
        """A switch that is too busy to echo may still send something else.

        What comes in the first half of the wait may have been sent before it died. Turns are
        counted, not seconds, so that a pause of our own is not taken for its silence.
        """
        echoes, reads, turns = holder.echoes, holder.reads, round(patience_s / _POLL_S)
        holder.ask_for_echo()
        for turn in range(turns):
            hub.sleep(_POLL_S)
            if holder.closed:
                return False
            if turn < turns // 2:
                reads = holder.reads
            if holder.echoes > echoes or holder.reads > reads:
                return True
        return False
