"""Share the hosts, the flows and the blocks.

A host belongs to the master of its switch, and so do the flows that it sends. Hosts on legacy
switches, and blocks, belong to the steward.
"""

from controller_apps._cluster import records as r
from controller_apps._cluster.store import Change, Store
from controller_apps._engine.controller import Controller
from controller_apps._routing.ledger import Flow
from controller_apps._rules.pipeline import FlowKey

# Measured rates only steer new flows, so smaller changes are not worth a write.
_NEWS_MBPS, _NEWS_SHARE = 0.5, 0.2


class SharedTraffic:
    def __init__(self, controller: Controller, store: Store) -> None:
        self._controller = controller
        self._store = store
        self._hosts: dict[str, r.HostRecord] = {}
        self._flows: dict[FlowKey, r.FlowRecord] = {}
        self._blocks: set[FlowKey] = set()
        self._new_hosts: set[str] = set()
        self._new_flows: set[FlowKey] = set()
        controller.hosts.on_change = self._new_hosts.add
        controller.flows.ledger.on_change = self._new_flows.add

    def on_change(self, change: Change) -> None:
        if change.own:
            return
        if change.kind == "hosts":
            self._on_host(change.name, change.record)
        elif change.kind == "flows":
            self._on_flow(r.read_pair(change.name), change.record)
        elif change.record:
            self._blocks.add(r.read_pair(change.name))
        else:
            self._blocks.discard(r.read_pair(change.name))

    def become_steward(self) -> None:
        """Members share no clock, so each block begins anew."""
        if enforcer := self._controller.enforcer:
            enforcer.activate(self._blocks)

    def publish(self) -> None:
        for mac in self._new_hosts:
            self._publish_host(mac)
        for key in self._new_flows:
            self._publish_flow(key)
        self._new_hosts.clear()
        self._new_flows.clear()
        if (enforcer := self._controller.enforcer) and enforcer.active:
            blocked = set(enforcer.guard.blocked)
            for key in blocked ^ self._blocks:
                self._store.put(f"blocks/{r.pair_name(key)}", r.Mark() if key in blocked else None)
            self._blocks = blocked

    def sweep(self) -> None:
        """Find the flows that have become ours, and the records that their owners left behind."""
        controller = self._controller
        for key in controller.tables.flows():
            controller.recovery.notice(key)
        for key in list(controller.flows.foreign):
            source = controller.hosts.port(key.source)
            if not (source and controller.tables.is_remote(source.switch)):
                self._new_flows.add(key)

    def _on_host(self, mac: str, record: r.HostRecord | None) -> None:
        controller = self._controller
        if record:
            self._hosts[mac] = record
            controller.intake.mirror_host(mac, record.port, record.addresses, record.legacy)
        elif self._hosts.pop(mac, None) and controller.hosts.port(mac):
            controller.intake.forget_host(mac)
        self._new_hosts.discard(mac)

    def _on_flow(self, key: FlowKey, record: r.FlowRecord | None) -> None:
        flows = self._controller.flows
        if record:
            self._flows[key] = record
        else:
            self._flows.pop(key, None)
        if key in flows.all:
            self._new_flows.add(key)  # its last owner's word came late
        else:
            flows.mirror(key, _flow(key, record))
            self._new_flows.discard(key)

    def _publish_host(self, mac: str) -> None:
        controller, before = self._controller, self._hosts.get(mac)
        enforcer, port = controller.enforcer, controller.hosts.port(mac)
        legacy = bool(enforcer and mac in enforcer.legacy.legacy)
        record = port and r.HostRecord(port, tuple(controller.hosts.addresses(mac)), legacy)
        if record == before or not (known := record or before):
            return
        steward = enforcer and enforcer.active
        if steward if known.legacy else controller.tables.is_local(known.port.switch):
            self._store.put(f"hosts/{mac}", record)
            self._hosts.pop(mac, None)
            self._hosts.update({mac: record} if record else {})

    def _publish_flow(self, key: FlowKey) -> None:
        controller, before = self._controller, self._flows.get(key)
        flow, source = controller.flows.all.get(key), controller.hosts.port(key.source)
        if flow is None and (
            key in controller.recovery.deadlines
            or (source and controller.tables.is_remote(source.switch))
        ):
            # It has, or will have, another owner. Until that speaks, it keeps its capacity.
            controller.flows.mirror(key, _flow(key, before))
            return
        if flow is None:
            controller.flows.mirror(key, None)
        record = None
        if flow and flow.hops:
            mbps = flow.measured_mbps
            if before and abs(mbps - before.measured_mbps) < max(_NEWS_MBPS, _NEWS_SHARE * mbps):
                mbps = before.measured_mbps
            record = r.FlowRecord(flow.source, flow.hops, flow.reserved_mbps, mbps, flow.home)
        if record != before:
            self._store.put(f"flows/{r.pair_name(key)}", record)
            self._flows.pop(key, None)
            self._flows.update({key: record} if record else {})


def _flow(key: FlowKey, record: r.FlowRecord | None) -> Flow | None:
    if record is None or not record.hops:
        return None
    return Flow(
        key,
        record.source,
        record.hops[-1],
        record.reserved_mbps,
        failover=False,
        measured_mbps=record.measured_mbps,
        hops=record.hops,
        home=record.home,
    )
