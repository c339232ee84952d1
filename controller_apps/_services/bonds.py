"""Hosts that use one address on several ports: bonds, and twin network cards.

Such a host looks as if it moved back and forth. It may then send by any of its ports, and is sent
to by one, its main port. Each port is polled, since it may after all have been a host that moves.
"""

from collections.abc import Callable
from dataclasses import dataclass

from controller_apps._core.addresses import bare
from controller_apps._core.context import Context, log
from controller_apps._core.frames import ECHO, Frame, echo_mac
from controller_apps._core.messages import Port, SendFrame
from controller_apps._core.questions import question_for_sender
from controller_apps._core.timing import Timers
from controller_apps._view.view import View

_MOVES = 2  # before the one that shows a bond
_MOVES_WITHIN_S = 10.0
_POLL_S = 0.5
# The main port gives way after this many polls that only others answer. Others go after more.
_MAIN_POLLS, _OTHER_POLLS = 3, 20


@dataclass
class _Bond:
    silence: dict[Port, int]  # in polls
    sample: Frame | None = None  # shows an address to ask for


class Bonds:
    """`changed` is told of a host whose ports have changed.

    `is_used` says whether a host has a flow by one of its other ports. In a cluster, the member
    for which the main port's switch `is_local` polls.
    """

    def __init__(self, context: Context, view: View, changed: Callable[[str], None]) -> None:
        self.is_used: Callable[[str, Port], bool] = lambda *_: False
        self.is_local: Callable[[int], bool] = lambda _: True
        self._context = context
        self._view = view
        self._hosts = view.hosts
        self._changed = changed
        self._left: dict[str, list[Port]] = {}  # the ports that each host has moved from of late
        self._calm: Timers[str] = Timers()
        self._bonds: dict[str, _Bond] = {}
        self._polls: Timers[str] = Timers()
        self._reported: set[str] = set()

    def has_moved(self, mac: str, port: Port) -> bool:
        """Note the port that a host has left, and say whether it had only just come there."""
        left = self._left.setdefault(mac, [])
        left[:] = *left[-15:], port
        self._calm.set(mac, self._context.now + _MOVES_WITHIN_S)
        return len(left) > 1

    def joins(self, mac: str, port: Port) -> bool:
        """A known host is heard on a new port. Say whether that adds to the ports that it has."""
        ports, left = self._hosts.ports(mac), self._left.get(mac, [])
        if len(ports) == 1:
            if len(left) < _MOVES or port not in left:
                return False
            ports = (port, *filter(self._view.topology.is_edge, (*ports, *left)))
        if len(ports := tuple(dict.fromkeys((*ports, port)))) > 1:
            self.settle(mac, ports)
        return len(ports) > 1

    def settle(self, mac: str, ports: tuple[Port, ...]) -> None:
        """The first is the main port, unless other hosts behind the same bond have another."""
        main = next((port for port in ports if not self._hosts.is_standby(port)), ports[0])
        self.follow(mac, (main, *(port for port in ports if port != main)))

    def follow(self, mac: str, ports: tuple[Port, ...]) -> None:
        self._hosts.place(mac, ports[0], others=ports[1:])
        self._left.pop(mac, None)
        if len(ports) > 1 and mac not in self._bonds:
            self._bonds[mac] = _Bond({})
            self._polls.set(mac, self._context.now)
        if len(ports) > 1 and mac not in self._reported:
            self._reported.add(mac)
            names = " and ".join(map(self._context.name, sorted(ports)))
            log.info("host %s is on %s at once; serving it on each", mac, names)
        self._changed(mac)

    def hear(self, port: Port, frame: Frame, *, referred: bool = False) -> None:
        if bond := self._bonds.get(frame.source):
            main, peers = self._hosts.port(frame.source), self._context.peers
            is_answer = frame.target.startswith(ECHO)
            if is_answer and peers and main and not (referred or self.is_local(main.switch)):
                peers.refer(main.switch, port, frame.data)
            if bond.sample is None and question_for_sender(frame, frame.target):
                bond.sample = frame
            for asked in (
                x for x in bond.silence if is_answer and echo_mac(x) == bare(frame.target)
            ):
                bond.silence[asked] = 0

    def forget(self, mac: str) -> None:
        self._left.pop(mac, None)
        self._reported.discard(mac)

    def advance(self) -> None:
        for mac in self._calm.pop_due(self._context.now):
            self._left.pop(mac, None)
        for mac in self._polls.pop_due(self._context.now):
            if len(ports := self._hosts.ports(mac)) <= 1:
                del self._bonds[mac]
                continue
            self._polls.set(mac, self._context.now + _POLL_S)
            left = tuple(filter(self._view.topology.is_edge, ports))
            if self.is_local(ports[0].switch):
                self._poll(mac, self._bonds[mac], ports)
            elif left and ports[0] not in left and self.is_local(left[0].switch):
                self.follow(mac, left)  # the main port's switch is gone, so nobody polls
            else:
                self._bonds[mac].silence.clear()

    def _poll(self, mac: str, bond: _Bond, ports: tuple[Port, ...]) -> None:
        silence = bond.silence = {port: bond.silence.get(port, 0) + 1 for port in ports}
        main = min(ports, key=silence.__getitem__)
        if silence[ports[0]] < silence[main] + _MAIN_POLLS:
            main = ports[0]
        alive = (x for x in ports if silence[x] <= _OTHER_POLLS or self.is_used(mac, x))
        others = tuple(port for port in alive if port != main)
        if (main, *others) != ports:
            self.follow(mac, (main, *others))
        for port in filter(self._view.topology.is_edge, ports):
            if bond.sample and (question := question_for_sender(bond.sample, echo_mac(port))):
                self._context.commands.append(SendFrame(port.switch, (port.number,), question))
        if silence[main] > _MAIN_POLLS:
            bond.sample = None  # it may have another address by now
