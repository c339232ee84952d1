"""Add to a report what a plan promises: paths, functions in order, floods cut and rates held."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from emulation._capture import ways
from emulation._iperf import measure
from emulation._report import FloodReport, FlowReport, Report
from emulation._sandbox import Notify
from emulation._scenario import Expectations, Scenario
from emulation._testbed import Testbed
from netmodel import Plan


def prove(
    report: Report,
    scenario: Scenario,
    bed: Testbed,
    floods: Sequence[FloodReport],
    failures: Sequence[str],
    notify: Notify,
) -> Report:
    plan, expect = bed.plan, scenario.expect
    assert plan
    notify("Capturing the flows' paths")
    arriving = [(f.source, f.target) for f in report.flows if f.status in ("ok", "recovered")]
    captured, planned = ways(bed, arriving), _planned_paths(plan)
    flows = []
    for flow in report.flows:
        pair = flow.source, flow.target
        way = captured.get(pair) if flow.status != "blocked" else None
        path, functions = way or (None, None)
        flows.append(replace(flow, path=path, functions=functions, planned_path=planned.get(pair)))
    rates = []
    if plan.rates and expect.rate_tolerance is not None:
        notify("Measuring the rates with iperf3")
        rates = measure(bed, plan.rates)
    report = replace(report, flows=tuple(flows), floods=tuple(floods), rates=tuple(rates))
    failures = (*report.failures, *failures, *_broken_promises(report, plan, expect))
    return replace(report, passed=not failures, failures=failures)


def _planned_paths(plan: Plan) -> dict[tuple[str, str], tuple[str, ...]]:
    """A chain's path goes before a rate's, and that before protection's."""
    paths = (
        *(plan.protect.paths if plan.protect else ()),
        *(plan.rates.paths if plan.rates else ()),
        *(chain.path for chain in (plan.chains.chains if plan.chains else ())),
    )
    return {(path[0], path[-1]): path for path in paths if path}


def _broken_promises(report: Report, plan: Plan, expect: Expectations) -> Iterator[str]:
    for flow in report.flows:
        if flow.status in ("ok", "recovered") and (problem := _astray(flow, plan, expect)):
            yield f"{flow.source} > {flow.target} {problem}"
    for flood in report.floods if expect.max_flood_ms is not None else ():
        if flood.cut_ms is None or flood.cut_ms > (expect.max_flood_ms or 0):
            yield f"the flood from {flood.source} was not cut within {expect.max_flood_ms:g} ms"
    for rate in report.rates:
        if abs(rate.measured_mbps / rate.planned_mbps - 1) > (expect.rate_tolerance or 0):
            yield (
                f"{rate.source} > {rate.target} got {rate.measured_mbps:g} Mbit/s, "
                f"not the planned {rate.planned_mbps:.4g}"
            )


def _astray(flow: FlowReport, plan: Plan, expect: Expectations) -> str | None:
    if expect.through_sdn and set(flow.path or ()).isdisjoint(plan.switches or flow.path or ()):
        return "was not seen to cross an SDN switch"
    for chain in plan.chains.chains if plan.chains else ():
        wanted = tuple(step.name for step in chain.functions)
        if (chain.source, chain.target) == (flow.source, flow.target) and flow.functions != wanted:
            return f"was not seen to pass {', '.join(wanted)} in order"
    return None
