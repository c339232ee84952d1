"""Share the switches: their ports and links, and the rules of the flows that cross them."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from itertools import count

from controller_apps._cluster import codec
from controller_apps._cluster import records as r
from controller_apps._cluster.mastership import Mastership
from controller_apps._cluster.store import Change, Store
from controller_apps._core.messages import Place, Port, Rule, Slot
from controller_apps._engine.controller import Controller
from controller_apps._rules.slots import is_routed


class SharedSwitches:
    """A switch is present from when a master has read it until no member is connected to it.

    Between two masters it is `masterless`: it forwards as before, and writes to it wait.
    """

    def __init__(
        self, controller: Controller, store: Store, mastership: Mastership, first_term: int
    ) -> None:
        self.terms: dict[int, r.Term] = {}
        self.masterless: set[int] = set()
        self._controller = controller
        self._tables = controller.tables
        self._store = store
        self._mastership = mastership
        self._records: dict[int, r.SwitchRecord] = {}
        self._rules: dict[int, dict[Slot, Rule]] = defaultdict(dict)
        self._attachments = count(first_term + 1)
        self._ours: set[int] = set()
        self._news: set[int] = set()

    def on_switch(self, change: Change) -> None:
        if change.record and not change.own:
            self._records[int(change.name)] = change.record
            self._news.add(int(change.name))

    def on_rule(self, change: Change) -> None:
        place, rule = codec.read_place(change.name), codec.read_rule(change.record)
        if change.own:
            return
        self._remember(place, rule)
        if self._tables.is_remote(place.switch):
            self._tables.mirror_rule(place, rule)
            self._controller.rule_changed(place)

    def publish_rule(self, place: Place) -> None:
        if place.switch in self._ours and is_routed(place.slot):
            rule = self._tables.held(place) if self._tables.is_local(place.switch) else None
            if rule != self._rules[place.switch].get(place.slot):
                self._remember(place, rule)
                self._store.put(codec.rule_key(place), codec.write_rule(rule))

    def resume(self, switches: Iterable[int]) -> None:
        """Begin with what our last controller knew of its switches, so that no link seems to fail.

        A port that has been reserved or set free since is left out, and so is looked at afresh.
        """
        controller = self._controller
        reserved = controller.discovery.ports.reserved
        for switch in switches:
            if record := self._records.get(switch):
                ports = (
                    port
                    for port in record.ports
                    if (port.role == "RESERVED") == (Port(switch, port.number) in reserved)
                )
                self._mirror(switch, replace(record, ports=tuple(ports)))

    def attached(self, switch: int) -> None:
        """We are its master now, and have read it. Its rules go out before its term does."""
        self._ours.add(switch)
        self.terms[switch] = self._mastership.holders[switch][1], next(self._attachments)
        for slot in {*self._rules[switch], *(rule.slot for rule in self._tables.rules(switch))}:
            self.publish_rule(Place(switch, slot))
        self.publish(switch)

    def detached(self, switch: int) -> None:
        self._ours.discard(switch)
        self.terms.pop(switch, None)

    def publish(self, switch: int) -> None:
        if switch not in self._ours or not self._tables.is_local(switch):
            return
        record = r.SwitchRecord(
            self.terms[switch],
            tuple(map(codec.write_port, self._controller.discovery.mirroring.describe(switch))),
            self._controller.speeds.rule_ms(switch),
            dict(self._tables.meters(switch)),
            *self._controller.measures.of(switch),
            self._tables.sizes_for_flows(switch),
            {n: tuple(sorted(x)) for n, x in self._controller.view.listeners.at(switch).items()},
            self._controller.loads.mbps.get(switch, {}),
            dict(self._controller.hits.counts.get(switch, {})),
            switch in self._controller.hits.closed,
        )
        if record != self._records.get(switch):
            self._records[switch] = record
            self._store.put(f"switches/{switch}", record)

    def follow(self, unreachable_ms: float) -> None:
        """Bring others' switches up to date. Routes spare those that no write can reach now."""
        controller, mastership = self._controller, self._mastership
        self.masterless.clear()
        for switch in {*self._records, *controller.topology.switches}:
            if self._tables.is_local(switch):
                continue
            record, (holder, generation) = (
                self._records.get(switch),
                mastership.holders.get(switch, (None, 0)),
            )
            if record and record.term[0] == generation and holder != self._store.name:
                self._mirror(switch, record)
                controller.measures.told(switch, record.requests, record.delays_ms)
                slow = self._store.cut_off
                controller.speeds.told[switch] = unreachable_ms if slow else record.rule_ms
            elif switch in self._tables and mastership.is_connected(switch):
                self.masterless.add(switch)
                controller.speeds.told[switch] = unreachable_ms
            elif switch in self._tables:
                self.terms.pop(switch, None)
                controller.switches.remove(switch)
        self._news.clear()

    def _mirror(self, switch: int, record: r.SwitchRecord) -> None:
        controller = self._controller
        if self.terms.get(switch) != record.term or switch not in self._tables:
            self.terms[switch] = record.term
            controller.switches.mirror(switch, self._rules[switch].values(), record.meters)
        elif switch not in self._news:
            return
        elif self._mastership.leader != self._store.name:  # who alone makes meters
            self._tables.meters(switch).clear()
            self._tables.meters(switch).update(record.meters)
        controller.discovery.mirroring.mirror(switch, map(codec.read_port, record.ports))
        self._tables.sizes.report(switch, record.sizes)
        controller.loads.told(switch, record.loads_mbps)
        controller.hits.told(switch, record.hits, closed=record.closed)
        for number in {*controller.view.listeners.at(switch), *record.groups}:
            controller.view.listeners.set(Port(switch, number), record.groups.get(number, ()))

    def _remember(self, place: Place, rule: Rule | None) -> None:
        if rule:
            self._rules[place.switch][place.slot] = rule
        else:
            self._rules[place.switch].pop(place.slot, None)
