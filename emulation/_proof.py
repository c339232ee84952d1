"""Add to a report what a plan promises: paths, functions in order, floods cut and rates held."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from emulation._bed import Instruments, Notify
from emulation._flow_spec import FlowSpec
from emulation._probes import Probe, Promises, describe_flow, promises_of
from emulation._rates import measure
from emulation._report import FloodReport, FlowReport, RateReport, Report
from emulation._scenario import Expectations, Scenario
from netmodel import EmbeddedChain, Plan
from solvers.shared import Forwarding

_ARRIVING = ("ok", "recovered")


def prove(
    report: Report,
    scenario: Scenario,
    plan: Plan,
    tools: Instruments,
    floods: Sequence[FloodReport],
    failures: Sequence[str],
    notify: Notify,
) -> Report:
    probes, expect = tools.probes, scenario.expect
    notify("Capturing the flows' paths")
    flows, astray = _follow(tools, plan, report.flows, scenario)
    promises = promises_of(plan, scenario.hosts)
    rates, notes = list[RateReport](), [*report.notes, *_unprobed(promises, scenario.flows, probes)]
    if plan.rates and expect.rate_tolerance is not None:
        notify("Measuring the rates")
        rates, unmeasured = measure(plan, tools.send, promises)
        notes += unmeasured
    elif expect.rate_tolerance is not None:
        failures = (*failures, "no plan with rates came into force")
    report = replace(
        report, flows=tuple(flows), floods=tuple(floods), rates=tuple(rates), notes=tuple(notes)
    )
    failures = (*report.failures, *failures, *astray, *_broken_limits(report, expect))
    return replace(report, passed=not failures, failures=failures)


def _follow(
    tools: Instruments,
    plan: Plan,
    flows: Sequence[FlowReport],
    scenario: Scenario,
) -> tuple[list[FlowReport], list[str]]:
    """The flows with their real and their planned ways, and what is wrong with those."""
    arriving = [number for number, flow in enumerate(flows) if flow.status in _ARRIVING]
    captured = dict(zip(arriving, tools.ways(arriving), strict=True))
    specs, expect = scenario.flows, scenario.expect
    promises = promises_of(plan, scenario.hosts)
    protected = {(p[0], p[-1]): p for p in (plan.protect.paths if plan.protect else ()) if p}
    followed, problems, forwarding = [], [], Forwarding(plan)
    for number, (flow, spec, probe) in enumerate(zip(flows, specs, tools.probes, strict=True)):
        pair = spec.source, spec.target
        promised = promises.get(pair) or Promises(plan, *pair, scenario.hosts)
        path, functions = captured.get(number) or (None, None)
        chains = promised.chains_for(probe)
        chain = min(chains, key=lambda c: _functions(c) != functions, default=None)
        rate = max(promised.rates_for(probe), key=lambda rate: rate.mbps, default=None)
        # A chain's path goes before a rate's, and that before protection's.
        planned = (chain and chain.path) or (rate.path if rate else protected.get(pair))
        name = chain.name if chain else None
        seen = replace(flow, path=path, functions=functions, planned_path=planned, chain=name)
        followed.append(seen)
        if flow.status in _ARRIVING and (problem := _astray(seen, chain, plan, expect)):
            problems.append(f"{flow.name} {problem}")
        elif flow.status in _ARRIVING and expect.planned_paths:
            problem = _off_path(seen, forwarding, is_booked=bool(chain or rate))
            problems += [f"{flow.name} {problem}"] * bool(problem)
    return followed, problems


def _unprobed(
    promises: Mapping[tuple[str, str], Promises],
    flows: Sequence[FlowSpec],
    probes: Sequence[Probe],
) -> Iterator[str]:
    probed = {
        chain
        for flow, probe in zip(flows, probes, strict=True)
        if (promised := promises.get((flow.source, flow.target)))
        for chain in promised.chains_for(probe)
    }
    for promised in promises.values():
        for chain in (chain for chain in promised.chains if chain.match and chain not in probed):
            found = promised.probe_for(chain)
            why = found if isinstance(found, str) else "no flow of the scenario takes it"
            yield f'chain "{chain.name}" ({chain.match}) was not probed: {why}'


def _broken_limits(report: Report, expect: Expectations) -> Iterator[str]:
    for flood in report.floods if expect.max_flood_ms is not None else ():
        if flood.cut_ms is None or flood.cut_ms > (expect.max_flood_ms or 0):
            yield f"the flood from {flood.source} was not cut within {expect.max_flood_ms:g} ms"
    for rate in report.rates:
        if abs(rate.measured_mbps / rate.planned_mbps - 1) > (expect.rate_tolerance or 0):
            yield (
                f"{describe_flow(rate.source, rate.target, rate.match)} got "
                f"{rate.measured_mbps:g} Mbit/s, not the planned {rate.planned_mbps:.4g}"
            )


def _astray(
    flow: FlowReport, chain: EmbeddedChain | None, plan: Plan, expect: Expectations
) -> str | None:
    if expect.through_sdn and set(flow.path or ()).isdisjoint(plan.switches or flow.path or ()):
        return "was not seen to cross an SDN switch"
    wanted = _functions(chain) if chain else ()
    if flow.functions and not wanted:
        return f"passed {', '.join(flow.functions)}, which no chain asks of it"
    if chain and flow.functions != wanted:
        return (
            f"was not seen to pass {', '.join(wanted)} in order" if wanted else "was not captured"
        )
    return None


def _off_path(flow: FlowReport, forwarding: Forwarding, *, is_booked: bool) -> str | None:
    """A chain or a rate has its path. Any other flow may take any that the plan leaves open."""
    if not flow.path:
        return "was not captured"
    if is_booked and flow.planned_path and flow.path != flow.planned_path:
        return f"took {' > '.join(flow.path)}, not the planned {' > '.join(flow.planned_path)}"
    return forwarding.fault(flow.path)


def _functions(chain: EmbeddedChain) -> tuple[str, ...]:
    return tuple(step.name for step in chain.functions)
