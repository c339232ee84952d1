"""What a plan attaches to its SDN switches: network functions, and a host on each mirror port."""

from collections.abc import Mapping, Sequence
from typing import Any

from emulation._nodes import FunctionHost
from emulation._switch import Switch
from netmodel import Plan


class Appliances:
    """`functions` (f1, f2, ...) go by name and node, and `monitors` (m1, m2, ...) by node.

    Sensors get a monitor. With `mirrors`, every SDN switch does.
    """

    def __init__(
        self,
        net: Any,
        switches: Mapping[str, Switch],
        plan: Plan | None,
        functions: Mapping[str, Sequence[str]],
        blocked_ports: Mapping[str, Sequence[int]],
        mirrors: bool,
    ) -> None:
        self.functions: dict[tuple[str, str], FunctionHost] = {}
        self.monitors: dict[str, FunctionHost] = {}
        self._switches = switches
        self._blocked_ports = blocked_ports
        for name, at in functions.items():
            for node in (node for node in dict.fromkeys(at) if not switches[node].legacy):
                host = net.addHost(f"f{len(self.functions) + 1}", cls=FunctionHost)
                self.functions[name, node] = host
                net.addLink(host, switches[node])
                net.addLink(host, switches[node])
        sensors = plan.sensors.sensors if plan and plan.sensors else ()
        for node in (
            node for node in (switches if mirrors else sensors) if not switches[node].legacy
        ):
            self.monitors[node] = net.addHost(f"m{len(self.monitors) + 1}", cls=FunctionHost)
            net.addLink(self.monitors[node], switches[node])

    def start(self) -> None:
        for (name, _), host in self.functions.items():
            host.serve(self._blocked_ports.get(name, ()))

    def mirror_port(self, node: str) -> int | None:
        return self._ports(self.monitors[node], node)[0] if node in self.monitors else None

    def settings(self) -> list[dict[str, Any]]:
        """As the controller's settings list functions."""
        return [
            {"name": name, "dpid": self._switches[node].number, "to_port": to, "from_port": back}
            for (name, node), host in self.functions.items()
            for to, back in [self._ports(host, node)]
        ]

    def _ports(self, host: FunctionHost, node: str) -> list[int]:
        return [self._switches[node].ports[own.link.intf2] for own in host.intfList()]
