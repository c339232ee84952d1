"""Where a packet would go by the tables as they stand. Nothing is sent, counted or learnt."""

from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

from controller_apps.shared import UNTAGGED, Headers, Port
from controller_apps.shared import messages as m
from simulation._host import Host
from simulation._legacy import Bridge
from simulation._packets import frame, ip_frame, octets, tagged
from simulation._switch import Copy, Switch
from simulation._table import ADMIT_TABLES, FORWARD_TABLES

if TYPE_CHECKING:
    from simulation._wiring import Wiring

_STRANGER = "02:ff:ff:ff:ff:ff"


class Journey(NamedTuple):
    """A node is listed each time that the packet enters it, also on its return from a function."""

    nodes: list[int]
    ports: list[Port]  # by which it leaves each of them
    functions: list[tuple[str, int]]  # as keys of `Wiring.functions`
    mirrors: list[int]  # the switches whose mirror ports get a copy
    copies: int  # how many reach the target


def journey(net: "Wiring", source: Host, target: Host, packet: bytes) -> Journey | None:
    data = source.addressed(target, packet)
    ends = list(_ends(net, source.port, data, lambda node: node.alive)) if data else []
    mac = octets(target.mac)
    arrived = [ports for ports, data in ends if ports[-1] == target.port and data[:6] == mac]
    if not arrived:
        return None
    ports = list(arrived[0])
    functions = [net.appliances[port].key for port in ports if port in net.appliances]
    lasts = (ports[-1] for ports, _ in ends)
    mirrors = [port.switch for port in lasts if net.is_mirror(port) and net.carries(port)]
    return Journey([port.switch for port in ports], ports, functions, mirrors, len(arrived))


def _ends(
    net: "Wiring",
    port: Port,
    data: bytes,
    takes_part: Callable[[Switch | Bridge], bool],
    table: int = m.ADMIT,
    explore: Callable[[Switch, int, bytes, int], Iterable[Copy]] | None = None,
) -> Iterator[tuple[tuple[Port, ...], bytes]]:
    """For each copy that leaves the switches: the ports that it left by, and its bytes."""
    copies: Iterable[Copy]
    stack: list[tuple[Port, bytes, tuple[tuple[Port, bytes], ...], tuple[Port, ...], int]]
    stack = [(port, data, (), (), table)]
    while stack:
        port, data, entered, left, table = stack.pop()
        node, state = net.nodes[port.switch], (port, data[:12])
        if not takes_part(node):
            continue
        assert state not in entered, f"a loop: {[(at, macs.hex(':')) for at, macs in entered]}"
        if isinstance(node, Bridge):
            copies = node.forward(port.number, data, net.now, learn=False)
        elif explore:
            copies = explore(node, port.number, data, table)
        else:
            copies = node.forward(port.number, data)
        for number, copy in copies:
            out = Port(port.switch, number)
            if far := net.beyond(out):
                stack.append((far, copy, (*entered, state), (*left, out), m.ADMIT))
            elif number != m.TO_CONTROLLER:
                yield (*left, out), copy


def assert_no_loop(net: "Wiring", number: int, slot: m.Slot) -> None:
    """For the packets of a slot that has just changed, and each kind of them that rules tell apart.

    Switches that the controller cannot reach are left out: it cannot help what they hold.
    A walk that starts behind an entry ends at a function where its flow has no rule yet. No packet
    may be let in that far, as the walk from the source's port shows.
    """
    _assert_no_cycle(net, number, slot)
    kinds = [slot.match.headers or Headers()]
    flows: set[Headers | None] | None

    def takes_part(node: Switch | Bridge) -> bool:
        return node.alive and (isinstance(node, Bridge) or node.connected)

    def explore(switch: Switch, in_port: int, data: bytes, first_table: int) -> Iterable[Copy]:
        if flows is not None and Port(switch.number, in_port) in net.appliances:
            found = switch.rules.look_up(ADMIT_TABLES[slot.table >= m.BEHIND_FRONT], in_port, data)
            flows.update(x.rule.slot.match.headers for x in found)
            if len(flows) > 1:
                return {}
        for table in (*ADMIT_TABLES, *FORWARD_TABLES):
            for other, _ in switch.rules.candidates(table, in_port, data):
                finer = other.match.headers and kind.within(other.match.headers)
                if finer and finer not in kinds:
                    kinds.append(finer)
        return dict.fromkeys(switch.might_forward(in_port, data, first_table))

    port = Port(number, slot.match.in_port or 0)
    sources = [host.port for host in net.hosts.values() if host.mac == slot.match.eth_src]
    for kind in kinds:
        for start in {port, *(sources if port in net.appliances else ())}:
            flows = None if start in sources else set()
            for _ in _ends(net, start, _example(slot.match, kind), takes_part, slot.table, explore):
                pass


def _assert_no_cycle(net: "Wiring", number: int, slot: m.Slot) -> None:
    """Plain rules must not point in a circle even where a switch would drop the packet."""
    seen: list[tuple[int, m.Slot]] = []
    while (switch := net.switches.get(number)) and switch.connected and slot in switch.rules:
        assert (number, slot) not in seen, f"{slot.match} loops through {seen}"
        seen.append((number, slot))
        port = Port(number, switch.rules[slot].rule.output or 0)
        if port not in net.peer or not net.carries(port):
            return
        number, in_port = net.peer[port]
        if slot.match.in_port:
            slot = slot._replace(match=slot.match._replace(in_port=in_port))


def _example(match: m.Match, headers: Headers) -> bytes:
    macs = match.eth_src or _STRANGER, match.eth_dst or _STRANGER
    headers = headers._replace(vlan=None) if headers.vlan == UNTAGGED else headers
    if headers.version is None:
        return tagged(frame(*macs, match.eth_type or 0x88B6, b""), headers.vlan)
    anyone = bytes(4 if headers.version == 4 else 16)
    source, target = (
        x.broadcast_address if x else anyone for x in (headers.source_ip, headers.target_ip)
    )
    names = ("protocol", "source_port", "target_port", "vlan", "dscp")
    fields: dict[str, Any]
    fields = {name: value for name in names if (value := getattr(headers, name)) is not None}
    return ip_frame(*macs, source, target, **fields)
