"""Probe ports to learn what is behind them, and notice links that die or flap.

A port that comes up is on probation. It becomes a link if a signed probe crosses it, and an edge
port, where hosts live, if none does. One whose broadcasts reach another port lies on a legacy
segment. A link is usable while probes cross it in both directions.

In a cluster a master probes its own ports and mirrors the rest. A probe for another master's port
is sent back by a rule there, so a border link is watched even while that master is dead.
"""

from collections.abc import Callable, Iterable, Mapping
from itertools import count

from controller_apps._core.context import Context, log
from controller_apps._core.frames import (
    CONTROLLER_MAC,
    echo_mac,
    link_probe,
    read_link_probe,
    readdressed,
)
from controller_apps._core.messages import (
    Port,
    PortCounters,
    PortStatus,
    Queues,
    ReadPortCounters,
    ReadQueues,
    SendFrame,
)
from controller_apps._core.timing import RateLimit
from controller_apps._view.bridges import Bridges
from controller_apps._view.mirroring import Mirroring
from controller_apps._view.ports import UNLINKED, UNPROBED, Listener, Ports, Role
from controller_apps._view.silence import Channels, Silence, Verdict
from controller_apps._view.topology import Link, Topology

_RETRY_S = 0.15
# Probes that all left together would come back together, and be late for it.
_PROBES_PER_STEP = 100
# Between two masters, so that each sees the other's probes in its counters before it gives up.
_BORDER_S = 0.2
_PROBATION_MISSES = 2
# Spanning tree says hello every 2 s.
_HELLO_S = 2.4
# For a port whose far end may be a switch that is far away, or whose master is.
_DOUBT_S = 4.0
_EDGE_INTERVAL_S = 1.0
_NEW_SWITCH_S = 3.0
# A bridge that has just begun to forward may show its hosts before our probes cross it.
_NEW_HOSTS_S = 5.0
# Its other ports are found with their next two probes.
_NEW_SEGMENT_S = 2.5 * _EDGE_INTERVAL_S


