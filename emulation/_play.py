"""Play a scenario on a testbed. Runs in the sandbox."""

import random
import time
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NoReturn

import networkx as nx

from emulation._controller import FABRIC
from emulation._events import Event
from emulation._flood import Flood
from emulation._prompt import prompt
from emulation._proof import prove
from emulation._record import framework_versions, make_record
from emulation._recorder import Recorder
from emulation._replanning import await_calm, plan_in_force, report_proposals
from emulation._report import Report, describe, judge
from emulation._sandbox import Notify, run, settle
from emulation._scenario import Scenario, flow_keys
from emulation._testbed import Cable, Testbed
from emulation._timeline import Happening, build_timeline
from emulation._trace import Trace
from emulation._traffic import Traffic
from emulation._watch import Watch, forward

# How long flows get to start, and to recover after the last event.
_PATIENCE_S = 10.0
# Long enough after the last event for a hold-down to end and for flows to move back.
_AFTERMATH_S = 2.0
_UNREST_S = 6.0
# Linux asks three times, a second apart.
_ARP_S = 3.0


def play(
    notify: Notify,
    scenario: Scenario,
    *,
    arguments: Sequence[str] = FABRIC,
    cli: bool = False,
    log: Path | None = None,
    patience_s: float = _PATIENCE_S,
    watch: Watch | None = None,
) -> Report:
    network = scenario.network
    versions = {"open_vswitch": run("ovs-vswitchd", "--version").split()[3]}
    record = make_record(scenario, "emulator", framework_versions(scenario) | versions)
    notify(f"Building {network.name}: {len(network.nodes)} switches, {len(network.links)} links")
    bed = Testbed(
        network, scenario.plan, scenario.blocked_ports, scenario.cluster, scenario.functions
    )
    notify("Starting the controller and the switches")
    bed.start(
        scenario.controller,
        flows=scenario.flows,
        rule_ms=scenario.rule_ms,
        arguments=arguments,
        log=log,
    )
    try:
        _introduce_hosts(bed, scenario, await_controller=FABRIC[0] in arguments)
        if watch:
            notify(f"Watch it at {forward(watch, bed.controller.http_port)}")
            notify(f"The token for changes is {bed.controller.token}")
            for host in bed.hosts.values():
                host.announce()
        report = replace(_measure(notify, scenario, bed, patience_s), record=record)
        if watch:
            with _traffic(scenario, bed, measure=False):
                prompt(bed) if cli else _linger(notify, bed, report, restless=watch.restless)
        elif cli:
            prompt(bed)
        return report
    finally:
        bed.controller.close()


def _measure(notify: Notify, scenario: Scenario, bed: Testbed, patience_s: float) -> Report:
    # At worst every flow crosses the slowest switch, and needs three changes there with failover.
    patience_s += 3 * len(scenario.flows) * max(scenario.rule_ms.values(), default=0) / 1000

    notify(
        f"Starting {len(scenario.flows)} flows, each with a probe every {scenario.probe_ms:g} ms"
    )
    traffic = _traffic(scenario, bed)
    with Recorder(bed, scenario, traffic.traces) as recorder, traffic:
        player = _Player(scenario, bed, traffic.traces, recorder, notify)
        player.await_flows(patience_s)
        player.await_protection(patience_s)
        if not all(getattr(scenario.plan, name, None) for name in scenario.planners):
            notify("Waiting for the planning apps to make their first plans")
            await_calm(bed)
        start = time.time()
        player.play_events(start)
        if scenario.duration_s is None:
            if scenario.planners:
                await_calm(bed)
            player.await_flows(patience_s)
        floods = [flood.finish() for flood in player.floods]
        end = time.time()
    timeline = build_timeline(
        scenario, traffic.traces, player.happenings, recorder.seen, start, end
    )
    report = judge(scenario, traffic.traces, player.happenings, player.connected(), start)
    report = replace(report, timeline=timeline)
    if scenario.planners:
        report = replace(report, proposals=report_proposals(bed, start))
        bed.plan = plan_in_force(bed)
    if bed.plan:
        report = prove(report, scenario, bed, traffic.probes, floods, player.refusals, notify)
    elif floods or scenario.expect.rate_tolerance is not None:
        failures = (*report.failures, "no planning app has put a plan in force")
        report = replace(report, passed=False, failures=failures, floods=tuple(floods))
    if scenario.cluster or scenario.expect.controlled is not None:
        notify("Counting the switches that are still controlled")
        report = _count_controlled(report, scenario, bed)
    return report


def _traffic(scenario: Scenario, bed: Testbed, *, measure: bool = True) -> Traffic:
    pairs = [(bed.hosts[flow.source], bed.hosts[flow.target]) for flow in scenario.flows]
    probes = [flow.probe for flow in scenario.flows]
    return Traffic(pairs, scenario.probe_ms / 1000, probes, measure=measure)


