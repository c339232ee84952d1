"""A file for `mn --custom`. It is ASCII, since Mininet reads it in the locale's encoding."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import count

from netmodel._network import Host, Link, Network, Port, some

# An interface's name, such as NAME-eth12, holds 15 characters.
_NAME_AND_PORT = 11
_MOST_PORT = 0xFEFF
_MOST_MBPS = 1000
_TAKEN = ("c0", "lo", "nat0")

_TEMPLATE = '''\
"""A network for Mininet: sudo mn --custom THIS_FILE --topo network

Where it has loops it needs a controller that handles them: add --controller remote.
"""

from mininet.link import TCLink
from mininet.topo import Topo


class Network(Topo):
    def build(self):
{}


topos = {{"network": Network}}
'''

_End = tuple[str, Port | None]


def text(network: Network, notes: list[str]) -> str:
    links = [link for link in network.links if link.source != link.target]
    if loops := len(network.links) - len(links):
        notes.append(f"self-loops ({loops}) are left out, since Mininet cannot make them")
    if any(max(x.capacities_mbps) > _MOST_MBPS for x in links):
        notes.append(f"Mininet sets no limit on links above {_MOST_MBPS} Mbit/s")
    free = (name for n in count(1) if (name := f"h{n}") not in network)
    hosts = network.hosts or [Host(next(free), node.id) for node in network.nodes]
    if not network.hosts:
        notes.append("the network has no hosts, so each switch gets one")
    ends = [*(end for link in links for end in link.ends), *((x.node, x.port) for x in hosts)]
    numbers = _port_numbers(ends)
    pairs = list(zip(ends, numbers, strict=True))
    if changed := [f"{node}:{x} is {n}" for (node, x), n in pairs if x is not None and x != n]:
        notes.append(f"Mininet's ports have numbers: {some(changed)}")

    digits: dict[str, int] = defaultdict(lambda: 1)
    for (node, _), number in pairs:
        digits[node] = max(digits[node], len(str(number)))
    wanted = [("s", x.id, digits[x.id]) for x in network.nodes] + [("h", x.id, 1) for x in hosts]
    names = _names(wanted)
    if changed := [f"{x[1]} is {new}" for x, new in zip(wanted, names, strict=True) if x[1] != new]:
        notes.append(f"names that Mininet cannot take are kept as labels: {some(changed)}")
    switches = dict(zip((x.id for x in network.nodes), names, strict=False))

    ports = iter(numbers)
    lines = list(_switches(network, switches))
    for link in links:
        pair = switches[link.source], switches[link.target]
        lines.append(
            _call("addLink", *pair, port1=next(ports), port2=next(ports), **_shaping(link))
        )
    for host, name in zip(hosts, names[len(switches) :], strict=True):
        label = None if host.id == name or host.id in network else host.id
        ip = None if ":" in (host.ip or "") else host.ip  # Mininet sets only IPv4 addresses
        lines.append(_call("addHost", name, label=label, mac=host.mac, ip=ip))
        lines.append(_call("addLink", name, switches[host.node], port2=next(ports)))
    if ipv6 := [host.id for host in hosts if ":" in (host.ip or "")]:
        notes.append(f"IPv6 addresses are left out: {some(ipv6)}")
    return _TEMPLATE.format("\n".join(lines))


def _switches(network: Network, names: dict[str, str]) -> Iterator[str]:
    """One without a datapath id gets the number in its name, as in Mininet, or else a free one."""
    dpids = {node.id: node.dpid for node in network.nodes if node.dpid is not None}
    taken = set(dpids.values())
    for label, name in names.items():
        found = re.search(r"\d+", name)
        if label not in dpids and found and int(found[0]) not in taken and int(found[0]):
            taken.add(dpids.setdefault(label, int(found[0])))
    free = (n for n in count(1) if n not in taken)
    for node in network.nodes:
        dpid = dpids[node.id] if node.id in dpids else next(free)
        values = {key: x for key, x in vars(node).items() if key not in ("id", "dpid")}
        values["label"] = None if node.id == names[node.id] else node.id
        yield _call("addSwitch", names[node.id], dpid=f"{dpid:016x}", **values)


def _port_numbers(ends: Sequence[_End]) -> list[int]:
    """A number stays, a name such as swp3 gives its number if that is free, and others fill in."""
    numbers: dict[int, int] = {}
    taken: set[tuple[str, int]] = set()
    for kind in (int, str):
        for position, (node, port) in enumerate(ends):
            found = (
                re.search("(?<![0-9])[0-9]{1,5}$", str(port)) if isinstance(port, kind) else None
            )
            if found and 0 < int(found[0]) <= _MOST_PORT and (node, int(found[0])) not in taken:
                taken.add((node, numbers.setdefault(position, int(found[0]))))
    counters: dict[str, Iterator[int]] = defaultdict(lambda: count(1))
    for position, (node, _) in enumerate(ends):
        if position not in numbers:
            numbers[position] = next(n for n in counters[node] if (node, n) not in taken)
    return [numbers[position] for position in range(len(ends))]


def _names(wanted: Iterable[tuple[str, str, int]]) -> list[str]:
    """For each prefix, name and count of digits in a port: that name, or a prefixed number."""
    taken, kept = set(_TAKEN), []
    for prefix, name, digits in wanted:
        fits = len(name) + digits <= _NAME_AND_PORT and name not in taken
        is_plain = re.fullmatch("[A-Za-z][A-Za-z0-9_-]*", name)
        kept.append((prefix, name if fits and is_plain else ""))
        taken.add(kept[-1][1])
    numbers = {"s": count(1), "h": count(1)}
    return [
        name or next(x for n in numbers[prefix] if (x := f"{prefix}{n}") not in taken)
        for prefix, name in kept
    ]


class _Code(str):
    def __repr__(self) -> str:
        return str(self)


def _shaping(link: Link) -> dict[str, object]:
    """Each end shapes what leaves by it."""
    there, back = link.capacities_mbps
    options: dict[str, object] = {}
    if there != back:
        options |= {"params1": {"bw": there}, "params2": {"bw": back}}
    elif link.known_mbps:
        options["bw"] = there
    if link.delay_ms is not None:
        options["delay"] = f"{link.delay_ms}ms"
    return {"cls": _Code("TCLink"), **options} if options else {}


def _call(method: str, *args: str, **options: object) -> str:
    named = (f"{key}={value!a}" for key, value in options.items() if value is not None)
    return f"        self.{method}({', '.join([*map(ascii, args), *named])})"
