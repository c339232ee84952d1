"""`signalbox show`."""

import shlex
from collections import Counter

from netmodel import Network, network_to_dict
from netmodel.shared import AS_FOUND, Reading
from signalbox._options import Demands, Json, NetworkSpec, read_network, reads_network
from signalbox._output import print_json, print_table, say, state


@reads_network
def show(
    spec: NetworkSpec, demands: Demands = None, reading: Reading = AS_FOUND, json: Json = False
) -> None:
    """Print a network as Signalbox reads it."""
    network = read_network(spec, demands=demands, reading=reading)
    if network.read_as.get("format") == "Faucet":
        command = f"signalbox convert {shlex.quote(spec)} --settings settings.yaml"
        state([f"its VLANs, gateways and ACLs can be carried over: {command}"])
    if json:
        file = network_to_dict(network)
        file.setdefault("hosts", [])
        print_json({**file, "read_as": {**network.read_as, "notes": network.notes}})
    else:
        _print_network(network)


def _print_network(network: Network) -> None:
    degree = Counter(end for link in network.links for end in (link.source, link.target))
    print_table(
        ("node", "dpid", "links", "lat", "lon", "rule ms"),
        (
            (n.id, None if n.dpid is None else hex(n.dpid), degree[n.id], n.lat, n.lon, n.rule_ms)
            for n in network.nodes
        ),
    )
    print_table(
        ("source", "port", "target", "port", "Mbit/s", "back", "delay ms"),
        (
            (*x.ends[0], *x.ends[1], x.capacity_mbps, x.reverse_mbps, x.delay_ms)
            for x in network.links
        ),
    )
    print_table(
        ("host", "node", "port", "mac", "ip"),
        ((x.id, x.node, x.port, x.mac, x.ip) for x in network.hosts),
    )
    print_table(("read as", ""), network.read_as.items())
    counts = f"{len(network.nodes)} nodes, {len(network.links)} links"
    counts += f", {len(network.hosts)} hosts" * bool(network.hosts)
    matched = sum(bool(demand.match) for demand in network.demands)
    demands = f"{len(network.demands)} demands" + f" ({matched} with a match)" * bool(matched)
    say(f"{network.name}: {counts}, {demands}")
