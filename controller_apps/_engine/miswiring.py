"""Cables that are plugged into other ports than the plan's."""

from collections import defaultdict
from collections.abc import Callable, Iterator

from controller_apps._core.messages import Port
from controller_apps._intents.plan import RunningPlan
from controller_apps._view.view import View
from netmodel import Link
from netmodel.shared import may_be_port

_Cable = tuple[Port, Port]
_PlannedEnd = tuple[str, int | str | None]


class Wiring:
    """Compares the live network with a plan. `name` gives a switch's node."""

    def __init__(self, plan: RunningPlan, view: View, name: Callable[[int], str]) -> None:
        self._plan, self._view, self._name = plan, view, name

    def links(self) -> Iterator[str]:
        """A cable that is missing or extra is another difference, and is not named here."""
        planned: dict[frozenset[str], list[Link]] = defaultdict(list)
        for link in self._plan.plan.network.links:
            planned[frozenset((link.source, link.target))].append(link)
        cables: dict[frozenset[str], list[_Cable]] = defaultdict(list)
        for ends in sorted(link.ends for link in self._view.topology.links):
            cables[frozenset(self._name(end.switch) for end in ends)].append(ends)
        for pair, spare in cables.items():
            unmet = []
            # Those that name more ports choose first.
            for link in sorted(planned[pair], key=lambda x: sum(p is None for _, p in x.ends)):
                if cable := next((x for x in spare if self._joins(link, x)), None):
                    spare.remove(cable)
                else:
                    unmet.append(link)
            for link, cable in zip(unmet, spare, strict=False):
                ends = cable if self._name(cable[0].switch) == link.source else cable[::-1]
                wanted = " - ".join(map(_planned, link.ends))
                yield f"link {wanted} is cabled as {' - '.join(map(self._found, ends))}"

    def hosts(self) -> Iterator[str]:
        """Those of SDN switches, once they have been seen in any VLAN."""
        known = self._view.hosts
        for host in (x for x in self._plan.plan.network.hosts if x.node in self._plan.sdn):
            ports = [port for mac in known.called(host.mac or "") for port in known.ports(mac)]
            if ports and not any(self._is((host.node, host.port), port) for port in ports):
                wanted = _planned((host.node, host.port))
                yield f"host {host.id} is on {self._found(ports[0])}, not on {wanted}"

    def _joins(self, link: Link, cable: _Cable) -> bool:
        return any(all(map(self._is, link.ends, ends)) for ends in (cable, cable[::-1]))

    def _is(self, end: _PlannedEnd, port: Port) -> bool:
        if self._name(port.switch) != end[0]:
            return False
        name = self._view.topology.port_names.get(port)
        # In a cluster only a switch's master hears the names of its ports.
        is_unknown = name is None and isinstance(end[1], str)
        return is_unknown or may_be_port(end[1], port.number, name or "")

    def _found(self, port: Port) -> str:
        name = self._view.topology.port_names.get(port)
        return f"{self._name(port.switch)}:{port.number}" + f" ({name})" * bool(name)


def _planned(end: _PlannedEnd) -> str:
    return end[0] if end[1] is None else f"{end[0]}:{end[1]}"
