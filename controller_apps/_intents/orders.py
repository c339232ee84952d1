"""What an operator has asked for while the controller runs: flows to keep, and drains."""

from collections.abc import Callable

from controller_apps._core.context import NOTABLE, Context, log
from controller_apps._core.messages import Port
from controller_apps._engine.flows import Flows
from controller_apps._install.tables import Tables
from controller_apps._rules.pipeline import FlowKey
from controller_apps._view.hosts import Hosts
from controller_apps._view.topology import Topology
from netmodel.shared import FlowSettings

_ROUND_S = 0.5


class Orders:
    """`is_free` says whether a flow is neither the plan's nor about to be adopted."""

    def __init__(
        self,
        context: Context,
        topology: Topology,
        tables: Tables,
        hosts: Hosts,
        flows: Flows,
        is_free: Callable[[FlowKey], bool],
    ) -> None:
        self.on_change: Callable[[FlowKey | Port | int], None] = lambda _: None
        self.added: dict[FlowKey, FlowSettings] = {}
        self._context = context
        self._topology = topology
        self._tables = tables
        self._hosts = hosts
        self._flows = flows
        self._is_free = is_free
        self._settings = dict(flows.given)
        self._next_round = 0.0

    def add_flow(self, wanted: FlowSettings) -> None:
        """A flow that exists keeps its rules, as far as they suit."""
        key = FlowKey(wanted.source, wanted.target)
        self.added[key] = self._flows.given[key] = wanted
        if flow := self._flows.all.get(key):
            self._flows.release(flow)
            self._flows.adopt(key, flow.source, flow.target, ())
        self._next_round = 0.0
        self.on_change(key)

    def remove_flow(self, key: FlowKey, *, tell_owner: bool = False) -> None:
        """Its rules go. Its next packet starts it again, like any other flow."""
        if self.added.pop(key, None):
            del self._flows.given[key]
            self._flows.given.update({key: self._settings[key]} if key in self._settings else {})
            self.on_change(key)
        if flow := self._flows.all.get(key):
            self._flows.end(flow)
        elif tell_owner and self._context.peers and (foreign := self._flows.foreign.get(key)):
            self._context.peers.end_flow(foreign.source.switch, key)

    def drain(self, what: int | Port, drained: bool) -> None:
        if (what in self._topology.drained) == drained:
            return
        kind, name = "link at" if isinstance(what, Port) else "switch", self._context.name(what)
        log.info("%s %s is %s", kind, name, "drained" if drained else "in use again", extra=NOTABLE)
        self._topology.drain(what, drained)
        self._flows.leave_drains()
        self._flows.reconsider()
        self.on_change(what)

    def advance(self) -> None:
        if self._context.now < self._next_round:
            return
        self._next_round = self._context.now + _ROUND_S
        for key, wanted in self._flows.given.items():
            if wanted.keep and key not in self._flows.all:
                source, target = map(self._hosts.port, key)
                ours = source and self._tables.is_local(source.switch)
                if ours and source and target and source != target and self._is_free(key):
                    self._flows.start(key, source, target)
