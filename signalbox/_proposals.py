"""`signalbox proposals`."""

from collections.abc import Sequence
from typing import Annotated, Any

import typer

from netmodel import InputError
from netmodel.shared import read_token
from signalbox._client import apply_proposal, fetch_proposals, undo_proposal
from signalbox._live import Authority, TokenFile, Url
from signalbox._options import Json
from signalbox._output import Listing, print_json, print_table, say


def proposals(
    apply: Annotated[
        int | None, typer.Option(metavar="ID", help="Put this proposal's plan in force.")
    ] = None,
    undo: Annotated[
        bool, typer.Option("--undo", help="Return to the plan before the last one applied.")
    ] = False,
    url: Url = None,
    token_file: TokenFile = None,
    ca: Authority = None,
    json: Json = False,
) -> None:
    """List what a running controller's planning apps propose, apply one, or undo the last."""
    if apply is not None and undo:
        raise InputError("give --apply or --undo, not both")
    token = read_token(token_file)
    if apply is not None:
        answer = apply_proposal(apply, url, token=token, ca=ca)
    else:
        answer = fetch_proposals(url, token=token, ca=ca)
    if undo:
        if not (applied := [x["id"] for x in answer["proposals"] if x["applied"]]):
            raise InputError("no proposal has been applied, so there is nothing to undo")
        answer = undo_proposal(applied[-1], url, token=token, ca=ca)
    if json:
        print_json(answer)
    elif "proposals" not in answer:
        say(f"Proposal {answer['id']} is {answer['state']}: {answer['summary']}.")
    elif answer["proposals"]:
        print_table(*list_proposals(answer["proposals"])[1:])
    else:
        say("There is no proposal.")


def list_proposals(found: Sequence[dict[str, Any]]) -> Listing:
    return Listing(
        "Proposals",
        ("id", "planner", "change", "because", "score", "before", "after", "rules", "state"),
        (
            (
                *(x[key] for key in ("id", "planner", "summary", "reason", "score")),
                *(round(x["before"], 2), round(x["after"], 2), x["rule_changes"]),
                ": ".join(filter(None, (_state(x), x["note"]))),
            )
            for x in found
        ),
    )


def _state(proposal: dict[str, Any]) -> str:
    return "advice" if proposal["advice"] and proposal["state"] == "open" else proposal["state"]
