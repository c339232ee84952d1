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
from controller_apps._cluster.roles import Connection, is_later, overtaking
from controller_apps._cluster.store import Change, Store
from controller_apps._core.context import Context, log
from controller_apps._core.messages import Disconnect, PortStatus, Refused, RoleReply, SwitchUp

# A member that a switch would not have as master waits at the end of its line, longer each time.
_DEMOTED_S, _MAX_DEMOTED_S = 30.0, 3600.0
_DEMOTED_RANKS = 1_000_000
# Two clusters that share a switch would take it from each other as fast as they can.
_RIVAL_S, _MAX_RIVAL_S = 1.0, 300.0


class Duties(Protocol):
    def take(self, switch: SwitchUp) -> None: ...
    def give_up(self, switch: int) -> None: ...


@dataclass
class _Refusal:
    """The switch has refused the `generation` of our key, having `seen` another."""

    generation: int
    retry_at: float
    wait_s: float  # after the next one
    seen: int | None = None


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
        self._refusals: dict[int, _Refusal] = {}
        self._roleless: set[int] = set()  # we are not in their lines until they give us a role
        self._demotions: dict[int, tuple[int, float]] = {}  # how many, and when the last one ends

    def master(self, switch: int) -> str | None:
        return self.holders[switch][0] if switch in self.holders else None

    def is_mine(self, switch: int) -> bool:
        return switch in self.connections and self.connections[switch].master

    def is_connected(self, switch: int) -> bool:
        """To any member, as far as the store knows."""
        return switch in self.holders or any(switch in x.ranks for x in self.members.values())

    def connect(self, switch: int, ports: dict[int, PortStatus]) -> None:
        self.disconnect(switch)
        self.connections[switch] = Connection(switch, ports)
        self.connections[switch].be_slave(self.context)

    def disconnect(self, switch: int) -> None:
        if switch in self.connections:
            self._step_down(switch)
            del self.connections[switch]
            self._refusals.pop(switch, None)

    def on_role(self, reply: RoleReply) -> None:
        switch, connection = reply.switch, self.connections[reply.switch]
        if (refusal := self._refusals.get(switch)) and refusal.seen is None:
            refusal.seen = reply.generation
            self._publish(again=True)
        if not connection.on_reply(self.context, reply):
            return
        if switch in self._roleless:
            self._roleless.remove(switch)
            self._publish()
        if connection.master:
            self._demotions.pop(switch, None)
            self._duties.take(SwitchUp(switch, tuple(connection.ports.values())))

    def on_refused(self, error: Refused) -> None:
        """Role requests are not the only ones without an xid, so the deadline still decides."""
        connection = self.connections[error.switch]
        if connection.deadline is not None and not error.xid:
            connection.objection = error.reason

    def on_deposed(self, switch: int) -> None:
        connection, now = self.connections[switch], self.context.now
        if connection.asked is not None:
            log.warning("switch %s has a later master", self.context.name(switch))
            last = self._refusals.get(switch)
            wait_s = 0.0
            if last and last.generation == connection.asked and now < last.retry_at + _MAX_RIVAL_S:
                wait_s = last.wait_s
            longer_s = min(max(2 * wait_s, _RIVAL_S), _MAX_RIVAL_S)
            self._refusals[switch] = _Refusal(connection.asked, now + wait_s, longer_s)
        self._step_down(switch)
        connection.be_slave(self.context)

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
        for switch, waiting in self.connections.items():
            if waiting.deadline is not None and self.context.now >= waiting.deadline:
                self._on_no_role(switch, waiting)
        self._publish()
        if self.leader is None:
            store.claim(LEADER)
        for switch in {*self.connections, *self.holders}:
            key, connection = f"masters/{switch}", self.connections.get(switch)
            holder, generation = self.holders.get(switch, (None, 0))
            in_line = connection is not None and switch not in self._roleless
            # Cut off from the store, we could not tell a successor that its turn has come.
            first = in_line and (store.cut_off or self._first_in_line(switch) in (me, None))
            if holder == me and connection and first:
                if connection.asked != generation and not store.is_unconfirmed(key):
                    self._ask(switch, connection, generation)
                continue
            if connection and connection.asked is not None:
                self._step_down(switch)
                connection.be_slave(self.context)
            if holder == me and not store.cut_off and not store.is_unconfirmed(key):
                store.put(key, None)
            elif holder is None and in_line and self._first_in_line(switch) == me:
                store.claim(key)

    def _publish(self, *, again: bool = False) -> None:
        ranks = {}
        for switch in self.connections:
            if switch not in self._roleless:
                times, until = self._demotions.get(switch, (0, 0.0))
                behind = times * _DEMOTED_RANKS if self.context.now < until else 0
                ranks[switch] = self._rank(switch) + behind
        if (record := MemberRecord(ranks, LEVEL)) != self._published or again:
            self._published = record
            self._store.put(f"members/{self._store.name}", record)

    def _ask(self, switch: int, connection: Connection, generation: int) -> None:
        """A later id may be our successor's, so we overtake it only on proof that we have none.

        The proof is that the key is still ours after a write that we began once we had seen the id.
        """
        refusal, sent_as = self._refusals.get(switch), generation
        if refusal and refusal.generation == generation:
            is_proven = not self._store.is_unconfirmed(f"members/{self._store.name}")
            if refusal.seen is None or not is_proven or self.context.now < refusal.retry_at:
                return
            if is_later(refusal.seen, generation):
                sent_as = overtaking(refusal.seen, generation)
                log.warning(
                    "switch %s has seen generation id %#x, but etcd says that it is ours; "
                    "taking it. If this recurs, see whether another cluster controls it",
                    self.context.name(switch),
                    refusal.seen,
                )
        self._step_down(switch)
        connection.be_master(self.context, generation, sent_as)

    def _on_no_role(self, switch: int, connection: Connection) -> None:
        context, objection = self.context, connection.objection
        if switch not in self._roleless and switch not in self._demotions:
            log.warning(
                "switch %s %s; in a cluster, only a member that it gives a role can serve it",
                context.name(switch),
                f"refuses roles ({objection})" if objection else "does not answer role requests",
            )
        self._roleless.add(switch)
        if connection.asked is not None:
            times = self._demotions.get(switch, (0, 0.0))[0]
            wait_s = min(_DEMOTED_S * 2 ** min(times, 16), _MAX_DEMOTED_S)
            self._demotions[switch] = times + 1, context.now + wait_s
        self._step_down(switch)
        if objection:
            connection.start_again(context)
        else:
            context.commands.append(Disconnect(switch))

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
