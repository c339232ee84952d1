"""`signalbox status` and `signalbox trace`."""

import time
from datetime import timedelta
from pathlib import Path
from typing import Annotated, Any

import typer

from netmodel import InputError, Match
from netmodel.shared import MATCH_KEYS, Document, MatchKeys, read_token, some
from signalbox._client import fetch_status, fetch_trace
from signalbox._options import Json
from signalbox._output import print_json, print_table, say

Url = Annotated[
    str | None, typer.Option(help="The controller's API. Default: SIGNALBOX_URL, or this machine.")
]
TokenFile = Annotated[Path | None, typer.Option(help="Its token. Default: SIGNALBOX_TOKEN.")]
Authority = Annotated[Path | None, typer.Option(help="Who signed its HTTPS certificate.")]
_STOPPED = "broken", "denied"
_HOST_HELP = "A MAC address, MAC.VLAN, an IP address, or a switch with one host."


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
    match: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=VALUE",
            help=f"The packet's {', '.join(MATCH_KEYS)}. Repeat it, or use commas.",
        ),
    ] = None,
) -> None:
    """Follow a packet from a host to a host or an address, by a running controller's rules."""
    packet = _read_match(match or [])
    answer = fetch_trace(source, target, url, token=read_token(token_file), ca=ca, match=packet)
    (print_json if json else _print_trace)(answer)
    raise typer.Exit(1 if answer["state"] in _STOPPED else 0)


def _read_match(options: list[str]) -> Match | None:
    given: dict[str, str] = {}
    for item in filter(str.strip, ",".join(options).split(",")):
        key, _, value = (part.strip() for part in item.partition("="))
        if not (key and value):
            raise InputError(f'--match: should be KEY=VALUE, as in protocol=udp, not "{item}"')
        if key in given:
            raise InputError(f'--match: "{key}" is given twice')
        given[key] = value
    return Document("--match", given).parse(MatchKeys).as_match()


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
    _print_site(answer["site"])
    print_table(("time", "alert"), ((_clock(x), x["text"]) for x in answer["alerts"]))
    print_table(("controller", "switches"), cluster["members"].items() if cluster else ())
    for switch in down["switches"]:
        say(f"switch {switch['name']} is down", "red")
    for link in down["links"]:
        say("link {source}:{source_port} - {target}:{target_port} is down".format_map(link), "red")
    for flow in answer["failed"]:
        say(f"flow {_name(flow)} failed: {flow['reason']}", "red")
    if (more := answer.get("flows_failed", 0) - len(answer["failed"])) > 0:
        say(f"and {more} more; the API lists them under /flows?status=failed", "red")
    if plan:
        say(f"The plan for {plan['network']} has: {', '.join(plan['sections']) or 'no section'}.")
        for difference in plan["differences"] or ():
            say(difference, "yellow")
    counts = "{switches} switches, {links} links, {hosts} hosts, {flows} flows"
    # Refused flows are among the failed ones, where the controller counts those.
    states = ("installing", "failed") if "flows_failed" in answer else ("refused",)
    unsettled = [f"{count} {state}" for state in states if (count := answer[f"flows_{state}"])]
    counts += f" ({', '.join(unsettled)})" * bool(unsettled)
    counts += ", {streams} multicast streams" * bool(answer.get("streams"))
    counts += ", shared rules for {shared_hosts} hosts" * bool(answer.get("shared_hosts"))
    say((counts + ", {drains} drained" * bool(answer["drains"])).format_map(answer))
    uptime = timedelta(seconds=round(answer["uptime_s"]))
    say(
        f"Signalbox {answer['version']} on {answer['framework']}, up {uptime}: "
        + (answer["problem"] or "healthy"),
        "green" if answer["healthy"] else "bold red",
    )


def _print_site(site: dict[str, Any]) -> None:
    print_table(
        ("rule", "access", "packets", "bytes"),
        ((x["number"], _rule(x), x["packets"], x["bytes"]) for x in site["access"]),
    )
    lists = "gateways", "untagged", "tagged"
    print_table(
        ("VLAN", "name", *lists, "DHCP server", "hosts"),
        (
            (x["id"], x["name"], *(some(x[key]) for key in lists), x["dhcp_server"], x["hosts"])
            for x in site["vlans"]
        ),
    )
    print_table(
        ("route", "via", "VLAN", "next hop"),
        ((x["prefix"], x["via"], x["vlan"], x["mac"] or "not seen") for x in site["routes"]),
    )


def _print_trace(answer: dict[str, Any]) -> None:
    print_table(
        ("switch", "in", "out", "backup", "then through"),
        (
            (x["switch"], x["in_port"], x["out_port"], x["backup_port"], x["through"])
            for x in answer["hops"]
        ),
    )
    flow, state = _name(answer), answer["state"]
    reason = answer["reason"] or (state == "idle" and "its first packet would be given this path")
    say(f"{flow} is {state}{f': {reason}' if reason else ''}", "red" if state in _STOPPED else "")
    if (rule := answer.get("rule")) and rule["action"] != "deny":
        say(f"Access rule {rule['number']} decides: {_rule(rule)}.")
    if answer.get("routed") and state not in _STOPPED:
        say(f"The gateway routes it from VLAN {answer['vlan']} to VLAN {answer['target_vlan']}.")
    if answer.get("shared"):
        say("It follows shared rules. Where a switch spreads traffic, this is one of its ways.")
    if flow_status := answer.get("status"):
        backups = ", with a backup for every link" * bool(answer.get("failover"))
        say(f"Its status is {flow_status}{backups}.", "red" if flow_status == "failed" else "")
    if unprotected := answer.get("unprotected"):
        say(f"No backup protects {', '.join(unprotected)}.", "yellow")


def _name(flow: dict[str, Any]) -> str:
    ends = ("source", "vlan"), ("target", "target_vlan")
    hosts = (flow[mac] + f".{flow.get(vlan)}" * bool(flow.get(vlan)) for mac, vlan in ends)
    return " > ".join(hosts) + f" ({_match(flow)})" * bool(_match(flow))


def _match(entry: dict[str, Any]) -> Match:
    given = entry.get("match") or {}
    return Match(**{key: given.get(key) for key in MATCH_KEYS})


def _rule(rule: dict[str, Any]) -> str:
    words = f"{rule['action']} {_match(rule)}"
    words += f" to {rule['rate_mbps']:g} Mbit/s" if rule["rate_mbps"] else ""
    words += f" from {some(rule['ports'])}" if rule["ports"] else ""
    return f"{words} ({rule['name']})" if rule["name"] else words


def _clock(entry: dict[str, Any]) -> str:
    return time.strftime("%H:%M:%S", time.localtime(entry["time"]))
