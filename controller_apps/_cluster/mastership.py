"""Decide which member is each switch's master, and tell the switch.

Of the members that a switch is connected to, the first in its line claims a key in the store. The
key goes with its holder's lease, and its revision is the OpenFlow generation id. So the switch
itself refuses a master that has been replaced, whatever that master believes.
"""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from controller_apps._cluster.records import LEADER, LEVEL, MemberRecord
from controller_apps._cluster.store import Change, Store
from controller_apps._core.context import Context, log
from controller_apps._core.messages import PortStatus, RoleReply, SetRole, SwitchUp


class Duties(Protocol):
    def take(self, switch: SwitchUp) -> None: ...
    def give_up(self, switch: int) -> None: ...


@dataclass
class Connection:
    ports: dict[int, PortStatus]
    asked: int | None = None  # the generation with which we have asked to be master
    refused: int | None = None
    master: bool = False


class Mastership:
    """`rank` is our place in a switch's line. `epoch` keeps generations rising in a new store."""

    def __init__(
        self,
        context: Context,
        store: Store,
        epoch: int,
        rank: Callable[[int], int],
        duties: Duties,
    ) -> None:
        self.members: dict[str, MemberRecord] = {}
        self.holders: dict[int, tuple[str, int]] = {}  # each with its generation
        self.leader: str | None = None
        self.connections: dict[int, Connection] = {}
        self.context = context
        self._store = store
        self._epoch = epoch
        self._rank = rank
        self._duties = duties
        self._published: MemberRecord | None = None

    def master(self, switch: int) -> str | None:
        return self.holders[switch][0] if switch in self.holders else None

    def is_mine(self, switch: int) -> bool:
        return switch in self.connections and self.connections[switch].master

    def is_connected(self, switch: int) -> bool:
        """To any member, as far as the store knows."""
        return switch in self.holders or any(switch in x.ranks for x in self.members.values())

    def connect(self, switch: int, ports: dict[int, PortStatus]) -> None:
        self.disconnect(switch)
        self.connections[switch] = Connection(ports)
        self.context.commands.append(SetRole(switch))

    def disconnect(self, switch: int) -> None:
        if switch in self.connections:
            self._step_down(switch)
            del self.connections[switch]

    def on_role(self, reply: RoleReply) -> None:
        """A slave must name the switch's own generation, or it would be refused and stay equal."""
        connection = self.connections[reply.switch]
        if reply.master and reply.generation == connection.asked and not connection.master:
            connection.master = True
            self._duties.take(SwitchUp(reply.switch, tuple(connection.ports.values())))
        elif connection.asked is None and not reply.slave:
            self.context.commands.append(SetRole(reply.switch, False, reply.generation))

    def on_deposed(self, switch: int) -> None:
        connection = self.connections[switch]
        if connection.asked is not None:
            log.warning("switch %s has a later master", self.context.name(switch))
            connection.refused = connection.asked
            self._step_down(switch)
        self.context.commands.append(SetRole(switch))

    def on_change(self, change: Change) -> None:
        if change.kind == LEADER:
            self.leader = change.record and change.record.name
        elif change.kind == "masters" and change.record:
            generation = (self._epoch << 32) + change.revision
            self.holders[int(change.name)] = change.record.name, generation
        elif change.kind == "masters":
            self.holders.pop(int(change.name), None)
        elif change.record:
            if change.name not in self.members:
                log.info("cluster: %s has joined", change.name)
            self.members[change.name] = change.record
        elif self.members.pop(change.name, None):
            log.warning("cluster: %s has gone", change.name)

    def review(self) -> None:
        store, me = self._store, self._store.name
        record = MemberRecord({switch: self._rank(switch) for switch in self.connections}, LEVEL)
        if record != self._published:
            self._published = record
            store.put(f"members/{me}", record)
        if self.leader is None:
            store.claim(LEADER)
        for switch in {*self.connections, *self.holders}:
            key, connection = f"masters/{switch}", self.connections.get(switch)
            holder, generation = self.holders.get(switch, (None, 0))
            # Cut off from the store, we could not tell a successor that its turn has come.
            first = connection and (store.cut_off or self._first_in_line(switch) in (me, None))
            if holder == me and connection and first and connection.refused != generation:
                if connection.asked != generation and not store.is_unconfirmed(key):
                    self._step_down(switch)
                    connection.asked = generation
                    self.context.commands.append(SetRole(switch, True, generation))
                continue
            if connection and connection.asked is not None:
                self._step_down(switch)
                self.context.commands.append(SetRole(switch))
            if holder == me and not store.cut_off and not store.is_unconfirmed(key):
                store.put(key, None)
            elif holder is None and connection and self._first_in_line(switch) == me:
                store.claim(key)

    def _first_in_line(self, switch: int) -> str | None:
        """A hash shares out the switches that no plan gives an order."""
        line = (
            (x.ranks[switch], hashlib.sha256(f"{name}/{switch}".encode()).digest(), name)
            for name, x in self.members.items()
            if switch in x.ranks
        )
        return min(line, default=(None,))[-1]

    def _step_down(self, switch: int) -> None:
        connection = self.connections[switch]
        if connection.master:
            self._duties.give_up(switch)
        connection.asked, connection.master = None, False
