"""What the page says of a plan as a whole: its promises, its spanning tree and its failures."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from netmodel import Gateway, Plan
from signalbox._report.drawing import Drawing
from solvers.plan import Evaluation, Impact, evaluate, whatif
from solvers.plan.shared import placer

_FAILURES_S = 30.0
_RANKED = 25


class Bridge(NamedTuple):
    """`costs` has the path cost of each port that leads to another legacy switch."""

    name: str
    priority: int
    gateway: Gateway | None
    costs: Sequence[tuple[str, int]]


@dataclass(frozen=True)
class Whole:
    """`failures` is for the script, in the order of `worst`. `links` can be clicked."""

    evaluation: Evaluation
    in_force: str | None
    stale: Sequence[str]
    blocked: str
    bridges: Sequence[Bridge]
    worst: Sequence[Impact]
    failures: Sequence[Mapping[str, Any]]
    nodes: Mapping[str, int]
    links: Sequence[tuple[int, str, str]]
    notes: Sequence[str]


def whole(plan: Plan, drawing: Drawing) -> Whole:
    evaluation, found = evaluate(plan), whatif(plan, every=True, time_limit_s=_FAILURES_S)
    numbered = list(enumerate(found.failures))
    return Whole(
        evaluation=evaluation,
        in_force=placer(plan),
        stale=plan.stale,
        blocked=drawing.segments(evaluation.blocked_links),
        bridges=_bridges(plan),
        worst=found.failures[:_RANKED],
        failures=[_failure(impact, drawing) for impact in found.failures],
        nodes={x.nodes[0]: n for n, x in numbered if x.nodes},
        # Of parallel links, the worst lies on top.
        links=[(n, x.name, drawing.segments(x.links)) for n, x in reversed(numbered) if x.links],
        notes=found.notes,
    )


def _bridges(plan: Plan) -> list[Bridge]:
    if not (tree := plan.spanning_tree):
        return []
    costs: dict[str, list[tuple[str, int]]] = {}
    for port in tree.port_costs:
        costs.setdefault(port.source, []).append((port.target, port.cost))
        costs.setdefault(port.target, []).append((port.source, port.cost))
    return [
        Bridge(name, priority, tree.gateways.get(name), costs.get(name, ()))
        for name, priority in tree.priorities.items()
    ]


def _failure(impact: Impact, drawing: Drawing) -> dict[str, Any]:
    """Its words, and SVG path data for its marks."""

    def dots(names: Sequence[str]) -> str:
        return "".join("M{} {}h0".format(*drawing.points[name]) for name in names)

    lines = [f"{title}: {', '.join(names)}" for title, names in impact.losses.items() if names]
    update = f"{impact.flows_hit} flows lose their paths; the update takes {impact.update_ms:g} ms"
    return {
        "title": f"If {impact.name} fails",
        "lines": [*(lines or ["nothing is lost or overloaded"]), update],
        "marks": {
            "failed-node": dots(impact.nodes),
            "failed-link": drawing.segments(impact.links),
            "lost": dots(impact.cut_off),
            "uncontrolled": dots(impact.uncontrolled),
            "overloaded": drawing.segments(impact.overloaded_links),
        },
    }
