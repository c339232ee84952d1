"""What a port may ask of the controller, so that no host can exhaust it or pose as another.

A port that sends too much is shut out for a while by rules in its switch. Dropping its packet-ins
here would not be enough: they would still fill the channel that all of that switch's ports share.
"""

from ipaddress import ip_address

from controller_apps._core.addresses import bare, vlan_of
from controller_apps._core.context import Context, log
from controller_apps._core.frames import Frame, untagged
from controller_apps._core.messages import Port
from controller_apps._core.timing import RateLimit, Timers
from controller_apps._install.standing import StandingRules
from controller_apps._intents.intents import Intents
from controller_apps._rules.pipeline import shut_out_rules
from controller_apps._view.hosts import ByHost, Hosts

SHUT_OUT_S = 5.0


class Gate:
    def __init__(
        self, context: Context, standing: StandingRules, hosts: Hosts, intents: Intents
    ) -> None:
        self.shut_out: Timers[Port] = Timers()
        self._context = context
        self._standing = standing
        self._hosts = hosts
        self._intents, self._gateways = intents, intents.gateways
        limits = self._limits = context.settings.limits
        per_second = limits.packet_ins_per_s
        self._packets: RateLimit[Port] = RateLimit(per_second, burst=2 * per_second)
        self._excused: RateLimit[Port] = RateLimit(4 * per_second, burst=40 * per_second)
        self._complaints: RateLimit[tuple[Port, str]] = RateLimit(per_second=0.1, burst=1)
        pins = context.settings.hosts
        self._ports = {x.mac: Port(x.dpid, x.port) for x in pins if x.dpid is not None and x.port}
        self._owners = {x.ip.packed: x.mac for x in pins if x.ip}

    @property
    def pins_addresses(self) -> bool:
        return bool(self._owners or self._gateways.interfaces)

    def admits_packet(self, port: Port, *, serves_hosts: bool) -> bool:
        """Only a port that `serves_hosts` can be shut out: on any other, probes must still pass."""
        if port not in self.shut_out and self._packets.allow(port, self._context.now):
            return True
        problem = f"it sends the controller over {self._limits.packet_ins_per_s} packets a second"
        if serves_hosts and port not in self.shut_out:
            self.shut_out.set(port, self._context.now + SHUT_OUT_S)
            for rule in shut_out_rules(port, hybrid=self._intents.hybrid):
                self._standing.add(port.switch, rule)
            problem += f"; for {SHUT_OUT_S:g} s only its existing flows pass"
        return self._refuse(port, "rate", problem)

    def excuses(self, port: Port) -> bool:
        """For a frame that its switch is about to drop. That takes time, so more are allowed."""
        return self._excused.allow(port, self._context.now)

    def may_be_at(self, mac: str, port: Port) -> bool:
        is_member = self._context.vlans.carries(port, vlan_of(mac))
        return is_member and self._ports.get(bare(mac), port) == port

    def admits_host(self, port: Port, frame: Frame) -> bool:
        mac = bare(frame.source)
        if self._ports.get(mac, port) != port:
            home = self._context.name(self._ports[mac])
            return self._refuse(port, "pin", f"it uses {mac}, which is pinned to {home}")
        claims = untagged(frame).claims or b""
        if self._owners.get(claims, mac) != mac:
            address = ip_address(claims)
            problem = f"{mac} claims {address}, which is pinned to {self._owners[claims]}"
            return self._refuse(port, "pin", problem)
        if claims and self._gateways.is_own(frame.vlan, claims):
            return self._refuse(port, "pin", f"{mac} claims {ip_address(claims)}, the gateway's")
        known_at = self._hosts.port(frame.source)
        if known_at == port or mac in self._ports:
            return True
        if self._hosts.count_on(port) >= self._limits.hosts_per_port:
            return self._refuse(port, "hosts", f"it has {self._limits.hosts_per_port} hosts")
        if known_at is None and len(self._hosts) >= self._limits.hosts:
            return self._refuse(port, "hosts", f"the network has {self._limits.hosts} hosts")
        return True

    def admits_flow(self, port: Port, flows: ByHost, total: int) -> bool:
        limits = self._limits
        if total >= limits.flows:
            return self._refuse(port, "flows", f"there are {limits.flows} flows")
        if total >= limits.flows_per_port <= sum(map(flows.sent_by, self._hosts.on(port))):
            return self._refuse(port, "flows", f"it sends {limits.flows_per_port} flows")
        return True

    def advance(self) -> None:
        for port in self.shut_out.pop_due(self._context.now):
            for rule in shut_out_rules(port, hybrid=True):
                self._standing.remove(port.switch, rule)

    def _refuse(self, port: Port, reason: str, problem: str) -> bool:
        self._context.counts[f"refused/{reason}"] += 1
        if self._complaints.allow((port, reason), self._context.now):
            log.warning("refusing packets from %s: %s", self._context.name(port), problem)
        return False
