"""Reach other members' switches through their masters, and do the same for them.

A write is confirmed when the master has had the switch's barrier reply. So a flow's update is the
same, step for step, whoever the masters of its switches are.
"""

from collections import defaultdict, deque
from collections.abc import Iterable, Iterator

from controller_apps._cluster import codec
from controller_apps._cluster import records as r
from controller_apps._cluster.mastership import Mastership
from controller_apps._cluster.store import Store
from controller_apps._core import messages as m
from controller_apps._core.messages import Place
from controller_apps._engine.controller import Controller
from controller_apps._install.contents import Write
from controller_apps._rules.dialect import within_vlans
from controller_apps._view.ports import Role

# A rule that breaks our VLANs is refused this late, since its writer may be about to get them too.
_AGREE_S = 1.0


class Delegation:
    """`terms` has the term of each switch's master, ours included, as far as we have followed.

    Requests are numbered from `first_xid`, so an answer to an earlier controller fits none of ours.
    """

    def __init__(
        self,
        controller: Controller,
        store: Store,
        mastership: Mastership,
        terms: dict[int, r.Term],
        first_xid: int,
    ) -> None:
        self._controller = controller
        self._tables = controller.tables
        self._store = store
        self._mastership = mastership
        self._terms = terms
        self._first_xid = first_xid
        self._waiting: dict[Place, list[tuple[str, r.WriteRule]]] = {}
        self._writing: dict[Place, tuple[str, r.WriteRule, Write]] = {}
        self._done: list[tuple[str, r.WriteRule, bool]] = []
        self._misfits: deque[tuple[float, str, r.WriteRule]] = deque()
        self._meters: dict[tuple[int, int], tuple[str, int, int]] = {}  # asker, our xid, theirs
        self._counting: dict[int, str] = {}

    def own_xid(self, answered: int) -> int:
        return answered - self._first_xid

    def pass_on(self, commands: Iterable[m.Command]) -> Iterator[m.Command]:
        """Send what is meant for others' switches, and yield the rest."""
        send, master = self._store.send, self._mastership.master
        for write in self._tables.take_remote_writes():
            switch, (slot, headers) = write.place.switch, codec.write_slot(write.place.slot)
            term, rule = self._terms.get(switch, (0, 0)), codec.write_rule(write.rule)
            xid = self._first_xid + write.xid
            send(master(switch), r.WriteRule(switch, term, xid, slot, rule, headers))
        frames: dict[tuple[str | None, bytes], list[r.PortRecord]] = defaultdict(list)
        for c in commands:
            if isinstance(
                c, m.Solve | m.Commit | m.SetRole | m.Disconnect
            ) or self._mastership.is_mine(c.switch):
                yield c
            elif isinstance(c, m.SendFrame):
                frames[master(c.switch), c.frame] += (m.Port(c.switch, n) for n in c.ports)
            elif isinstance(c, m.AddMeter):
                xid = self._first_xid + c.xid
                send(master(c.switch), r.WriteMeter(c.switch, c.meter, c.kbps, xid))
            elif isinstance(c, m.DeleteMeter):
                send(master(c.switch), r.WriteMeter(c.switch, c.meter))
            elif isinstance(c, m.ReadCounters) and not self._store.cut_off:
                send(master(c.switch), r.AskCounters(c.switch))
        for (reader, frame), ports in frames.items():
            send(reader, r.Emit(frame, ports))

    def serve(self, asker: str, request: r.Request) -> None:
        commands = self._controller.context.commands
        if isinstance(request, r.Emit):
            self._controller.services.relay.note_flood(request.frame)
            ours = (
                port
                for port in map(m.Port._make, request.ports)
                if self._mastership.is_mine(port.switch)
            )
            commands += (m.SendFrame(port.switch, (port.number,), request.frame) for port in ours)
        elif not self._tables.is_local(switch := request.switch):
            return  # the asker will ask again when it sees the next term
        elif isinstance(request, r.AskCounters):
            self._counting[switch] = asker
            commands.append(m.ReadCounters(switch))
        elif isinstance(request, r.WriteMeter) and request.kbps is None:
            self._tables.delete_meter(switch, request.meter)
        elif isinstance(request, r.WriteMeter):
            xid = self._tables.add_meter(switch, request.meter, request.kbps or 0)
            self._meters[switch, request.meter] = asker, xid, request.xid
        elif request.term == self._terms.get(switch):
            self._waiting.setdefault(_place(request), []).append((asker, request))

    def overhear(self, event: m.Event) -> None:
        """Pass on what one of our switches says in answer to another member."""
        if isinstance(event, m.Counters) and (reader := self._counting.get(event.switch)):
            self._store.send(reader, codec.write_counters(event))
        elif isinstance(event, m.Refused):
            for (switch, _), (asker, ours, theirs) in self._meters.items():
                if (switch, ours) == (event.switch, event.xid):
                    self._store.send(asker, r.MeterRefused(switch, theirs, event.reason))

    def advance(self) -> None:
        tables = self._tables
        for place, (asker, request, write) in list(self._writing.items()):
            if not self._is_current(request):
                del self._writing[place]
            elif tables.pending(place) is not write:
                del self._writing[place]
                self._done.append((asker, request, write.refused))
        while self._misfits and self._misfits[0][0] <= self._controller.context.now:
            self._done.append((*self._misfits.popleft()[1:], True))
        for place, queue in list(self._waiting.items()):
            if not self._is_current(queue[0][1]):
                queue.pop(0)
            elif not tables.pending(place):
                asker, request = queue.pop(0)
                rule = codec.read_rule(request.rule)
                if tables.held(place) == rule:
                    self._done.append((asker, request, False))
                elif rule and not self._fits_vlans(place.switch, rule):
                    self._misfits.append((self._controller.context.now + _AGREE_S, asker, request))
                else:
                    self._writing[place] = asker, request, tables.write(place, rule)
            if not queue:
                del self._waiting[place]

    def answer(self) -> None:
        """Call this just before a batch leaves, so that no answer is older than the records."""
        tables, room = self._tables, self._store.room
        done, self._done = self._done[:room], self._done[room:]
        for asker, request, refused in done:
            if self._is_current(request):
                switch = request.switch
                state = refused, switch in tables.closed, tables.takes_groups(switch)
                holds = codec.write_rule(tables.held(_place(request)))
                self._store.send(asker, r.Written(switch, request.xid, holds, *state))

    def _fits_vlans(self, switch: int, rule: m.Rule) -> bool:
        role, vlans = self._controller.discovery.ports.role, self._controller.context.vlans
        hosts = Role.EDGE, Role.LEGACY
        return within_vlans(vlans, switch, rule, lambda port: role(port) not in hosts) == rule

    def _is_current(self, request: r.WriteRule) -> bool:
        switch = request.switch
        return self._tables.is_local(switch) and request.term == self._terms.get(switch)


def _place(request: r.WriteRule) -> Place:
    return Place(request.switch, codec.read_slot(request.slot, request.headers))
