"""The `hosts` of a scenario file, which give hosts a VLAN and addresses."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from ipaddress import ip_address, ip_interface
from itertools import chain
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, model_validator

from emulation._attachments import (
    RESERVED_PORTS,
    Address,
    Addressing,
    Attachment,
    Interface,
    usual_attachment,
)
from emulation._events import Event
from emulation._hosts import Ends, named_hosts, own_hosts
from netmodel import InputError, Network, Plan
from netmodel.shared import Document, Schema, Tuning

_FIRST_HOST = 100  # host 1 is 10.0.10.101, clear of the addresses that routers tend to have


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


class HostEntry(Schema):
    vlan: Annotated[int, Field(ge=1, le=4094)] | None = None
    tagged: bool = False
    address: Annotated[tuple[str, ...], BeforeValidator(_listed)] = ()

    @model_validator(mode="after")
    def _has_its_tag(self) -> "HostEntry":
        if self.tagged and self.vlan is None:
            raise ValueError("`tagged` needs a `vlan`")
        return self


def read_hosts(
    document: Document,
    entries: Mapping[str, HostEntry],
    network: Network,
    plan: Plan | None,
    tuning: Tuning,
    events: Sequence[Event],
) -> dict[str, Attachment]:
    """By the one name of each host: its node's, unless it is a further one."""
    own, places = own_hosts(network), _places(network)
    numbers = {name: number for number, name in enumerate(places, start=1)}
    gateways = {vlan.id: vlan.interfaces for vlan in tuning.vlans}
    given: dict[str, dict[int, Interface]] = {}
    owners: dict[tuple[int | None, Address], str] = {
        (vlan, x.ip): "the gateway" for vlan, interfaces in gateways.items() for x in interfaces
    }
    for name, entry in entries.items():
        with document.at("hosts", name):
            Ends(network).check(name)
            if own[name] in given:
                raise InputError("this host is listed twice, by its own name and by its node's")
        with document.at("hosts", name, "address"):
            given[own[name]] = _interfaces(entry, gateways.get(entry.vlan or 0, ()))
            for ip in (x.ip for x in given[own[name]].values()):
                if (owner := owners.setdefault((entry.vlan, ip), f'"{name}"')) != f'"{name}"':
                    raise InputError(f"{owner} has {ip} too")
    servers = (vlan.dhcp_server for vlan in tuning.vlans if vlan.dhcp_server)
    taken = {ip for _, ip in owners} | {
        *map(ip_address, (*servers, *(x.via for x in tuning.routes)))
    }

    def addressing(host: str, vlan: int | None, version: int) -> Addressing:
        routers = [x for x in gateways.get(vlan or 0, ()) if x.version == version]
        interface = given[host].get(version)
        if not interface and routers:
            interface = _free(routers[0], numbers[host], taken)
            taken.add(interface.ip)
        if not interface:
            return usual_attachment(numbers[host]).version(version == 6)
        return Addressing(
            interface, next((x.ip for x in routers if x.ip in interface.network), None)
        )

    found = {}
    sdn = plan.switches if plan else None
    for name, entry in entries.items():
        host = own[name]
        moves = (x.nodes for x in events if x.kind == "host_move")
        later = ((to, RESERVED_PORTS + numbers[host]) for x, to in moves if own[x] == host)
        ports = dict.fromkeys((places[host], *later))
        with document.at("hosts", name):
            for node, _ in ports if entry.vlan and sdn is not None else ():
                if node not in (sdn or ()):
                    raise InputError(f'"{node}" is a legacy switch, whose ports are in no VLAN')
            found[host] = Attachment(
                addressing(host, entry.vlan, 4),
                addressing(host, entry.vlan, 6),
                entry.vlan,
                entry.tagged,
                tuple((network.position(node) + 1, port) for node, port in ports),
            )
    return found


def _places(network: Network) -> dict[str, tuple[str, int]]:
    """Each host's node and port, in the order of the hosts' numbers. Further ones follow links."""
    places = {node.id: (node.id, 1) for node in network.nodes}
    used = Counter(
        chain(places, *((x.source, x.target) for x in network.links if x.source != x.target))
    )
    own = own_hosts(network)
    for name, node in named_hosts(network).items():
        if own[name] == name:
            used[node] += 1
            places[name] = node, used[node]
    return places


def _interfaces(entry: HostEntry, gateways: Sequence[Interface]) -> dict[int, Interface]:
    """By version. An address without a prefix takes that of the gateway in its subnet."""
    found: dict[int, Interface] = {}
    for text in entry.address:
        try:
            interface = ip_interface(text)
        except ValueError:
            raise InputError(f'should be an address such as 10.0.10.5/24, not "{text}"') from None
        ip = interface.ip
        if "/" not in text:
            if not (subnet := next((x.network for x in gateways if ip in x.network), None)):
                raise InputError(f"no gateway's subnet holds {ip}; give its prefix, such as /24")
            interface = ip_interface(f"{ip}/{subnet.prefixlen}")
        is_special = ip.is_multicast or ip.is_loopback or ip.is_unspecified or "%" in text
        subnet = interface.network
        ends = (subnet[0], subnet[-1]) if ip.version == 4 and subnet.prefixlen < 31 else ()
        if is_special or ip in ends or (ip.version == 6 and ip.is_link_local):
            raise InputError(f"{text} is no address that a host can be given")
        if ip.version in found:
            raise InputError(f"give one IPv{ip.version} address, not two")
        found[ip.version] = interface
    return found


def _free(gateway: Interface, number: int, taken: set[Address]) -> Interface:
    subnet = gateway.network
    usual = _FIRST_HOST + number
    choices: Iterator[Address] = chain(
        [subnet[usual]] if usual < subnet.num_addresses - 1 else [], subnet.hosts()
    )
    if not (ip := next((ip for ip in choices if ip not in taken), None)):
        raise InputError(f"{subnet} has no address left")
    return ip_interface(f"{ip}/{subnet.prefixlen}")
