"""Make the controller's settings from Faucet's configuration, as Faucet 1.10 reads that."""

import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import yaml

from netmodel._document import parse_document
from netmodel._errors import InputError
from netmodel._formats import detect
from netmodel._from_faucet.access import Placed, access_rules
from netmodel._from_faucet.acls import Acls, acl_names
from netmodel._from_faucet.report import Report
from netmodel._from_faucet.routing import Routing
from netmodel._from_faucet.vlans import PortKey, Vlans
from netmodel._labs import faucet
from netmodel._labs.documents import reader_of
from netmodel._labs.faucet_config import Datapath, parse
from netmodel._labs.values import Value, root
from netmodel._network import some
from netmodel._reading import Reading
from netmodel._settings import Settings
from netmodel._text import Source, read_source, write_text

_DATAPATH_OPTIONS = ("dp_id", "hardware", "interfaces", "interface_ranges", "stack", "dp_acls")


@dataclass(frozen=True)
class CarriedOver:
    """`settings` are as a settings file has them. Each of `differences` starts with its place."""

    settings: dict[str, Any]
    differences: tuple[str, ...]


def settings_from_faucet(
    path: str | os.PathLike[str],
    output: str | os.PathLike[str] | None = None,
    *,
    encoding: str | None = None,
) -> CarriedOver:
    """Carry over switches, VLANs, gateways, routes and ACLs, and write them to `output` if given.

    A packet that Faucet would drop is denied, unless one of the `differences` says otherwise.
    """
    file = _read(path := Path(path), encoding)
    config = parse(file, path)
    if config.missing:
        raise file.error(
            f"included files were not found, and may hold ACLs: {some(config.missing)}"
        )
    faucet.read(file, path)  # for its checks of switches and stacks
    if output and Path(os.path.realpath(output)) in config.files:
        raise InputError(f"{output}: this is a file to be read; name another")
    datapaths, report = list(config.datapaths()), Report()
    vlans = Vlans(config, datapaths, report)
    routing, acls = Routing(config, vlans, report), Acls(config, vlans, report)
    with file.blamed():
        rules = access_rules(datapaths, vlans, routing, acls, report)
        settings = {
            "switches": [_switch(x, acls.mirror_ports.get(x.dpid)) for x in datapaths],
            "vlans": [_vlan(vid, vlans, routing) for vid in sorted(vlans.entries)],
            "routes": [route.model_dump(exclude_none=True) for route in routing.routes],
            "access": list(_access(rules)),
        }
    _report_switches(file, datapaths, vlans, report)
    carried = CarriedOver(_filled(settings), report.lines())
    text = _text(carried, path.name)
    with file.blamed():
        parse_document(Source(Path("settings.yaml"), text)).parse(Settings)
    if output:
        write_text(Path(output), text)
    return carried


def _read(path: Path, encoding: str | None) -> Value:
    if os.path.exists(path):  # noqa: PTH110 - Path.exists raises on a long name
        source = read_source(path, reading=Reading(encoding=encoding))
        if detect(source) == "document":
            file = root(parse_document(source))
            if reader_of(file.data, path) is faucet.read:
                return file
        raise InputError(f'{path}: only Faucet\'s configuration gives settings; this has no "dps"')
    raise InputError(f"{path}: no such file; only Faucet's configuration gives settings")


def _report_switches(
    file: Value, datapaths: Sequence[Datapath], vlans: Vlans, report: Report
) -> None:
    report.add(file, "ARP and neighbour discovery pass every ACL, and between ports in no VLAN")
    unchecked = "does not hold for packets from other switches: rules hold at the first switch"
    for datapath in datapaths:
        report.add_others(datapath.entry, _DATAPATH_OPTIONS)
        if datapath.entry["dp_acls"] and len(datapaths) > 1:
            report.add(datapath.entry["dp_acls"], unchecked)
        for port in (x for x in datapath.interfaces.values() if x["stack"]):
            for name in acl_names(port, "in"):
                report.add(name, unchecked)
    if len(datapaths) > 1:
        report.add(file, "any cable between two of the switches carries all VLANs, with no ACL")
        for datapath, port in vlans.ports:
            if (datapath.dpid, port.number) in vlans.tagged:
                for name in acl_names(port, "in"):
                    report.add(name, f"on this trunk it {unchecked}")


def _filled(entry: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in entry.items() if value}


def _ports(ports: Iterable[PortKey]) -> list[dict[str, Any]]:
    return [{"dpid": hex(dpid), "port": number} for dpid, number in ports]


def _switch(datapath: Datapath, mirror_port: int | None) -> dict[str, Any]:
    return _filled({"dpid": hex(datapath.dpid), "name": datapath.name, "mirror_port": mirror_port})


def _vlan(vid: int, vlans: Vlans, routing: Routing) -> dict[str, Any]:
    entry = {"id": vid, "name": vlans.names.get(vid), "gateways": routing.gateways.get(vid)}
    untagged = _ports(port for port, native in vlans.native.items() if native == vid)
    tagged = _ports(port for port, vids in vlans.tagged.items() if vid in vids)
    return _filled({**entry, "untagged": untagged, "tagged": tagged})


def _access(rules: Iterable[Placed]) -> Iterator[dict[str, Any]]:
    shared_ports = cache(_ports)  # YAML then writes each list once
    for rule, ports in rules:
        passing = "meter" if rule.meter else "mirror" if rule.mirrors else "allow"
        entry = {
            "name": rule.name,
            "match": rule.packets.as_match().as_dict(),
            "action": passing if rule.allows else "deny",
            "rate_mbps": rule.meter and rule.meter.rate_mbps,
            "ports": shared_ports(tuple(ports)),
        }
        yield _filled(entry)


def _text(carried: CarriedOver, source: str) -> str:
    lines = (
        f"Made from {source}. What could not be carried over as it was:",
        *(f"- {difference}" for difference in carried.differences),
    )
    # A line break in a name must not end the comment.
    plain = ("".join(c if c.isprintable() else repr(c)[1:-1] for c in line) for line in lines)
    return "".join(f"# {line}\n" for line in plain) + yaml.safe_dump(
        carried.settings, sort_keys=False, default_flow_style=None, width=200, allow_unicode=True
    )