class Discovery:
    def __init__(
        self,
        context: Context,
        topology: Topology,
        channels: Channels,
        secret: bytes,
        listener: Listener,
    ) -> None:
        self._context = context
        self._topology = topology
        self._channels = channels
        self.silence = Silence(channels)
        self._secret = secret
        self._interval_s = context.settings.probe_interval_ms / 1000
        self._serials = count()
        self._bridges = Bridges(secret)
        self.ports = Ports(context, topology, channels, listener, self._bridges.forget)
        self.mirroring = Mirroring(self.ports, topology, channels)
        self._complaints: RateLimit[Port] = RateLimit(per_second=0.1, burst=1)
        self._referrals: RateLimit[Port] = RateLimit(per_second=20, burst=10)
        self._answers: RateLimit[Port] = RateLimit(per_second=2, burst=1)
        self._suspicions: RateLimit[Port] = RateLimit(per_second=1, burst=4)
        self._doubts: RateLimit[Port] = RateLimit(per_second=0.1, burst=1)
        self._inquiries: RateLimit[Port] = RateLimit(per_second=0.1, burst=1)
        self.expects_legacy = False
        self.has_hosts: Callable[[Port], bool] = lambda _: True

    def add_switch(
        self, switch: int, ports: Iterable[PortStatus], marks: Mapping[Port, Role]
    ) -> None:
        """`marks` has the roles that its rules show. Mirrored ports keep their own."""
        ports = list(ports)
        self.ports.enter(switch, {status.port for status in ports})
        for port in self.ports.by_switch[switch]:
            state = self.ports.states[port]
            state.pulse.misses, state.watches = 0, ()
            if state.role is Role.PROBATION:
                self.ports.on_probation.add(port)
            if state.role not in UNPROBED:
                self.ports.probes.set(port, self._context.now)
        for status in ports:
            self.ports.on_port(status)
            far = self._topology.beyond(status.port)
            if far and self.ports.role(far) is Role.LINK and self._channels.is_local(far.switch):
                self.ports.probes.set(far, self._context.now)  # in case our own probes are lost
            mark = marks.get(status.port) if status.port in self.ports.on_probation else None
            if mark is Role.LEGACY:
                self.ports.assign(status.port, mark)
            elif mark is Role.LINK:
                self.ports.on_probation.remove(status.port)
                self.ports.awaited.set(
                    status.port, self._context.now + self._context.settings.reconnect_s
                )

    def on_bpdu(self, port: Port) -> None:
        if self.expects_legacy and self.ports.role(port) in UNLINKED:
            self.ports.assign(port, Role.LEGACY)

    def suspect(self, port: Port) -> None:
        """Something suggests a bridge behind this port, so probe it now."""
        is_open = self.ports.role(port) is Role.EDGE and self._channels.is_local(port.switch)
        if is_open and self._suspicions.allow(port, self._context.now):
            self.ports.probes.set(port, self._context.now)

    def doubts(self, port: Port) -> bool:
        """A known host shows up here while a link lacks its far end. That may be this port.

        If so, it goes on probation once more.
        """
        is_doubtful = self.ports.awaited and not self.has_hosts(port)
        if is_doubtful and self._doubts.allow(port, self._context.now):
            self.ports.assign(port, Role.PROBATION)
        return self.ports.role(port) is Role.PROBATION

    def may_share_segment(self, edge: Port | None, port: Port) -> bool:
        """Whether an edge port may yet turn out to be on the segment just found behind `port`."""
        is_new = self._context.now < self.ports.states[port].since + _NEW_SEGMENT_S
        return is_new and edge is not None and self._topology.is_edge(edge)

    def on_segment_probe(self, port: Port) -> None:
        """On a link that does not work, it shows that a bridge has taken the far switch's place."""
        is_dead = self.ports.role(port) is Role.LINK and not self.ports.works(port)
        if is_dead and self._channels.is_local(port.switch):
            self.ports.uncable(port)
            self.ports.assign(port, Role.PROBATION)

    def on_multicast(self, port: Port, frame: bytes) -> None:
        """A host's, on a link. We send none there."""
        far = self._topology.beyond(port)
        if far and self._bridges.is_shared(port, far, frame, self._context.now):
            self._make_segment(port, far)

    def on_probe(self, port: Port, frame: bytes) -> None:
        is_broadcast = frame[0] == 0xFF
        probe = self._bridges.read(frame) if is_broadcast else read_link_probe(self._secret, frame)
        if probe is None:
            self._complain(port, "its signature is not ours")
            return
        sender, serial = probe
        if is_broadcast:
            self._on_broadcast(port, sender, serial, frame)
            return
        if self._has_become_a_switch(port, sender):
            self.ports.assign(port, Role.PROBATION)
        if self.ports.role(port) not in (Role.LEGACY, Role.DOWN):
            self._bridges.hear_link_probe(port, sender, serial)
        if self._channels.is_remote(sender.switch) and self._channels.is_local(port.switch):
            self._refer(sender, port, frame)
            return
        if port not in self.ports.states or sender not in self.ports.states:
            return
        state, echoed = self.ports.states[sender], sender == port
        if echoed:
            if (far := self._echoer(port)) is None:
                return
            port = far
        if not state.pulse.awaits(serial) or not UNPROBED.isdisjoint(
            (state.role, self.ports.role(port))
        ):
            return  # stale or replayed
        link = self._topology.cables.get(port)
        if link is None or link.far_end(port) != sender:
            link = self._new_link(sender, port)
        if link is None:
            return
        local = self._channels.is_local(port.switch)
        state.pulse.heard(serial, self._context.now, half_way=not (local or echoed), echoed=echoed)
        state.watches = ()
        self.ports.assign(sender, Role.LINK)
        if local:
            self.ports.assign(port, Role.LINK)
        was_whole, is_news = len(link.heard) == 2, sender not in link.heard
        link.heard.update(link.ends if echoed else [sender])
        whole = len(link.heard) == 2
        if not state.pulse.is_waiting:
            wait_s = self._interval_s if local else min(self._interval_s, _BORDER_S)
            self.ports.probes.set(sender, self._context.now + wait_s)
        elif is_news:
            self.ports.probes.set(sender, self._context.now)
        if whole and not was_whole:
            self.ports.revive(link)
        elif is_news and local:
            self.ports.probes.set(port, self._context.now)

    def on_counters(self, counters: PortCounters) -> None:
        """Between two masters we see only what comes in. The far one vouches for the rest."""
        for number, received in counters.received:
            port = Port(counters.switch, number)
            far = self.ports.states.get(sender := self._topology.beyond(port) or port)
            if far and self.ports.far_border(port):
                sender = port if far.works else sender
            if sender in self.ports.states:
                self.ports.states[sender].pulse.counted(received, self._context.now)

    def on_queues(self, answer: Queues) -> None:
        """Data takes queue 0. Of the others, the highest is by custom the one served first."""
        for number, queue in sorted(answer.queues):
            if state := self.ports.states.get(Port(answer.switch, number)):
                state.pulse.queue = queue or None

    def advance(self) -> None:
        self.ports.advance()
        most = 0 if self._context.is_hurried else _PROBES_PER_STEP
        for port in self.ports.probes.pop_due(self._context.now, most):
            self._probe(port)

    def _probe(self, port: Port) -> None:
        state, now = self.ports.states[port], self._context.now
        link, pulse = self._topology.cables.get(port), state.pulse
        retry_s = min(_RETRY_S, self._interval_s)
        if state.watches:
            verdict = self.silence.verdict(state.watches)
            if verdict is Verdict.WAIT:
                self.ports.probes.set(port, now + retry_s)
                return
            if verdict is Verdict.MISSED or state.role is Role.PROBATION:
                pulse.miss(now)
        if state.serves_hosts and not self.has_hosts(port):
            state.serves_hosts = False  # they may only have been frames on a link yet to be found
            self.ports.changed.add(port.switch)
        if state.role is Role.PROBATION and self._has_no_link(port, retry_s):
            self.ports.assign(port, Role.EDGE)
        elif link and port in link.heard and pulse.misses >= self._context.settings.probe_misses:
            self.ports.lose_direction(link, port)

        serial = next(self._serials)
        pulse.sent(serial, now)
        frame = link_probe(self._secret, port, serial)
        if far := self._echoer(port):
            frame = readdressed(frame, CONTROLLER_MAC, echo_mac(far))
        self._context.commands.append(SendFrame(port.switch, (port.number,), frame, pulse.queue))
        if self._may_be_bridged(port) and not far:
            frame = self._bridges.probe(port, serial)
            self._context.commands.append(
                SendFrame(port.switch, (port.number,), frame, pulse.queue)
            )
        if link and port in link.heard:
            if state.watches:
                self._ask_for_counters(port, link.far_end(port))
            ends = (end.switch for end in link.ends)
            earlier = state.watches
            state.watches = (
                self.silence.watch_again(earlier) if earlier else self.silence.watch(ends)
            )
        else:
            state.watches = self.silence.watch([port.switch] * (state.role is Role.PROBATION))
        if state.role is Role.PROBATION or (link and link.heard):
            self.ports.probes.set(port, now + retry_s)
        else:
            wait_s = _EDGE_INTERVAL_S if state.role is Role.EDGE else self._interval_s
            self.ports.probes.set(port, now + wait_s)

    def _may_be_bridged(self, port: Port) -> bool:
        """A link's port counts if it has carrier although its far end is gone.

        It has then been recabled, and its master of that time may have missed the bounce.
        """
        if self.ports.role(port) is not Role.LINK:
            return self.ports.role(port) in UNLINKED
        link = self._topology.cables.get(port)
        return link is not None and self.ports.role(link.far_end(port)) is Role.DOWN

    def _has_become_a_switch(self, port: Port, sender: Port) -> bool:
        """The bridge behind a port may have been a switch that had no controller yet."""
        if (
            self.ports.role(port) is not Role.LEGACY
            or self.ports.role(sender) is not Role.PROBATION
        ):
            return False
        connected_at = self.ports.connected_at[sender.switch]
        is_new = self.ports.states[port].since < connected_at > self._context.now - _NEW_SWITCH_S
        return is_new and self._channels.is_local(port.switch) and not self.expects_legacy

    def _on_broadcast(self, port: Port, sender: Port, serial: int, frame: bytes) -> None:
        """Each port is judged by its own probes, and so by its own master."""
        roles = self.ports.role(port), self.ports.role(sender)
        if roles == (Role.PROBATION, Role.DOWN) and self._channels.is_remote(sender.switch):
            self._bridges.hear(port, sender, serial)  # its master has yet to say that it is up
        if port == sender or Role.DOWN in roles or Role.RESERVED in roles:
            return
        if self._channels.is_local(port.switch):
            if self._topology.is_usable(port) and (far := self._topology.beyond(port)) != sender:
                self._make_segment(port, far or port)  # a third port on a hub
            if not self._bridges.hear(port, sender, serial):
                return
            self.suspect(port)
            if self._context.peers and self._channels.is_remote(sender.switch):
                if self._referrals.allow(port, self._context.now):
                    self._context.peers.refer(sender.switch, port, frame)
                return
        if not self._may_be_bridged(sender) or not self.ports.states[sender].pulse.awaits(serial):
            return
        # As for a link: two hosts could pass each other our probes, and so attract others' traffic.
        settled = (self.ports.states.get(end) for end in (port, sender))
        if port.switch in self._topology.partition(sender.switch) and all(
            x and x.serves_hosts and self._context.now > x.serves_since + _NEW_HOSTS_S
            for x in settled
        ):
            self._complain(port, "both ports serve hosts; bounce one if a bridge now joins them")
        else:
            self._make_segment(sender)

    def _make_segment(self, *ports: Port) -> None:
        for port in (port for port in ports if self._channels.is_local(port.switch)):
            self.ports.uncable(port)
            if not self.expects_legacy:
                log.info("port %s leads to a legacy segment", self._context.name(port))
            self.ports.assign(port, Role.LEGACY)

    def _has_no_link(self, port: Port, retry_s: float) -> bool:
        """Frames from a link that is taken for a host's port would misplace hosts, so be sure."""
        link, misses = self._topology.cables.get(port), self.ports.states[port].pulse.misses
        far_ends = [link.far_end(port)] if link else []
        if self._context.peers and not link:
            far_ends = [far for far, state in self.ports.states.items() if state.peer == port]
        is_doubtful = not self._context.in_touch or self._bridges.is_suspected(port)
        if is_doubtful or Role.LINK in map(self.ports.role, far_ends):
            patience = _DOUBT_S / retry_s
        elif self.expects_legacy or self._topology.has_lost_far_switch(port):
            patience = _HELLO_S / retry_s
        else:
            patience = _PROBATION_MISSES
        return misses >= patience and port not in self.ports.awaited

    def _ask_for_counters(self, sender: Port, far: Port) -> None:
        """The barrier behind a repeated probe then covers the answer too."""
        commands = self._context.commands
        commands.append(ReadPortCounters(*(far if self._channels.is_local(far.switch) else sender)))
        if self._inquiries.allow(sender, self._context.now):
            commands.append(ReadQueues(*sender))

    def _new_link(self, sender: Port, port: Port) -> Link | None:
        ends = (min(sender, port), max(sender, port))
        if any(self._topology.is_usable(end) for end in ends):
            self._complain(port, "one of the two ports is on another working link")
            return None
        if any(end in self._context.vlans.untagged for end in ends):
            self._complain(port, "the settings make one of the two ports `untagged` in a VLAN")
            return None
        # A signature cannot stop two hosts from passing real probes to each other. A switch that
        # has just connected is believed, though: until then it may have bridged hosts' traffic.
        unused = [end for end in ends if not self.ports.states[end].serves_hosts]
        if len(unused) < 2 and not any(
            self._context.now - self.ports.connected_at[end.switch] < _NEW_SWITCH_S
            for end in unused
        ):
            self._complain(port, "one of the two ports serves hosts; bounce it if it was recabled")
            return None
        return self.ports.cable(sender, port)

    def _echoer(self, port: Port) -> Port | None:
        """Until its master takes the far port for a link, only a referred probe can show one."""
        far = self.ports.far_border(port)
        return far if far and self.ports.role(far) is Role.LINK else None

    def _refer(self, sender: Port, port: Port, frame: bytes) -> None:
        """Only the sender's master can tell whether a probe is fresh."""
        if (
            self._context.peers
            and port in self.ports.states
            and self.ports.role(port) not in UNPROBED
        ):
            if self._referrals.allow(port, self._context.now):
                self._context.peers.refer(sender.switch, port, frame)
            if self.ports.role(port) is Role.PROBATION:
                self.ports.states[port].pulse.misses = 0
            if self.ports.role(port) is Role.EDGE and self._answers.allow(port, self._context.now):
                self.ports.probes.set(port, self._context.now)

    def _complain(self, port: Port, reason: str) -> None:
        if self._complaints.allow(port, self._context.now):
            log.warning("ignored a probe on %s: %s", self._context.name(port), reason)
