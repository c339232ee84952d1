"""Play a scenario on a testbed. Runs in the sandbox."""

import random
import time
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NoReturn

from emulation._controller import FABRIC
from emulation._delivery import judge_traffic
from emulation._flow_spec import FlowSpec
from emulation._generator import Generator
from emulation._player import Player
from emulation._prompt import prompt
from emulation._proof import prove
from emulation._record import framework_versions, make_record
from emulation._recorder import Recorder
from emulation._replanning import await_calm, plan_in_force, report_proposals
from emulation._report import Report, judge
from emulation._sandbox import Notify, run, settle
from emulation._scale import at_scale, scaled
from emulation._scenario import Scenario
from emulation._testbed import Testbed
from emulation._timeline import build_timeline
from emulation._traffic import Traffic
from emulation._transfers import by_pair
from emulation._watch import Watch, forward

# How long flows get to start, and to recover after the last event.
_PATIENCE_S = 10.0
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
    given, scenario = scenario, at_scale(scenario)
    network = scenario.network
    versions = {"open_vswitch": run("ovs-vswitchd", "--version").split()[3]}
    record = make_record(given, "emulator", framework_versions(scenario) | versions)
    notify(f"Building {network.name}: {len(network.nodes)} switches, {len(network.links)} links")
    bed = Testbed(
        network,
        scenario.plan,
        scenario.blocked_ports,
        scenario.cluster,
        scenario.functions,
        scenario.delays,
    )
    notify("Starting the controller and the switches")
    bed.start(
        scenario.controller,
        flows=[*scenario.flows, *by_pair([x for x in scenario.traffic if x.reserve])],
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
        report = replace(_measure(notify, given, scenario, bed, patience_s), record=record)
        if watch:
            with _traffic(scenario, bed, measure=False):
                prompt(bed) if cli else _linger(notify, bed, report, restless=watch.restless)
        elif cli:
            prompt(bed)
        return report
    finally:
        bed.controller.close()


def _measure(
    notify: Notify, given: Scenario, scenario: Scenario, bed: Testbed, patience_s: float
) -> Report:
    """`scenario` is the `given` one at its scale."""
    # At worst every flow crosses the slowest switch, and needs three changes there with failover.
    patience_s += 3 * len(scenario.flows) * max(scenario.rule_ms.values(), default=0) / 1000
    patience_s += 4 * (scenario.delays.longest_ms if scenario.delays else 0) / 1000

    notify(
        f"Starting {len(scenario.flows)} flows, each with a probe every {scenario.probe_ms:g} ms"
    )
    # Before the probes, which take any ports that are free.
    generator = Generator(scenario.traffic, bed.host, bed.longest_trip_s)
    traffic = _traffic(scenario, bed)
    with Recorder(bed, scenario, traffic.traces) as recorder, traffic:
        player = Player(scenario, bed, traffic.traces, recorder, notify)
        player.await_flows(patience_s)
        player.await_protection(patience_s)
        if not all(getattr(scenario.plan, name, None) for name in scenario.planners):
            notify("Waiting for the planning apps to make their first plans")
            await_calm(bed)
        start = player.start(generator)
        player.play_events(start)
        outcome = player.finish_traffic(generator) if scenario.traffic else None
        if scenario.duration_s is None:
            if scenario.planners:
                await_calm(bed)
            player.await_flows(patience_s)
        floods = [flood.finish() for flood in player.floods]
        end = time.time()
    timeline = build_timeline(
        scenario, traffic.traces, player.happenings, recorder.seen, start, end
    )
    report = judge(
        scenario, traffic.traces, player.happenings, player.connected(scenario.flows), start
    )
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
    if outcome:
        report = scaled(report, 1 / scenario.scale)
        connected = player.connected([transfer.flow for transfer in scenario.traffic])
        report = judge_traffic(report, given, outcome[0], connected, outcome[1])
    return report


def _traffic(scenario: Scenario, bed: Testbed, *, measure: bool = True) -> Traffic:
    pairs = [(bed.host(flow.ends[0]), bed.host(flow.ends[1])) for flow in scenario.flows]
    probes = [flow.probe for flow in scenario.flows]
    return Traffic(
        pairs, scenario.probe_ms / 1000, probes, measure=measure, longest_trip_s=bed.longest_trip_s
    )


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
    loads = by_pair(scenario.traffic)
    answers = [FlowSpec(*flow.ends[::-1]) for flow in loads]
    for flow in (*scenario.flows, *loads, *answers):
        source, target = map(bed.host, flow.ends)
        targets[source, flow.ipv6].append(target)
    for (source, ipv6), others in targets.items():
        if ipv6 or not bed.hybrid:
            source.know(others, ipv6)
    if await_controller:
        bed.introduce_hosts()
        if scenario.controller.get("forwarding") == "shared":
            bed.wait(bed.controller.shared_hosts, _PATIENCE_S)
    else:
        for host in bed.hosts.values():
            host.show_itself()
    if bed.hybrid:  # legacy hosts are steered by ARP, so the answers must be the controller's
        asking = {host: others for (host, ipv6), others in targets.items() if not ipv6}
        for host, others in asking.items():
            host.look_for(others)
        wanted = {host: {other.ip for other in others} for host, others in asking.items()}
        bed.wait(
            lambda: all(ips <= host.neighbours() for host, ips in wanted.items()),
            _ARP_S + 2 * bed.longest_trip_s,
        )