def _linger(notify: Notify, bed: Testbed, report: Report, *, restless: bool) -> NoReturn:
    settle(report)
    notify("The scenario is over, and its flows go on. Ctrl-C ends them and prints the report")
    draw = random.Random(0)
    while True:
        bed.wait(lambda: False, _UNREST_S)
        if not restless:
            continue
        for name in [name for name, switch in bed.switches.items() if not switch.running]:
            bed.switch_up(name)
        if broken := [cable for cable in bed.cables if cable.cut or cable.silent]:
            for cable in broken:
                bed.link_up(cable)
        elif bed.cables:
            bed.link_down(draw.choice(bed.cables))


def _count_controlled(report: Report, scenario: Scenario, bed: Testbed) -> Report:
    """The payoff stands only if nothing but the one attack has touched the network."""
    attacks = [event for event in scenario.events if event.kind == "attack"]
    harmful = [x for x in scenario.events if not x.kind.startswith(("flood", "function"))]
    payoff = attacks[0].payoff if len(attacks) == 1 == len(harmful) else None
    lease_s = scenario.cluster.lease_s if scenario.cluster else 0
    controlled = len(bed.controlled(patience_s=2 * lease_s + 2))
    wanted = payoff if scenario.expect.controlled is None else scenario.expect.controlled
    failures = report.failures
    if wanted not in (None, controlled):
        failures += (f"{controlled} switches are still controlled, not {wanted}",)
    return replace(
        report, passed=not failures, failures=failures, controlled=controlled, payoff=payoff
    )


def _introduce_hosts(bed: Testbed, scenario: Scenario, *, await_controller: bool) -> None:
    """Let the flows start together, and have their probes measure the network rather than ARP."""
    targets = defaultdict(list)
    for flow in scenario.flows:
        targets[flow.source, flow.ipv6].append(bed.hosts[flow.target])
    for (source, ipv6), others in targets.items():
        if ipv6 or not bed.hybrid:
            bed.hosts[source].know(others, ipv6)
    if await_controller:
        bed.introduce_hosts()
        if scenario.controller.get("forwarding") == "shared":
            bed.wait(bed.controller.shared_hosts, _PATIENCE_S)
    else:
        for host in bed.hosts.values():
            host.show_itself()
    if bed.hybrid:  # legacy hosts are steered by ARP, so the answers must be the controller's
        asking = {bed.hosts[name]: others for (name, ipv6), others in targets.items() if not ipv6}
        for host, others in asking.items():
            host.look_for(others)
        wanted = {host: {other.ip for other in others} for host, others in asking.items()}
        bed.wait(lambda: all(ips <= host.neighbours() for host, ips in wanted.items()), _ARP_S)


class _Player:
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
        self._notify = notify
        self._counted = bed.sent_packets()
        self._busiest_cables: list[Cable] = []
        self._busiest_switches: list[str] = []

    def connected(self) -> list[bool]:
        partitions = nx.connected_components(self._bed.graph())
        if self._bed.in_band:  # nobody can mend a flow where no controller is left
            sites = [name for name, x in self._bed.controller.sites.items() if x.pid]
            partitions = (nodes for nodes in partitions if not nodes.isdisjoint(sites))
        part = {switch: number for number, nodes in enumerate(partitions) for switch in nodes}
        homes = self._bed.homes
        return [
            part.get(homes[flow.source], -1) == part.get(homes[flow.target], -2)
            for flow in self._scenario.flows
        ]

    def await_flows(self, patience_s: float) -> None:
        now = time.time()
        awaited = [
            trace
            for flow, trace, has_path in zip(
                self._scenario.flows, self._traces, self.connected(), strict=True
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

    def play_events(self, start: float) -> None:
        end_s = _AFTERMATH_S
        for event in self._scenario.events:
            self._wait_until(start + event.at)
            self._play(event)
            end_s = time.time() - start + _AFTERMATH_S
        duration_s = self._scenario.duration_s
        self._wait_until(start + (end_s if duration_s is None else duration_s))

    def _wait_until(self, moment: float) -> None:
        self._bed.wait(lambda: False, moment - time.time())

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
            self.floods.append(Flood(event.flood, bed.hosts, limit_mbps))
        elif event.plan:
            if not (bed.controller.pid and bed.apply_plan(event.plan)):
                self.refusals.append(f"the controller did not take the plan at {event.at:g} s")
        else:
            for item in cables or nodes:
                getattr(bed, event.kind)(item)
        bed.cut_channels()
        stranded = (host for host, home in bed.homes.items() if not bed.switches[home].running)
        links = tuple(cable.position for cable in cables)
        self.happenings.append(
            Happening(moment, event.at, event.kind, nodes, frozenset(stranded), links)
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
