"""`signalbox demo --full`: all five publications on one hybrid network."""

import shutil
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from typing import NamedTuple

import emulation
from emulation.shared import FlowSpec
from netmodel import load_goals, save_plan
from netmodel.shared import some
from solvers.plan import plan_all
from solvers.routing import route

_RULE_MS = 250


class Row(NamedTuple):
    """One problem: what its planner chose, and what the packets showed after the attack."""

    publication: str
    planned: str
    shown: str


def full_demo_scenario() -> emulation.Scenario:
    """Plan every section for Poland's backbone. The scenario attacks it, and the apps replan."""
    here = Path(__file__).parent
    plan = plan_all(load_goals(here / "goals.yaml"))
    with TemporaryDirectory() as folder:
        save_plan(plan, Path(folder, "plan.json"))
        scenario = emulation.load_scenario(shutil.copy(here / "scenario.yaml", folder))
    flows = tuple(FlowSpec(x.source, x.target) for x in plan.network.demands)
    return replace(scenario, flows=flows)


def closing_rows(scenario: emulation.Scenario, report: emulation.Report) -> Iterator[Row]:
    plan = scenario.plan
    assert plan and plan.upgrade and plan.protect and plan.robust and plan.sensors and plan.chains
    assert plan.rates
    network, sdn, flows = plan.network, plan.upgrade.switches, report.flows
    changes = {x.planner: x.summary for x in report.proposals}

    def replanned(planner: str) -> str:
        return f"; replanned: {changes[planner]}" if planner in changes else ""

    ours, usual = (
        route(network, network.demands, method=method, rule_ms=_RULE_MS).update_ms
        for method in ("balanced", "shortest")
    )
    hit = report.events[0].outages_ms
    yield Row(
        "Fast configuration",
        f"{len(flows)} flows in {ours:g} ms at {_RULE_MS} ms a rule; shortest paths take {usual:g}",
        f"set up in {report.setup_ms:.0f} ms; "
        f"the {len(hit)} that the attack hit were out for a median {median(hit or [0]):.0f} ms",
    )
    yield Row(
        "Joint upgrade",
        f"{len(sdn)} of {len(network.nodes)} switches, for {plan.upgrade.cost:g} of the budget of "
        f"{plan.upgrade.budget:g}",
        f"by the measured flows, next {changes.get('upgrade', 'replace none')}",
    )
    crossing = sum(not set(sdn).isdisjoint(flow.path or ()) for flow in flows)
    yield Row(
        "Secure hybrid deployment",
        f"a filter at {some(plan.protect.switches)} leaves an attack "
        f"{plan.protect.compromised_ratio:.0%} of its reach",
        f"{crossing} of {len(flows)} flows were captured at an SDN switch",
    )
    yield Row(
        "Heterogeneous controllers",
        ", ".join(f"{x.type} at {x.site}" for x in plan.robust.controllers),
        f"every Ryu was killed{replanned('controllers')}",
    )
    attack = plan.robust.worst_attack
    yield Row(
        "Critical functions: attack",
        f"the worst, on {some(attack.nodes)}, leaves {attack.survivors} switches controlled",
        f"{report.controlled} are controlled",
    )
    cuts = [f"a flood was cut in {x.cut_ms:g} ms" for x in report.floods if x.cut_ms is not None]
    yield Row(
        "Critical functions: sensors",
        f"{some(plan.sensors.sensors)} guards {some(plan.sensors.targets)}",
        (cuts or ["the flood was not cut"])[0] + replanned("sensors"),
    )
    [chain], passed = plan.chains.chains, [x for x in flows if x.chain and x.functions]
    yield Row(
        "Critical functions: chains",
        ", ".join(f"{step.name} at {step.node}" for step in chain.functions),
        f"passed it on {' > '.join(passed[0].path or ())}" if passed else "was not captured",
    )
    yield Row(
        "Critical functions: rates",
        f"{_listed(plan.rates.rates_mbps)} Mbit/s",
        f"the hosts measured {_listed(x.measured_mbps for x in report.rates)} "
        f"where the new shares are {_listed(x.planned_mbps for x in report.rates)}",
    )


def _listed(figures: Iterable[float]) -> str:
    return ", ".join(f"{figure:.1f}" for figure in figures)
