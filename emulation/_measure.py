"""The course of a run on a network that is ready, from the first probe to the report."""

from dataclasses import replace

from emulation._bed import Bed, Instruments, Notify
from emulation._delivery import judge_traffic
from emulation._player import Player
from emulation._proof import prove
from emulation._report import ProposalReport, Report, judge
from emulation._scale import scaled
from emulation._scenario import Scenario
from emulation._timeline import build_timeline

# How long flows get to start, and to recover after the last event.
PATIENCE_S = 10.0
# A planner must say twice, two seconds apart, what mends no failure.
_QUIET_S = 4.0
_MOST_S = 30.0
_POLL_S = 0.2


def measure(
    notify: Notify,
    given: Scenario,
    scenario: Scenario,
    bed: Bed,
    tools: Instruments,
    patience_s: float = PATIENCE_S,
) -> Report:
    """`scenario` is the `given` one at its scale."""
    # At worst every flow crosses the slowest switch, and needs three changes there with failover.
    patience_s += 3 * len(scenario.flows) * max(scenario.rule_ms.values(), default=0) / 1000
    patience_s += 4 * (scenario.delays.longest_ms if scenario.delays else 0) / 1000

    notify(
        f"Starting {len(scenario.flows)} flows, each with a probe every {scenario.probe_ms:g} ms"
    )
    with tools.probing():
        player = Player(scenario, bed, tools, notify)
        player.await_flows(patience_s)
        player.await_protection(patience_s)
        if not all(getattr(scenario.plan, name, None) for name in scenario.planners):
            notify("Waiting for the planning apps to make their first plans")
            _await_calm(bed, tools)
        start = player.start()
        player.play_events(start)
        outcome = player.finish_traffic() if scenario.traffic else None
        if scenario.duration_s is None:
            if scenario.planners:
                _await_calm(bed, tools)
            player.await_flows(patience_s)
        floods = [flood.finish() for flood in player.floods]
        end = tools.now()
    timeline = build_timeline(scenario, tools.traces, player.happenings, tools.seen, start, end)
    report = judge(
        scenario, tools.traces, player.happenings, player.connected(scenario.flows), start
    )
    report = replace(report, timeline=timeline)
    if scenario.planners:
        report = replace(report, proposals=_proposals(tools, start))
        bed.plan = tools.plan_in_force()
    if bed.plan:
        report = prove(report, scenario, bed.plan, tools, floods, player.refusals, notify)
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


def _count_controlled(report: Report, scenario: Scenario, bed: Bed) -> Report:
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


def _await_calm(bed: Bed, tools: Instruments) -> None:
    """Until the apps have applied nothing for some seconds."""
    applied, deadline = None, tools.now() + _MOST_S
    quiet_at = deadline
    while tools.now() < min(quiet_at, deadline):
        if (now := [x["id"] for x in tools.proposals() if x["applied"]]) != applied:
            applied, quiet_at = now, tools.now() + _QUIET_S
        bed.wait(lambda: False, _POLL_S)


def _proposals(tools: Instruments, start: float) -> tuple[ProposalReport, ...]:
    """Without those that were dropped. `start` is when the scenario's clock began."""
    keys = ProposalReport.__dataclass_fields__.keys() - {"at"}
    return tuple(
        ProposalReport(at=round(x["time"] - start, 1), **{key: x[key] for key in keys})
        for x in tools.proposals()
        if x["state"] != "dropped"
    )
