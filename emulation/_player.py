"""Play a scenario's events on a testbed, each at its time."""

from collections import Counter
from collections.abc import Sequence

import networkx as nx

from emulation._bed import Bed, Cable, Instruments, Notify
from emulation._delivery import Delivery, Strain
from emulation._events import Event
from emulation._flood import Flood
from emulation._flow_spec import FlowSpec
from emulation._report import describe
from emulation._scenario import Scenario, flow_keys
from emulation._timeline import Happening

# Long enough after the last event for a hold-down to end and for flows to move back.
_AFTERMATH_S = 2.0
_TEND_S = 0.1


class Player:
    def __init__(
        self,
        scenario: Scenario,
        bed: Bed,
        tools: Instruments,
        notify: Notify,
    ) -> None:
        self.happenings: list[Happening] = []
        self.floods: list[Flood] = []
        self.refusals: list[str] = []
        self._scenario = scenario
        self._bed = bed
        self._tools = tools
        self._notify = notify
        self._counted = bed.sent_packets()
        self._busiest_cables: list[Cable] = []
        self._busiest_switches: list[str] = []

    def connected(self, flows: Sequence[FlowSpec]) -> list[bool]:
        partitions = nx.connected_components(self._bed.graph())
        if self._bed.in_band:  # nobody can mend a flow where no controller is left
            sites = self._tools.live_sites()
            partitions = (nodes for nodes in partitions if not nodes.isdisjoint(sites))
        part = {switch: number for number, nodes in enumerate(partitions) for switch in nodes}
        homes = (map(self._bed.home, flow.ends) for flow in flows)
        return [part.get(source, -1) == part.get(target, -2) for source, target in homes]

    def await_flows(self, patience_s: float) -> None:
        now = self._tools.now()
        awaited = [
            trace
            for flow, trace, has_path in zip(
                self._scenario.flows,
                self._tools.traces,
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
        keys = flow_keys(flows, self._bed.plan, settings, self._scenario.hosts)
        protected = {
            key
            for flow, key, trace in zip(flows, keys, self._tools.traces, strict=True)
            if trace.arrived and (usual if flow.failover is None else flow.failover)
        }
        self._bed.wait(lambda: self._tools.protected_flows() >= len(protected), patience_s)

    def start(self) -> float:
        """Start the scenario's clock, and with it any traffic."""
        if not (traffic := self._scenario.traffic):
            return self._tools.now()
        self._notify(
            f"Sending {len(traffic)} flows of traffic, at a scale of {self._scenario.scale:g}"
        )
        return self._tools.start_traffic()

    def finish_traffic(self) -> tuple[list[Delivery], Strain]:
        """Without a `duration_s` it runs to its end."""
        while self._scenario.duration_s is None and self._tools.tend_traffic():
            self._wait_until(self._tools.now() + _TEND_S)
        return self._tools.stop_traffic()

    def play_events(self, start: float) -> None:
        end_s = _AFTERMATH_S
        for event in self._scenario.events:
            self._wait_until(start + event.at)
            self._play(event)
            end_s = self._tools.now() - start + _AFTERMATH_S
        duration_s = self._scenario.duration_s
        self._wait_until(start + (end_s if duration_s is None else duration_s))

    def _wait_until(self, moment: float) -> None:
        def never() -> None:
            self._tools.tend_traffic()

        self._bed.wait(never, moment - self._tools.now())

    def _play(self, event: Event) -> None:
        bed, tools, nodes = self._bed, self._tools, event.nodes
        thing = event.kind.partition("_")[0]
        cables: Sequence[Cable] = ()
        if thing == "link":
            cables = bed.between(*nodes) if nodes else self._busiest_link(event)
            nodes = nodes or tuple(n for c in cables for n in (c.link.source, c.link.target))
        elif thing == "switch" and not nodes:
            nodes = self._busiest_switch(event)
        self._notify(f"{event.at:g} s: {describe(event.kind, nodes)}")
        self._counted = bed.sent_packets()

        moment = self._tools.now()
        if thing in ("controller", "etcd"):
            tools.control(event)
        elif thing == "attack":
            bed.in_band = True
            for victim in nodes:
                bed.node_down(victim)
        elif event.kind == "host_move":
            tools.move_host(*nodes)
        elif thing == "function":
            tools.set_function(nodes[0], nodes[1], event.kind == "function_up")
        elif event.flood:
            limit_mbps = self._scenario.controller["floods"]["limit_mbps"]
            self.floods.append(Flood(event.flood, tools.send, limit_mbps))
        elif event.settings is not None:
            tools.change_settings(event.settings)
        elif event.plan:
            if not tools.apply_plan(event.plan):
                self.refusals.append(f"the controller did not take the plan at {event.at:g} s")
        else:
            for item in cables or nodes:
                getattr(bed, event.kind)(item)
        bed.cut_channels()
        links = tuple(cable.position for cable in cables)
        self.happenings.append(
            Happening(moment, event.at, event.kind, nodes, bed.stranded(), links)
        )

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
            names, running = (node.id for node in self._bed.network.nodes), self._bed.graph()
            self._busiest_switches.append(
                max(names, key=lambda name: (name in running, packets[name]))
            )
        return tuple(self._busiest_switches[-1:])
