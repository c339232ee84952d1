"""Play a scenario on a testbed. Runs in the sandbox."""

import random
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NoReturn

from emulation._controller import FABRIC
from emulation._facts import told_flows
from emulation._flow_spec import FlowSpec
from emulation._instruments import Instruments, probe_traffic
from emulation._measure import PATIENCE_S, measure
from emulation._nodes import Host
from emulation._prompt import prompt
from emulation._record import framework_versions, make_record
from emulation._report import Report
from emulation._sandbox import Notify, run, settle
from emulation._scale import at_scale
from emulation._scenario import Scenario
from emulation._testbed import Testbed
from emulation._transfers import by_pair
from emulation._watch import Watch, forward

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
    patience_s: float = PATIENCE_S,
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
        attachments=scenario.hosts,
        mirrors=scenario.mirrors,
    )
    notify("Starting the controller and the switches")
    bed.start(
        scenario.controller,
        flows=told_flows(scenario),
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
        report = replace(
            measure(notify, given, scenario, bed, Instruments(bed, scenario), patience_s),
            record=record,
        )
        if watch:
            with probe_traffic(scenario, bed, measure=False):
                prompt(bed) if cli else _linger(notify, bed, report, restless=watch.restless)
        elif cli:
            prompt(bed)
        return report
    finally:
        bed.controller.close()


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


def _introduce_hosts(bed: Testbed, scenario: Scenario, *, await_controller: bool) -> None:
    """Let the flows start together, and have their probes measure the network rather than ARP."""
    targets = defaultdict(list)
    loads = by_pair(scenario.traffic)
    answers = [FlowSpec(*flow.ends[::-1]) for flow in loads]
    for flow in (*scenario.flows, *loads, *answers):
        source, target = map(bed.host, flow.ends)
        targets[source, flow.ipv6].append(target)
    for (source, ipv6), others in targets.items():
        if not bed.hybrid:
            source.know(others, ipv6)
    if await_controller:
        bed.introduce_hosts()
        if scenario.controller.get("forwarding") == "shared":
            bed.wait(bed.controller.shared_hosts, PATIENCE_S)
    else:
        for host in bed.hosts.values():
            host.show_itself()
    # Legacy hosts are steered by ARP, so the controller must answer. It does for gateways too.
    if bed.hybrid or scenario.hosts:
        asking = {
            host: [x for x in others if _is_answered(bed, host, x)]
            for (host, ipv6), others in targets.items()
            if not ipv6
        }
        for host, others in asking.items():
            host.look_for(others)
        wanted = {host: set(map(host.next_hop, others)) for host, others in asking.items()}
        bed.wait(
            lambda: all(ips <= host.neighbours() for host, ips in wanted.items()),
            _ARP_S + 2 * bed.longest_trip_s,
        )


def _is_answered(bed: Testbed, host: Host, other: Host) -> bool:
    """Whether the host has yet to ask for its next hop to the other, and can expect an answer."""
    if (hop := host.next_hop(other)) == other.ip:
        return bed.hybrid and host.attachment.vlan == other.attachment.vlan
    return hop is not None
