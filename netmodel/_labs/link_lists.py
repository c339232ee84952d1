"""The links that other controllers report: Ryu's /v1.0/topology/links, ONOS's /onos/v1/links.

The answers for switches (ONOS's devices) and hosts may stand beside the links, under those keys.
"""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from netmodel._addresses import dpid_in, port
from netmodel._labs.lab import End, Lab
from netmodel._labs.values import Value
from netmodel._network import Network, Node, Port
from netmodel._quantities import SPEED, TIME, looks_numeric, quantity

_Point = tuple[Node, Port | None]


def controller_of(data: Any) -> str | None:
    """Whose list this is, if it is one."""
    links = data.get("links") if isinstance(data, dict) else data
    for link in links[:10] if isinstance(links, list) else ():
        if isinstance(link, dict) and isinstance(end := link.get("src"), dict):
            return "Ryu" if "dpid" in end else "ONOS" if "device" in end else None
    return None


def read(file: Value, path: Path) -> Network:
    controller = controller_of(file.data)
    point = _ryu_point if controller == "Ryu" else _onos_point
    lab = Lab(f"{controller} links", path.stem, file.document.notes)
    parts = Value(file.document, {}) if isinstance(file.data, list) else file

    def end(value: Value) -> End:
        with value.blamed():
            node, number = point(value)
        if node.id not in lab:
            lab.add_node(node.id, node)
        return node.id, number

    for switch in (*parts["switches"], *parts["devices"]):
        end(switch)
    for link in parts["links"] or file:
        with link.blamed():
            _add_link(lab, link, end(link.need("src")), end(link.need("dst")))
    for host in parts["hosts"]:
        with host.blamed():
            _add_host(lab, host, end)
    with file.blamed():
        return lab.finish()


def _add_link(lab: Lab, link: Value, first: End, second: End) -> None:
    if link["state"].word == "inactive":
        lab.leave_out("inactive links", f"{first[0]} to {second[0]}")
        return
    if link["type"].word == "indirect":
        lab.note("indirect links, which pass switches that ONOS does not see, count as links")
    bandwidth, latency = (link["annotations"][key].text for key in ("bandwidth", "latency"))
    mbps = quantity(bandwidth, "bandwidth", SPEED) if looks_numeric(bandwidth) else None
    delay_ms = quantity(latency, "latency", TIME, unit=1e-6) if looks_numeric(latency) else None
    if mbps is not None or delay_ms is not None:
        lab.note("annotations were read as ONOS sets them: bandwidth in Mbit/s, latency in ns")
    lab.add_cable(first, second, mbps, delay_ms)


def _add_host(lab: Lab, host: Value, end: Callable[[Value], End]) -> None:
    mac = host.need("mac").text.lower()
    if mac not in lab:  # ONOS lists a host once for each VLAN
        lab.add_node(mac, role="host")
        addresses = (x.text for key in ("ipv4", "ipaddresses", "ipv6") for x in host[key])
        lab.address(mac, mac, next((x for x in addresses if x not in ("0.0.0.0", "::")), None))
        for place in filter(None, (host["port"], host["location"], *host["locations"])):
            lab.add_cable((mac, 0), end(place))


def _ryu_point(value: Value) -> _Point:
    """Ryu writes both numbers in hexadecimal, with 16 digits and with 8."""
    dpid, number = dpid_in(value.need("dpid").text), value["port_no"].text
    is_hex = re.fullmatch("[0-9a-fA-F]{8}", number)
    return Node(f"{dpid:#x}", dpid=dpid), int(number, 16) if is_hex else port(number)


def _onos_point(value: Value) -> _Point:
    """A port with a name is written as [eth1](3). Only an `of:` device has a datapath id."""
    device = (value["elementid"] or value["id"] or value.need("device")).text
    named = re.fullmatch(r"\[.*\]\((\d+)\)", value["port"].text)
    number = port(named[1] if named else value["port"].text)
    if found := re.fullmatch("of:([0-9a-f]{1,16})", device.lower()):
        dpid = int(found[1], 16)
        return Node(f"{dpid:#x}", dpid=dpid), number
    return Node(device), number
