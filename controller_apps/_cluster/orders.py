"""Share what an operator asks of any one member: flows to keep, drains, a plan and proposals."""

import contextlib
from dataclasses import replace

from controller_apps._cluster import codec
from controller_apps._cluster import records as r
from controller_apps._cluster.store import Change, Store
from controller_apps._core.context import log
from controller_apps._core.messages import Port
from controller_apps._engine.controller import Controller
from controller_apps._intents.orders import Drain, FlowName
from controller_apps._intents.proposals import Entry, pack, unpack
from netmodel import Flow, InputError, Link, Network, Node, Plan
from netmodel.shared import FlowSettings

KINDS = (*r.KEPT, "drains", "plan", "proposals")
# etcd takes 1.5 MB in one request, and bytes are stored as two digits each.
_MAX_PLAN_BYTES = 400_000


class SharedOrders:
    def __init__(self, controller: Controller, store: Store) -> None:
        self._controller = controller
        self._store = store
        self._following = False
        controller.orders.listeners.append(self._publish)
        controller.proposals.on_change = self._publish_proposal

    def apply(self, plan: Plan, *, everywhere: bool) -> None:
        """One that is not for `everywhere` came from our own file, and files then rule again."""
        packed = pack(plan) if everywhere else b""
        record = r.PlanRecord(packed)
        if packed and any(x.record.level == 1 for x in self._store.known("members/")):
            plain = pack(replace(plan, network=_as_first_released(plan.network)))
            record = record if plain == packed else r.PlanRecord(plain, whole=packed)
        if len(record.packed) + len(record.whole) > _MAX_PLAN_BYTES:
            raise InputError(
                "the plan is too large for etcd; give each member the file, and SIGHUP"
            )
        self._controller.apply(plan)
        self._store.put("plan", record if packed else None)

    def shared_plan(self) -> Plan | None:
        """The one that came over HTTP, if it can be read."""
        with contextlib.suppress(InputError):
            for change in self._store.known("plan"):
                return _unpack(change.record)
        return None

    def on_change(self, change: Change) -> None:
        if not change.own:
            self._following = True
            try:
                self._follow(change)
            finally:
                self._following = False

    def _follow(self, change: Change) -> None:
        orders, record = self._controller.orders, change.record
        if change.kind == "drains":
            switch, *port = map(int, change.name.split("/"))
            orders.drain(Port(switch, *port) if port else switch, record is not None)
        elif change.kind == "proposals":
            self._controller.proposals.put(int(change.name), record and Entry(**vars(record)))
        elif change.kind in r.KEPT and record:
            name = codec.read_order(change.name)._asdict()
            orders.add_flow(FlowSettings(**name, **vars(record), keep=True))
        elif change.kind in r.KEPT:
            orders.remove_flow(codec.read_order(change.name))
        elif record:
            try:
                self._controller.apply(_unpack(record))
            except InputError as error:
                log.error("the new plan is refused, and the old one stays: %s", error)
            else:
                log.info("applied the plan in etcd")

    def _publish_proposal(self, number: int, entry: Entry | None) -> None:
        if not self._following:
            self._store.put(f"proposals/{number}", entry and r.ProposalRecord(**vars(entry)))

    def _publish(self, what: FlowName | Drain) -> None:
        if self._following:
            return
        if isinstance(what, FlowName):
            flow = self._controller.orders.added.get(what)
            record = r.KeptFlow(flow.rate_mbps, flow.failover) if flow else None
            self._store.put(codec.order_key(what), record)
        else:
            name = f"{what.switch}/{what.number}" if isinstance(what, Port) else what
            drained = what in self._controller.orders.drained
            self._store.put(f"drains/{name}", r.Mark() if drained else None)


def _as_first_released(network: Network) -> Network:
    """The first release refuses a plan whose network has any key but these."""
    return Network(
        tuple(Node(x.id, x.lat, x.lon, x.rule_ms, x.x, x.y) for x in network.nodes),
        tuple(
            Link(x.source, x.target, min(x.capacities_mbps), x.delay_ms, x.capacity_assumed)
            for x in network.links
        ),
        tuple(Flow(x.source, x.target, x.rate_mbps) for x in network.demands),
        network.name,
    )


def _unpack(record: r.PlanRecord) -> Plan:
    return unpack(record.whole or record.packed, "the plan in etcd")
