"""containerlab's topology files: https://containerlab.dev/manual/topo-def-file/."""

import re
from pathlib import Path

from netmodel._addresses import port
from netmodel._labs.lab import End, Lab, Role
from netmodel._labs.values import Value
from netmodel._network import Network, Node
from netmodel._quantities import signed
from netmodel._text import Source

_COMPUTERS = ("linux", "ext-container", "generic_vm", "host", "k8s-kind")
_ROUTING_IMAGES = r"frr|quagga|bird|vyos|openvswitch|\bovs\b|openwrt|cumulus|sonic|holo|bmv2"
_HOST_NAMES = r"(?i)\b(client|host|server|srv|pc|h(?=\d))s?(\b|\d|_)"
_SETS_ADDRESS = r"\bip +a[dres]* +add +([\d.]+/\d+) +dev +(?!lo|eth0)"
# Ends that stand for the machine that runs the lab, and need no entry under `nodes`.
_OUTSIDE = ("host", "mgmt-net", "macvlan", "vxlan", "vxlan-stitch")


def refuse_template(source: Source) -> None:
    """A loop or a condition in Go's template language, which only containerlab can expand."""
    if found := re.search(r"^[ \t]*\{\{-? *(range|if|with|template|\$)", source.text, re.MULTILINE):
        line = source.text.count("\n", 0, found.start()) + 1
        raise source.error(line, "a template; give the YAML file that is rendered from it")


def read(file: Value, path: Path) -> Network:
    lab = Lab("containerlab", file["name"].text or path.stem, file.document.notes)
    topology = file["topology"]
    for label, node in topology.need("nodes").items():
        with node.blamed():
            lab.add_node(label, _placed(label, node["labels"]), _role(label, node, topology))
    for link in topology["links"]:
        with link.blamed():
            _add_link(lab, link)
    for label, node in topology["nodes"].items():
        for command in node["exec"]:
            if found := re.search(_SETS_ADDRESS, command.text):
                with command.blamed():
                    lab.address(label, ip=found[1])
    with file.blamed():
        return lab.finish()


def _role(name: str, node: Value, topology: Value) -> Role:
    """A property is the node's own, or else its group's, its kind's or the default."""
    defaults = topology["defaults"]
    group = node["group"].text or defaults["group"].text
    own = (node, topology["groups"][group])
    kind = next((x["kind"].word for x in (*own, defaults) if x["kind"]), "")
    sources = (*own, topology["kinds"][kind], defaults)
    image = next((x["image"].text for x in sources if x["image"]), "")
    if kind not in _COMPUTERS or re.search(_ROUTING_IMAGES, image.casefold()):
        return "switch"
    return "host" if re.search(_HOST_NAMES, f"{name} {group}") else "machine"


def _placed(name: str, labels: Value) -> Node:
    """Its editors keep a position in labels, with y running downwards."""
    x, y = labels["graph-posx"].text, labels["graph-posy"].text
    return Node(name, x=signed(x, "x"), y=0 - signed(y, "y")) if x and y else Node(name)


def _add_link(lab: Lab, link: Value) -> None:
    if link["endpoint"]:
        lab.leave_out("links that leave the lab", "{}:{}".format(*_end(link["endpoint"])))
        return
    points = list(link.need("endpoints"))
    if len(points) != 2:
        raise link["endpoints"].error(f"a link has two ends, not {len(points)}")
    first, second = ends = [_end(point) for point in points]
    for near, far in (ends, ends[::-1]):
        if far[0] in _OUTSIDE and far[0] not in lab:
            lab.leave_out("links that leave the lab", "{}:{}".format(*near))
            return
    lab.add_cable(first, second)
    for key in ("ipv4", "ipv6"):
        for (node, _), point in zip(ends, points, strict=True):
            if isinstance(point.data, dict):
                lab.address(node, point["mac"].text, point[key].text)
        for (node, _), address in zip(ends, link[key], strict=False):
            lab.address(node, ip=address.text)


def _end(point: Value) -> End:
    if isinstance(point.data, dict):
        return point.need("node").text, port(point["interface"].text)
    node, colon, interface = point.text.partition(":")
    if not colon:
        raise point.error(f'should be a node and an interface, as in "r1:eth1", not "{node}"')
    return node.strip(), port(interface)
