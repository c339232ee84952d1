"""Measure a simulated testbed, with what the emulator's instruments would show."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import groupby
from random import Random
from typing import Any

from controller_apps.shared import messages as m
from emulation import Scenario
from emulation.shared import (
    Delivery,
    Event,
    Observations,
    Probe,
    Strain,
    Trace,
    Transfer,
    Way,
    with_members,
)
from netmodel import Plan
from simulation._generator import Generator
from simulation._journeys import journey
from simulation._testbed import Testbed
from simulation._traffic import Probes, Sender, Senders

_RECORD_S = 0.1
_ARP_S = 3.0


class Instruments:
    """They follow the protocol of this name in `emulation`."""

    def __init__(self, bed: Testbed, scenario: Scenario, seed: int) -> None:
        self._seed = seed
        self.seen = Observations()
        self.traces: Sequence[Trace] = ()
        self.probes: Sequence[Probe] = ()
        self._bed, self._net, self._scenario = bed, bed.net, scenario
        self._senders = Senders(bed.net)
        self._flows = [(bed.host(x.ends[0]), bed.host(x.ends[1]), x.probe) for x in scenario.flows]
        self._probing: Probes | None = None
        self._generator: Generator | None = None
        self._followed: object = None  # what had changed when the paths were last noted

    def now(self) -> float:
        return self._net.now

    def resolve_addresses(self) -> None:
        """So that the probes of hosts on legacy switches measure the network rather than ARP."""
        pairs: list[tuple[str, ...]] = [flow.ends for flow in self._scenario.flows]
        pairs += (x.flow.ends[::way] for x in self._scenario.traffic for way in (1, -1))
        hosts = (map(self._bed.host, pair) for pair in dict.fromkeys(pairs))
        asking = [(source, target.ip) for source, target in hosts if source.is_legacy]
        for host, ip in asking:
            host.arp.look_for(ip)
        patience_s = _ARP_S + 2 * self._bed.longest_trip_s
        self._bed.wait(lambda: all(host.arp.get(ip) for host, ip in asking), patience_s)

    @contextmanager
    def probing(self) -> Iterator[None]:
        # Or events would always strike just as probes leave, and lengthen every outage.
        interval_s = self._scenario.probe_ms / 1000
        wait_s = interval_s * Random(self._seed).random()
        probes = self._probing = Probes(self._senders, self._flows, interval_s, wait_s)
        self.traces, self.probes = probes.traces, [sender.probe for sender in probes.senders]
        self._net.on_command = self._note_command
        self._record()
        yield
        probes.stop()
        self._bed.wait(lambda: False, self._bed.longest_trip_s)
        self._net.on_command = None

    def live_sites(self) -> list[str]:
        return self._bed.controller.alive

    def protected_flows(self) -> int:
        return sum(sum(x[:1]) for x in self._bed.controller.announced("failover: %d"))

    def control(self, event: Event) -> None:
        plane, (thing, _, action) = self._bed.controller, event.kind.partition("_")
        if thing == "etcd":
            plane.set_etcd(action == "up", *map(int, event.nodes))
        elif action in ("pause", "resume"):
            plane.pause(action == "pause", *event.nodes)
        else:
            (plane.start if action == "up" else plane.kill)(*event.nodes)

    def move_host(self, host: str, to: str) -> None:
        self._bed.host_move(host, to)

    def set_function(self, name: str, node: str, working: bool) -> None:
        if function := self._net.functions.get((name, self._bed.numbers[node])):
            function.working = working

    def apply_plan(self, plan: Plan) -> bool:
        plane = self._bed.controller
        if taken := bool(plane.running) and plane.apply(plan):
            self._bed.plan = plan
        return taken

    def change_settings(self, settings: Mapping[str, Any]) -> None:
        self._net.change_settings(with_members(settings, self._scenario.hosts))
        self._bed.controller.reload()

    def proposals(self) -> list[dict[str, Any]]:
        return self._bed.controller.proposals()

    def plan_in_force(self) -> Plan | None:
        return self._bed.controller.plan_in_force() or self._bed.plan

    def send(self, transfers: Sequence[Transfer]) -> Callable[[], list[Delivery]]:
        return Generator(self._bed, self._senders, transfers).finish

    def start_traffic(self) -> float:
        self._generator = Generator(self._bed, self._senders, self._scenario.traffic)
        return self._net.now

    def tend_traffic(self) -> bool:
        return bool(self._generator and self._generator.is_running)

    def stop_traffic(self) -> tuple[list[Delivery], Strain]:
        """No machine is ever the limit here."""
        assert self._generator
        return self._generator.stop(), Strain()

    def ways(self, flows: Sequence[int]) -> list[Way | None]:
        assert self._probing
        return [self._way(self._probing.senders[flow]) for flow in flows]

    def _way(self, sender: Sender) -> Way | None:
        """By the tables as they stand."""
        if not (found := journey(self._net, sender.source, sender.target, sender.packet())):
            return None
        path = tuple(self._bed.names[number] for number, _ in groupby(found.nodes))
        return Way(path, tuple(name for name, _ in found.functions))

    def _note_command(self, command: m.SwitchCommand) -> None:
        held = self._net.switches[command.switch].rules
        deletes = isinstance(command, m.DeleteRule) and command.slot in held
        if deletes or isinstance(command, m.AddRule):
            self.seen.rule_changes.append((self._net.now, self._bed.names[command.switch], 1))
        self._bed.changes += isinstance(command, m.TableChange)

    def _record(self) -> None:
        net, bed = self._net, self._bed
        if not (net.on_command and self._probing):
            return
        net.later(_RECORD_S, self._record)
        totals = [0] * 2 * len(bed.network.links)
        for cable in bed.cables:
            at = 2 * cable.position
            totals[at : at + 2] = (net.sent_bytes[port] for port in cable.ports)
        self.seen.sent_bytes.append((net.now, totals))
        # Legacy switches and ARP change a path with no rule's help.
        if (changes := (bed.changes, int(net.now) if net.bridges else 0)) != self._followed:
            self._followed = changes
            for flow, sender in enumerate(self._probing.senders):
                if not self._scenario.flows[flow].blocked and (way := self._way(sender)):
                    self.seen.paths.append((net.now, flow, way.path))
