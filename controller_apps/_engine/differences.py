"""Where the live network differs from the plan."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence

import networkx as nx

from controller_apps._core.messages import Port
from controller_apps._intents.plan import Intent
from controller_apps._logic.plan.walks import Hop
from controller_apps._view.segments import Segments
from controller_apps._view.topology import Topology


def differences(
    intent: Intent,
    topology: Topology,
    segments: Segments,
    functions: Sequence[Hop],
    name: Callable[[int | Port], str],
) -> Iterator[str]:
    live = {name(switch) for switch in topology.switches}
    yield from (f"switch {node} is missing" for node in sorted(intent.sdn - live))
    yield from (
        f"switch {node} is not an SDN switch of the plan" for node in sorted(live - intent.sdn)
    )

    both = intent.sdn & live
    planned = Counter(tuple(sorted(ends)) for ends in intent.graph.subgraph(both).edges())
    found = Counter(tuple(sorted(name(end.switch) for end in link.ends)) for link in topology.links)
    yield from (f"link {a} - {b} is missing" for a, b in sorted(planned - found))
    yield from (f"link {a} - {b} is not in the plan" for a, b in sorted(found - planned))

    graph = intent.graph
    edges = (
        sorted(far for _, far in graph.edges(part) if far in both)
        for part in nx.connected_components(graph.subgraph(set(graph) - intent.sdn))
    )
    planned = Counter(tuple(edge) for edge in edges if edge)
    found = Counter(
        tuple(sorted(name(port.switch) for port in ports)) for ports in segments.islands()
    )
    for islands, verdict in (
        (planned - found, "is missing"),
        (found - planned, "is not in the plan"),
    ):
        yield from (f"the island between {', '.join(edge)} {verdict}" for edge in sorted(islands))

    working = {
        (hop.function, name(hop.leaves.switch)) for hop in functions if segments.leads(*hop[:2])
    }
    for function in intent.plan.chains.functions if intent.plan.chains else ():
        for node in function.at:
            if node in intent.sdn and (function.name, node) not in working:
                yield f"function {function.name} at {node} passes no traffic"
