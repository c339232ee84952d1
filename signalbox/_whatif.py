"""`signalbox whatif`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from netmodel import InputError, load_flows, load_plan
from netmodel.shared import Names, some
from signalbox import _options as options
from signalbox._output import print_json, print_table, say, state
from signalbox._planning import state_findings
from solvers import plan as whole

_MOST_ROWS = 20


class TwoEnds(TyperCommand):
    """Typer cannot repeat an option of two values, so each end becomes a `--link` of its own."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        words, left = [], list(args)
        while left:
            words.append(word := left.pop(0))
            if word.partition("=")[0] == "--link":
                ends = [left.pop(0) for _ in range(min(len(left), 1 + (word == "--link")))]
                if len(ends) < 1 + (word == "--link") or ends[-1].startswith("--"):
                    raise InputError("--link takes the two ends of a link: --link A B")
                words += (*ends[:-1], "--link", ends[-1])
        return super().parse_args(ctx, words)


def whatif(
    plan_path: options.PlanSpec,
    node: Annotated[list[str] | None, typer.Option(help="A node that fails. Repeat it.")] = None,
    link: Annotated[
        list[str] | None,
        typer.Option(metavar="A B", help="A link that fails. Repeat it."),
    ] = None,
    every: Annotated[
        bool, typer.Option("--all", help="Fail each node and each link in turn, beside any named.")
    ] = False,
    flows: Annotated[
        Path | None, typer.Option("--flows", "--demands", help="Reroute these flows too.")
    ] = None,
    rule_ms: options.RuleMs = 250,
    encoding: options.Encoding = None,
    json: options.Json = False,
) -> None:
    """Say what a failure cuts off, breaks and overloads, and how long the repair takes."""
    if not (node or link or every):
        raise InputError("give --node, --link or --all")
    plan = load_plan(plan_path)
    find = Names(plan.network).find
    ends = list(map(find, link or ()))
    state_findings(plan, whole.evaluate(plan))
    found = whole.whatif(
        plan,
        map(find, node or ()),
        zip(ends[::2], ends[1::2], strict=True),
        every=every,
        flows=load_flows(flows, plan.network, encoding=encoding) if flows else None,
        rule_ms=rule_ms,
    )
    state(found.notes)
    if json:
        print_json(found)
    elif every:
        _print_ranking(found.failures)
    else:
        _print_impact(found.failures[0])


def _print_impact(impact: whole.Impact) -> None:
    say(f"If {impact.name} failed:", "bold")
    for title, names in impact.losses.items():
        say(f"  {title}: {', '.join(names) or 'none'}")
    say(f"{impact.flows_hit} flows lose their paths. The update takes {impact.update_ms:g} ms.")


def _print_ranking(failures: Sequence[whole.Impact]) -> None:
    print_table(
        ("failure", *failures[0].losses, "flows hit", "update ms"),
        (
            (x.name, *(some(names) or None for names in x.losses.values()), *figures)
            for x in failures[:_MOST_ROWS]
            for figures in [(x.flows_hit, x.update_ms)]
        ),
    )
    harmful = sum(any(x.losses.values()) for x in failures)
    more = " The table has the worst; --json gives them all." * (len(failures) > _MOST_ROWS)
    say(f"{harmful} of {len(failures)} failures lose or overload something.{more}", "bold")
