"""The hosts of a scenario: one for each node, and those that its network names.

The first host that the network names at a node is that node's own. Any other is a further one.
"""

from typing import Any

from netmodel import InputError, Network
from netmodel.shared import unknown

MAX_HOSTS = 1000


def named_hosts(network: Network) -> dict[str, str]:
    """The node of each. A name that a node has too means that node."""
    return {host.id: host.node for host in network.hosts if host.id not in network}


def own_hosts(network: Network) -> dict[str, str]:
    """For each name of a node or a host, the one name of that host: its node's, unless further."""
    named = named_hosts(network)
    firsts = {node: name for name, node in reversed(named.items())}
    own = {name: node if firsts[node] == name else name for name, node in named.items()}
    return {node.id: node.id for node in network.nodes} | own


class Ends:
    """Reads the source and the target of a flow, each a node or a host."""

    def __init__(self, network: Network) -> None:
        self._nodes = named_hosts(network)
        self._own = own_hosts(network)

    def check(self, name: str) -> None:
        if name not in self._own:
            raise InputError(unknown("node or host" if self._nodes else "node", name, self._own))

    def between(self, source: str, target: str) -> dict[str, Any]:
        """The fields of a `FlowSpec` that say so."""
        fields = {}
        for key, name in (("source", source), ("target", target)):
            self.check(name)
            fields[key] = self._nodes.get(name, name)
            fields |= {f"{key}_host": name} if name in self._nodes else {}
        if self._own[source] == self._own[target]:
            what = "host" if len(fields) > 2 else "node, which has one host"
            raise InputError(f"source and target are the same {what}")
        return fields
