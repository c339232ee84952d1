"""Fail on a command that the simulated switch does not know, or that cannot mean what it says."""

import dataclasses

from controller_apps.shared import UNTAGGED, Headers
from controller_apps.shared import messages as m
from simulation._packets import IPV4, IPV6, TRANSPORT_BYTES

# Teach the switch a new field before you add it here.
_KNOWN: dict[type, str] = {
    m.AddRule: "switch xid rule group",
    m.DeleteRule: "switch xid slot",
    m.AddGroup: "switch xid group failover",
    m.DeleteGroup: "switch group",
    m.ReadPortCounters: "switch port",
    m.ReadQueues: "switch port",
    m.AddMeter: "switch xid meter kbps exists",
    m.DeleteMeter: "switch meter",
    m.ReadRules: "switch",
    m.ReadGroups: "switch",
    m.ReadMeters: "switch",
    m.ReadCounters: "switch table",
    m.ReadSizes: "switch",
    m.ReadLoads: "switch",
    m.ReadHits: "switch table",
    m.AskForExpired: "switch",
    m.AddBranch: "switch xid rule exists",
    m.Barrier: "switch xid",
    m.SendFrame: "switch ports frame queue",
    m.Rule: (
        "slot output backup goto idle_s sends meter watched fallback tree spread routes tag pops"
    ),
    m.Slot: "table priority match",
    m.Match: "in_port eth_src eth_dst eth_type headers",
    Headers: "version protocol source_ip target_ip source_port target_port vlan dscp icmp_type",
    m.Send: "port source target",
    m.Failover: "output backup turns_back output_turns_back output_sets backup_sets",
}
_checked: set[type] = set()
_BITS = {"protocol": 8, "source_port": 16, "target_port": 16, "vlan": 12, "dscp": 6}
TABLES = m.BEHIND_FRONT + 2
_MAX_PORT = 0xFFFFFF00


def check(command: m.Command) -> None:
    _know(type(command))
    match command:
        case m.AddRule():
            _check_rule(command.rule)
            assert command.group is None or command.rule.failover, f"{command} needs no group"
        case m.AddBranch(rule=rule):
            slot, ways = rule.slot, (rule.output, rule.backup)
            assert (slot.table, slot.match) == (m.BRANCHES, m.Match()), rule
            assert rule == m.Rule(slot, *ways, spread=rule.spread), f"no branch: {rule}"
            assert rule.output, rule
            assert not (rule.backup and rule.spread), f"a select group has no backup: {rule}"
            assert slot.priority in m.OUR_TREES, rule
            _check_ports(*rule.ways)
        case m.DeleteRule():
            _check_slot(command.slot)
        case m.AddGroup():
            _know(type(command.failover))
            _check_ports(*command.failover[:2])
        case m.AddMeter():
            assert 0 < command.kbps < 2**32, command
        case m.SendFrame():
            _check_ports(*command.ports)


def _know(kind: type) -> None:
    if kind in _checked:
        return
    assert kind in _KNOWN, f"the simulated switch knows no {kind.__name__}"
    names = getattr(kind, "_fields", None) or [field.name for field in dataclasses.fields(kind)]
    unknown = set(names) - set(_KNOWN[kind].split())
    assert not unknown, f"the simulated switch does not know {unknown} of {kind.__name__}"
    _checked.add(kind)


def _check_ports(*ports: int) -> None:
    for port in ports:
        assert 0 < port <= _MAX_PORT or port == m.LOCAL, (
            f"the simulated switch knows no port {port:#x}"
        )


def _check_rule(rule: m.Rule) -> None:
    _know(type(rule))
    _check_slot(rule.slot)
    ways = (rule.goto is not None or rule.output is not None) + bool(rule.sends)
    ways += rule.tree is not None
    assert not rule.spread, f"only a branch spreads: {rule}"
    assert ways <= 1, f"only one of goto, output, sends and tree is written: {rule}"
    assert ways or rule.meter is None, f"a rule that drops is written without a meter: {rule}"
    assert rule.backup is None or rule.output is not None, f"a backup for nothing: {rule}"
    assert rule.fallback is None or rule.sends, f"a fallback for nothing: {rule}"
    assert rule.goto is None or rule.slot.table < rule.goto < TABLES, f"a bad goto: {rule}"
    assert None in (rule.goto, rule.output) or rule.slot.table in m.ACCESS_TABLES, rule
    headers = rule.slot.match.headers or Headers()
    assert headers.version or not rule.routes, f"only IP has a TTL: {rule}"
    assert headers.vlan is not None or not rule.tag, f"is there a tag to set? {rule}"
    assert (headers.vlan or 0) > 0 or not rule.pops, f"is there a tag to remove? {rule}"
    assert not (rule.pops and rule.failover), f"a group would get the frame untagged: {rule}"
    assert 0 <= rule.idle_s < 2**16, rule
    if rule.output not in (None, m.TO_CONTROLLER):
        _check_ports(rule.output)
    for send in filter(None, (*rule.sends, rule.fallback)):
        _know(type(send))
        if send.port != m.TO_CONTROLLER:
            _check_ports(send.port)
    if rule.fallback:
        for first, second in zip(rule.sends[-1][1:], rule.fallback[1:], strict=True):
            has_ports = first.startswith("0e:56") or second.startswith("0e:56")
            assert first == second or has_ports, f"no shared group can tell these apart: {rule}"


def _check_slot(slot: m.Slot) -> None:
    """A match has one spelling, or two slots here would be one on a switch."""
    _know(type(slot))
    _know(type(slot.match))
    assert 0 <= slot.table < TABLES, f"the simulated switch has no such table: {slot}"
    assert 0 <= slot.priority < 2**16, slot
    assert slot.match.eth_type not in (IPV4, IPV6), f"say it with a version: {slot}"
    if (headers := slot.match.headers) is None:
        return
    _know(type(headers))
    assert headers != Headers(), f"no headers are None: {slot}"
    assert headers.version in (None, 4, 6), slot
    for name, bits in _BITS.items():
        least = UNTAGGED if name == "vlan" else 0
        assert least <= (getattr(headers, name) or 0) < 2**bits, f"{name} is out of range: {slot}"
    assert headers.icmp_type is None or headers[:2] == (6, 58), f"no ICMPv6: {slot}"
    if headers.version is None:
        assert headers == Headers(vlan=headers.vlan), f"a prerequisite is missing: {slot}"
    else:
        assert slot.match.eth_type is None, f"two EtherTypes: {slot}"
    if (headers.source_port, headers.target_port) != (None, None):
        assert headers.protocol in TRANSPORT_BYTES, f"a prerequisite is missing: {slot}"
    for prefix in filter(None, (headers.source_ip, headers.target_ip)):
        assert prefix.version == headers.version, f"a prerequisite is missing: {slot}"
        assert prefix.prefixlen, f"a prefix of length 0 is None: {slot}"
