"""MiniEdit's `.mn` files."""

import re
from collections import Counter
from pathlib import Path

from netmodel._labs.lab import End, Lab
from netmodel._labs.mininet_values import dpids, shaping
from netmodel._labs.values import Value
from netmodel._network import Network, Node
from netmodel._quantities import signed

_LEGACY = ("LegacyRouter", "LegacySwitch")


def read(file: Value, path: Path) -> Network:
    lab = Lab("MiniEdit", path.stem, file.document.notes)
    switches = list(file["switches"])
    ids = dpids(lab, {_hostname(x, "s"): _dpid(x) for x in switches})
    for switch in switches:
        with switch.blamed():
            # The canvas's y runs downwards.
            x, y = (signed(switch[axis].text or 0, axis) for axis in "xy")
            label = _hostname(switch, "s")
            lab.add_node(label, Node(label, x=x, y=0 - y, dpid=ids[label]))
    for host in file["hosts"]:
        with host.blamed():
            lab.add_node(label := _hostname(host, "h"), role="host")
            lab.address(label, ip=host["opts"]["ip"].text)
    # Mininet numbers a switch's ports from 1, in the order of its links.
    routers = {_hostname(x, "s") for x in switches if x["opts"]["switchtype"].text == _LEGACY[0]}
    used: Counter[str] = Counter()

    def next_port(node: str) -> End:
        used[node] += 1
        return node, used[node] - (node in routers)

    for link in file["links"]:
        with link.blamed():
            first, second = (next_port(link.need(end).text) for end in ("src", "dest"))
            options = link["opts"]
            lab.add_cable(first, second, *shaping(lab, options["bw"].text, options["delay"].text))
    with file.blamed():
        return lab.finish()


def _hostname(record: Value, prefix: str) -> str:
    return record["opts"]["hostname"].text or f"{prefix}{record['number'].text}"


def _dpid(switch: Value) -> int | None:
    """Mininet takes hexadecimal digits, or else the first number in the switch's name."""
    if switch["opts"]["switchtype"].text in _LEGACY:
        return None
    if given := switch["opts"]["dpid"].text.replace(":", ""):
        if not re.fullmatch("(0x)?[0-9a-f]{1,16}", given.lower()):
            raise switch["opts"]["dpid"].error("should be up to 16 hexadecimal digits")
        return int(given, 16)
    found = re.search("[0-9]{1,18}", _hostname(switch, "s"))
    return int(found[0]) if found else None
