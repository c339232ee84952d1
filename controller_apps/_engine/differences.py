"""Where the live network differs from the plan."""

import math
from collections import Counter
from collections.abc import Callable, Iterator

import networkx as nx

from controller_apps._core.context import Context, log
from controller_apps._engine.miswiring import Wiring
from controller_apps._intents.intents import Intents
from controller_apps._intents.plan import RunningPlan
from controller_apps._view.view import View

_SETTLED_S = 1.0
# Hosts come and move without changing the view's version.
_HOSTS_S = 5.0


class Differences:
    """The leader reports them once the network has stood still. Until then `found` is None."""

    def __init__(self, context: Context, view: View, intents: Intents) -> None:
        self.found: list[str] | None = None
        self._context = context
        self._view = view
        self._intents = intents
        self._plan: RunningPlan | None = None
        self._version: object = None
        self._report_at = math.inf
        self._of_switches: list[str] | None = None

    def advance(self) -> None:
        now, plan = self._context.now, self._intents.plan
        if plan is None or not self._context.leads:
            return
        if plan is not self._plan:
            self._plan, self._version, self.found = plan, None, None
        if self._view.version != self._version:
            self._version, self._report_at = self._view.version, now + _SETTLED_S
            self._of_switches = None
        if now < self._report_at:
            return
        name, checks_ports = self._intents.switch_node, self._context.settings.check_ports
        wiring = Wiring(plan, self._view, name)
        if self._of_switches is None:
            self._of_switches = list(_differences(plan, self._view, name))
            self._of_switches += wiring.links() if checks_ports else ()
        checks_hosts = checks_ports and any(host.mac for host in plan.plan.network.hosts)
        self._report_at = now + _HOSTS_S if checks_hosts else math.inf
        found = [*self._of_switches, *(wiring.hosts() if checks_hosts else ())]
        if found != self.found:
            for text in (text for text in found if text not in (self.found or ())):
                log.warning("plan: %s", text)
            log.info("plan: %d differences from the live network", len(found))
            self.found = found


def _differences(plan: RunningPlan, view: View, name: Callable[[int], str]) -> Iterator[str]:
    topology = view.topology
    live = {name(switch) for switch in topology.switches}
    yield from (f"switch {node} is missing" for node in sorted(plan.sdn - live))
    yield from (
        f"switch {node} is not an SDN switch of the plan" for node in sorted(live - plan.sdn)
    )

    both = plan.sdn & live
    planned = Counter(tuple(sorted(ends)) for ends in plan.graph.subgraph(both).edges())
    found = Counter(tuple(sorted(name(end.switch) for end in link.ends)) for link in topology.links)
    yield from (f"link {a} - {b} is missing" for a, b in sorted(planned - found))
    yield from (f"link {a} - {b} is not in the plan" for a, b in sorted(found - planned))

    graph = plan.graph
    edges = (
        sorted(far for _, far in graph.edges(part) if far in both)
        for part in nx.connected_components(graph.subgraph(set(graph) - plan.sdn))
    )
    planned = Counter(tuple(edge) for edge in edges if edge)
    found = Counter(
        tuple(sorted(name(port.switch) for port in ports)) for ports in view.segments.borders()
    )
    for segments, verdict in (
        (planned - found, "is missing"),
        (found - planned, "is not in the plan"),
    ):
        yield from (
            f"the legacy segment between {', '.join(edge)} {verdict}" for edge in sorted(segments)
        )

    working = {
        (hop.function, name(hop.leaves.switch))
        for hop in view.functions.values()
        if view.works(hop)
    }
    for function in plan.plan.chains.functions if plan.plan.chains else ():
        for node in function.at:
            if node in plan.sdn and (function.name, node) not in working:
                yield f"function {function.name} at {node} passes no traffic"
