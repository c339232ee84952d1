"""GNS3's project files, from version 2.0 on."""

import re
from pathlib import Path

from netmodel._labs.lab import End, Lab, Role
from netmodel._labs.values import Value
from netmodel._network import Network, Node
from netmodel._quantities import TIME, quantity, signed

_HOSTS = ("vpcs", "traceng")
_MACHINES = ("docker", "qemu", "virtualbox", "vmware", "cloud", "nat")
_FORWARDING = r"router|switch|firewall|\basa\b|frr|quagga|vyos|\bovs\b"
_BUILT_IN = ("ethernet_switch", "ethernet_hub", "frame_relay_switch", "atm_switch")


def read(file: Value, path: Path) -> Network:
    if re.match(r"[01]\.", file["version"].text):
        raise file.error("a project of GNS3 1; open it in GNS3 2 or later, which converts it")
    lab = Lab("GNS3", file["name"].text or path.stem, file.document.notes)
    nodes: dict[str, Value] = {}
    for node in file["topology"]["nodes"]:
        with node.blamed():
            # The canvas's y runs downwards.
            x, y = (signed(node[axis].text or 0, axis) for axis in "xy")
            key = node.need("node_id").text
            lab.add_node(key, Node(node["name"].text, x=x, y=0 - y), _role(node))
            lab.address(key, node["properties"]["mac_address"].text)
            nodes[key] = node
    for link in file["topology"]["links"]:
        with link.blamed():
            _add_link(lab, link, nodes)
    with file.blamed():
        return lab.finish()


def _role(node: Value) -> Role:
    """What a virtual machine or a container is shows in its symbol or its image."""
    kind = node["node_type"].word
    if kind in _HOSTS:
        return "host"
    looks = f"{node['symbol'].text} {node['properties']['image'].text}".casefold()
    return "machine" if kind in _MACHINES and not re.search(_FORWARDING, looks) else "switch"


def _add_link(lab: Lab, link: Value, nodes: dict[str, Value]) -> None:
    ends = [_end(point, nodes) for point in link["nodes"]]
    name = " - ".join(nodes[str(key)]["name"].text for key, _ in ends) or link["link_id"].text
    if len(ends) > 2:
        raise link["nodes"].error(f"a link has two ends, not {len(ends)}")
    if len(ends) < 2:
        lab.leave_out("links with a loose end", name)
    elif link["suspend"].word == "true":
        lab.leave_out("suspended links", name)
    else:
        latency = next(iter(link["filters"]["delay"]), None)  # then comes the jitter
        delay_ms = quantity(latency.text, "delay", TIME) if latency else None
        lab.add_cable(ends[0], ends[1], delay_ms=delay_ms)


def _end(point: Value, nodes: dict[str, Value]) -> End:
    """A port has the name beside it in the drawing, unless that was changed into a remark."""
    if (key := point.need("node_id").text) not in nodes:
        raise point.error(f'no node has the id "{key[:60]}"')
    adapter, number = (
        int(quantity(point[x].text or 0, x)) for x in ("adapter_number", "port_number")
    )
    if (kind := nodes[key]["node_type"].word) in _BUILT_IN:
        return key, number
    if re.fullmatch(r"[A-Za-z][A-Za-z-]*\d+(/\d+)*", label := point["label"]["text"].text):
        return key, label
    return key, f"eth{adapter}" if kind == "docker" else f"{adapter}/{number}"
