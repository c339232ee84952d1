"""Between the logic's values and the store's records and names. Readers raise `ValueError`."""

from collections.abc import Iterable
from ipaddress import ip_network
from typing import Any

from controller_apps._cluster import records as r
from controller_apps._core.headers import Headers
from controller_apps._core.messages import Counters, Match, Place, Port, Rule, Send, Slot
from controller_apps._core.selector import Selector
from controller_apps._intents.orders import FlowName
from controller_apps._rules.dialect import match_vlan
from controller_apps._rules.shared import is_shared
from controller_apps._view.mirroring import PortReport
from controller_apps._view.ports import Role
from netmodel import InputError
from netmodel import Match as UserMatch

_HEADERS = (
    *("version", "protocol", "source_ip", "target_ip"),
    *("source_port", "target_port", "vlan", "dscp"),
)


def write_headers(headers: Headers | None) -> str | None:
    """As in `version=4,protocol=17,target_port=23`."""
    return headers and _write_pairs((name, getattr(headers, name)) for name in _HEADERS)


def read_headers(text: str | None) -> Headers | None:
    if not text:
        return None
    pairs = _read_pairs(text).items()
    values: dict[str, Any] = {k: ip_network(x) if k.endswith("_ip") else int(x) for k, x in pairs}
    return Headers(**values)


def write_slot(slot: Slot) -> tuple[r.SlotRecord, str | None]:
    return (slot.table, slot.priority, slot.match[:4]), write_headers(slot.match.headers)


def read_slot(slot: r.SlotRecord, headers: str | None) -> Slot:
    return Slot(slot[0], slot[1], Match(*slot[2], read_headers(headers)))


def write_rule(rule: Rule | None) -> r.RuleRecord | None:
    if rule is None:
        return None
    slot, headers = write_slot(rule.slot)
    actions = rule.output, rule.backup, rule.goto, rule.idle_s, rule.sends, rule.meter
    return r.RuleRecord(
        slot, *actions, rule.watched, rule.fallback, headers, rule.tree, rule.spread, rule.routes
    )


def read_rule(record: r.RuleRecord | None) -> Rule | None:
    if record is None:
        return None
    return Rule(
        read_slot(record.slot, record.headers),
        output=record.output,
        backup=record.backup,
        goto=record.goto,
        idle_s=record.idle_s,
        sends=tuple(map(Send._make, record.sends)),
        meter=record.meter,
        watched=record.watched,
        fallback=record.fallback and Send(*record.fallback),
        tree=record.tree,
        spread=record.spread,
        routes=record.routes,
    )


def write_counters(counters: Counters) -> r.Counted:
    counts = [(match[:4], write_headers(match.headers), n) for match, n in counters.counts]
    whole = tuple((match, n) for match, headers, n in counts if not headers)
    return r.Counted(counters.switch, whole, tuple((x, h, n) for x, h, n in counts if h))


def read_counters(counted: r.Counted) -> Counters:
    whole = ((Match(*match), n) for match, n in counted.counts)
    selective = ((Match(*x, read_headers(headers)), n) for x, headers, n in counted.selective)
    return Counters(counted.switch, (*whole, *selective))


def write_port(port: PortReport) -> r.PortState:
    role: Any = port.role.name
    return r.PortState(*port[:3], role, port.peer, port.works, port.serves_hosts)


def read_port(port: r.PortState) -> PortReport:
    peer, role = port.peer and Port(*port.peer), Role[port.role]
    return PortReport(
        port.number, port.mac, port.speed_mbps, role, peer, port.works, port.serves_hosts
    )


# Keys


def rule_key(place: Place) -> str:
    (table, priority, match), headers = write_slot(place.slot)
    name = "/".join(_write_part(x) for x in (place.switch, table, priority, *match))
    is_fine = headers or match_vlan(place.slot.match)
    kind = "shared" if is_shared(place.slot) else "selective" if is_fine else "rules"
    return "/".join(filter(None, (kind, name, headers)))


def read_place(name: str) -> Place:
    switch, table, priority, in_port, source, target, ethertype, *headers = name.split("/", 7)
    port, kind = (int(text) if text else None for text in (in_port, ethertype))
    slot = int(table), int(priority), (port, source.replace("&", "/") or None, target or None, kind)
    return Place(int(switch), read_slot(slot, "".join(headers)))


def flow_name(flow: Selector) -> str:
    source = "{}@{}.{}".format(flow.source, *flow.via) if flow.via else flow.source
    return "/".join(
        filter(None, (source, ">" * flow.routed + flow.target, write_headers(flow.headers)))
    )


def read_flow(name: str) -> Selector:
    source, target, *headers = name.split("/", 2)
    source, _, via = source.partition("@")
    switch, _, number = via.partition(".")
    port = Port(int(switch), int(number)) if via else None
    return Selector(source, target.lstrip(">"), read_headers("".join(headers)), port, ">" in target)


def order_key(flow: FlowName) -> str:
    pair = f"{flow.source}/{flow.target}"
    return (
        f"matched/{pair}/{_write_pairs(flow.match.as_dict().items())}"
        if flow.match
        else f"kept/{pair}"
    )


def read_order(name: str) -> FlowName:
    source, target, *match = name.split("/", 2)
    keys: dict[str, Any] = _read_pairs(match[0]) if match else {}
    try:
        return FlowName(source, target, UserMatch(**keys) or None)
    except InputError as error:
        raise ValueError(str(error)) from None


def _write_part(value: object) -> str:
    """A mask follows its address after `&`, since `/` divides a key."""
    return "" if value is None else str(value).replace("/", "&")


def _write_pairs(pairs: Iterable[tuple[str, object]]) -> str:
    return ",".join(f"{name}={value}" for name, value in pairs if value is not None)


def _read_pairs(text: str) -> dict[str, str]:
    """A field that we do not know narrows the match in a way that we cannot follow."""
    pairs = dict(pair.split("=") for pair in text.split(","))
    if unknown := pairs.keys() - _HEADERS:
        raise ValueError(f"no field {min(unknown)}")
    return pairs
