"""Play a scenario's events on a testbed, each at its time."""

import time
from collections import Counter
from collections.abc import Sequence

import networkx as nx

from emulation._cables import Cable
from emulation._delivery import Delivery, Strain
from emulation._events import Event
from emulation._flood import Flood
from emulation._flow_spec import FlowSpec
from emulation._generator import Generator
from emulation._recorder import Recorder
from emulation._report import describe
from emulation._sandbox import Notify
from emulation._scenario import Scenario, flow_keys
from emulation._strain import Gauge
from emulation._testbed import Testbed
from emulation._timeline import Happening
from emulation._trace import Trace

# Long enough after the last event for a hold-down to end and for flows to move back.
_AFTERMATH_S = 2.0
_TEND_S = 0.1


class Player:
    def __init__(
        self,
        scenario: Scenario,
        bed: Testbed,
        traces: Sequence[Trace],
        recorder: Recorder,
        notify: Notify,
    ) -> None:
        self.happenings: list[Happening] = []
        self.floods: list[Flood] = []
        self.refusals: list[str] = []
        self._scenario = scenario
        self._bed = bed
        self._traces = traces
        self._recorder = recorder
        self._gauge: Gauge | None = None
        self._notify = notify
        self._counted = bed.sent_packets()
        self._busiest_cables: list[Cable] = []
        self._busiest_switches: list[str] = []

    def connected(self, flows: Sequence[FlowSpec]) -> list[bool]:
        partitions = nx.connected_components(self._bed.graph())
        if self._bed.in_band:  # nobody can mend a flow where no controller is left
            sites = [name for name, x in self._bed.controller.sites.items() if x.pid]
            partitions = (nodes for nodes in partitions if not nodes.isdisjoint(sites))
        part = {switch: number for number, nodes in enumerate(partitions) for switch in nodes}
        homes = (map(self._bed.home, flow.ends) for flow in flows)
        return [part.get(source, -1) == part.get(target, -2) for source, target in homes]

    def await_flows(self, patience_s: float) -> None:
        now = time.time()
        awaited = [
            trace
            for flow, trace, has_path in zip(
                self._scenario.flows,
                self._traces,
                self.connected(self._scenario.flows),
                strict=True,
            )
            if has_path and not flow.blocked
        ]
        self._bed.wait(lambda: all(trace.flows_since(now) for trace in awaited), patience_s)

    def await_protection(self, patience_s: float) -> None:
        settings = self._scenario.controller
        usual = settings.get("failover", False) and settings.get("forwarding") != "shared"
        flows = self._scenario.flows
        keys = flow_keys(flows, self._bed.plan, self._scenario.controller)
        protected = {
            key
            for flow, key, trace in zip(flows, keys, self._traces, strict=True)
            if trace.arrived and (usual if flow.failover is None else flow.failover)
        }
        self._bed.wait(lambda: self._bed.controller.protected_flows() >= len(protected), patience_s)

    def start(self, generator: Generator) -> float:
        """Start the scenario's clock, and with it any traffic."""
        if not (traffic := self._scenario.traffic):
            return time.time()
        self._notify(
            f"Sending {len(traffic)} flows of traffic, at a scale of {self._scenario.scale:g}"
        )
        self._gauge = Gauge(self._bed)
        generator.start(start := time.time())
        return start

    def finish_traffic(self, generator: Generator) -> tuple[list[Delivery], Strain]:
        """Without a `duration_s` it runs to its end."""
        assert self._gauge
        while self._scenario.duration_s is None and generator.thread.is_alive():
            self._wait_until(time.time() + _TEND_S)
        return generator.finish(wait=False), self._gauge.read()

    def play_events(self, start: float) -> None:
        end_s = _AFTERMATH_S
        for event in self._scenario.events:
            self._wait_until(start + event.at)
            self._play(event)
            end_s = time.time() - start + _AFTERMATH_S
        duration_s = self._scenario.duration_s
        self._wait_until(start + (end_s if duration_s is None else duration_s))

    def _wait_until(self, moment: float) -> None:
        meanwhile = self._gauge.widen_buffers if self._gauge else lambda: None
        self._bed.wait(meanwhile, moment - time.time())

    def _play(self, event: Event) -> None:
        bed, nodes = self._bed, event.nodes
        thing = event.kind.partition("_")[0]
        cables = []
        if thing == "link":
            cables = bed.between(*nodes) if nodes else self._busiest_link(event)
            nodes = nodes or tuple(n for c in cables for n in (c.link.source, c.link.target))
        elif thing == "switch" and not nodes:
            nodes = self._busiest_switch(event)
        self._notify(f"{event.at:g} s: {describe(event.kind, nodes)}")
        self._counted = bed.sent_packets()

        moment = time.time()
        if thing in ("controller", "etcd"):
            self._play_control(event)
        elif thing == "attack":
            bed.in_band = True
            for victim in nodes:
                bed.node_down(victim)
        elif event.kind == "host_move":
            with self._recorder.paused():
                bed.host_move(*nodes)
        elif thing == "function":
            bed.appliances.functions[nodes[0], nodes[1]].set_working(event.kind == "function_up")
        elif event.flood:
            limit_mbps = self._scenario.controller["floods"]["limit_mbps"]
            self.floods.append(Flood(event.flood, {x: bed.host(x) for x in nodes}, limit_mbps))
        elif event.plan:
            if not (bed.controller.pid and bed.apply_plan(event.plan)):
                self.refusals.append(f"the controller did not take the plan at {event.at:g} s")
        else:
            for item in cables or nodes:
                getattr(bed, event.kind)(item)
        bed.cut_channels()
        links = tuple(cable.position for cable in cables)
        self.happenings.append(
            Happening(moment, event.at, event.kind, nodes, bed.stranded(), links)
        )

    def _play_control(self, event: Event) -> None:
        plane = self._bed.controller
        if event.kind.startswith("etcd"):
            action = plane.etcd.start if event.kind == "etcd_up" else plane.etcd.kill
            action(*map(int, event.nodes))
        elif event.kind in ("controller_pause", "controller_resume"):
            for site in event.nodes or plane.sites:
                plane.sites[site].pause(event.kind == "controller_pause")
        else:
            (plane.start if event.kind == "controller_up" else plane.kill)(*event.nodes)

    def _recent_packets(self) -> dict[Cable, int]:
        return {c: sent - self._counted[c] for c, sent in self._bed.sent_packets().items()}

    def _busiest_link(self, event: Event) -> list[Cable]:
        if event.kind == "link_up":
            return self._busiest_cables[-1:]
        packets = self._recent_packets()
        self._busiest_cables.append(
            max(packets, key=lambda c: (not (c.cut or c.silent), packets[c]))
        )
        return self._busiest_cables[-1:]

    def _busiest_switch(self, event: Event) -> tuple[str, ...]:
        if event.kind == "switch_down":
            packets: Counter[str] = Counter()
            for cable, count in self._recent_packets().items():
                packets.update({cable.link.source: count, cable.link.target: count})
            switches = self._bed.switches
            self._busiest_switches.append(
                max(switches, key=lambda s: (switches[s].running, packets[s]))
            )
        return tuple(self._busiest_switches[-1:])
