"""`signalbox status` and `signalbox trace`."""

import time
from datetime import timedelta
from pathlib import Path
from typing import Annotated, Any

import typer

from netmodel.shared import read_token
from signalbox._client import fetch_status, fetch_trace
from signalbox._options import Json
from signalbox._output import print_json, print_table, say

Url = Annotated[
    str | None, typer.Option(help="The controller's API. Default: SIGNALBOX_URL, or this machine.")
]
TokenFile = Annotated[Path | None, typer.Option(help="Its token. Default: SIGNALBOX_TOKEN.")]
Authority = Annotated[Path | None, typer.Option(help="Who signed its HTTPS certificate.")]
_HOST_HELP = "A MAC address, an IP address, or a switch with one host."


def status(
    url: Url = None, token_file: TokenFile = None, ca: Authority = None, json: Json = False
) -> None:
    """Show a running controller's network, failures and latest updates."""
    answer = fetch_status(url, token=read_token(token_file), ca=ca)
    (print_json if json else _print_status)(answer)
    raise typer.Exit(0 if answer["healthy"] else 1)


def trace(
    source: Annotated[str, typer.Argument(metavar="A", help=_HOST_HELP)],
    target: Annotated[str, typer.Argument(metavar="B", help=_HOST_HELP)],
    url: Url = None,
    token_file: TokenFile = None,
    ca: Authority = None,
    json: Json = False,
) -> None:
    """Follow a packet from one host to another through a running controller's rules."""
    answer = fetch_trace(source, target, url, token=read_token(token_file), ca=ca)
    (print_json if json else _print_trace)(answer)
    raise typer.Exit(1 if answer["state"] == "broken" else 0)


def _print_status(answer: dict[str, Any]) -> None:
    down, plan, cluster = answer["down"], answer["plan"], answer["cluster"]
    print_table(
        ("time", "update", "flows", "rule changes", "predicted ms", "measured ms"),
        (
            (
                _clock(x),
                x["kind"],
                x["flows"],
                x["rule_changes"],
                x["predicted_ms"],
                x["measured_ms"],
            )
            for x in answer["updates"]
        ),
    )
    print_table(("time", "alert"), ((_clock(x), x["text"]) for x in answer["alerts"]))
    print_table(("controller", "switches"), cluster["members"].items() if cluster else ())
    for switch in down["switches"]:
        say(f"switch {switch['name']} is down", "red")
    for link in down["links"]:
        say("link {source}:{source_port} - {target}:{target_port} is down".format_map(link), "red")
    if plan:
        say(f"The plan for {plan['network']} has: {', '.join(plan['sections']) or 'no section'}.")
        for difference in plan["differences"] or ():
            say(difference, "yellow")
    counts = "{switches} switches, {links} links, {hosts} hosts, {flows} flows"
    counts += " ({flows_refused} refused)" * bool(answer["flows_refused"])
    say((counts + ", {drains} drained" * bool(answer["drains"])).format_map(answer))
    uptime = timedelta(seconds=round(answer["uptime_s"]))
    say(
        f"Signalbox {answer['version']} on {answer['framework']}, up {uptime}: "
        + (answer["problem"] or "healthy"),
        "green" if answer["healthy"] else "bold red",
    )


def _print_trace(answer: dict[str, Any]) -> None:
    print_table(
        ("switch", "in", "out", "backup", "then through"),
        (
            (x["switch"], x["in_port"], x["out_port"], x["backup_port"], x["through"])
            for x in answer["hops"]
        ),
    )
    flow, state = f"{answer['source']} > {answer['target']}", answer["state"]
    reason = answer["reason"] or (state == "idle" and "its first packet would be given this path")
    say(f"{flow} is {state}{f': {reason}' if reason else ''}", "red" if state == "broken" else "")


def _clock(entry: dict[str, Any]) -> str:
    return time.strftime("%H:%M:%S", time.localtime(entry["time"]))
