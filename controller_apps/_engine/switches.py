"""Switches and ports that come and go, and what that means for their rules, hosts and flows."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

from controller_apps._core import messages as m
from controller_apps._core.context import NOTABLE, log
from controller_apps._core.messages import Place, Port
from controller_apps._core.timing import RateLimit
from controller_apps._install.arrivals import Arrival, Arrivals
from controller_apps._routing.ledger import Flow
from controller_apps._rules.front import trust_rule
from controller_apps._rules.pipeline import (
    ARP_RULE,
    BASE_RULES,
    HYBRID_RULES,
    TEST_SLOT,
    drop_rule,
    echo_rule,
    host_of,
    in_one_table,
    legacy_rule,
    link_rule,
)
from controller_apps._rules.slots import is_routed
from controller_apps._view.ports import Role
from controller_apps._view.topology import Link

if TYPE_CHECKING:
    from controller_apps._engine.controller import Controller


class Switches:
    """A switch's coming or going concerns every part, so this one has the whole controller."""

    def __init__(self, controller: "Controller") -> None:
        self._controller = controller
        self._context = controller.context
        self._tables, self._standing = controller.tables, controller.standing
        self._flows, self._presence = controller.flows, controller.presence
        self._arrivals = Arrivals(controller.context, controller.intents.access)
        self._announced = (controller.topology.version, 0)
        self._announcements: RateLimit[None] = RateLimit(per_second=2, burst=10)

    def is_ready(self, switch: int) -> bool:
        return self._tables.is_local(switch) and switch not in self._arrivals

    def hear(self, event: m.Event) -> Sequence[m.Event]:
        """Return the events to act on now. Those of a switch that is being read wait for that."""
        switch = m.switch_of(event)
        if isinstance(event, m.SwitchUp):
            if not self._tables.is_remote(switch):
                self.remove(switch)
            is_known = self._tables.is_remote(switch) and switch not in self._tables.sizes.limits
            self._arrivals.begin(event, with_sizes=not is_known)
        elif isinstance(event, m.SwitchDown):
            self.remove(switch)
        elif switch not in self._arrivals:
            return (event,) if self._tables.is_local(switch) else ()
        elif arrival := self._arrivals.hear(switch, event):
            self._arrive(arrival)
            return arrival.events
        return ()

    def advance(self) -> None:
        context, tables = self._context, self._tables
        for switch in (*tables.overdue(), *self._arrivals.overdue()):
            self.drop(switch, "does not answer barriers")
        for switch in tables.closed.pop_due(context.now):
            self._standing.check_all(switch)
            self._flows.reconsider()
            self._flows.leave_drains()
        for switch, with_change in self._controller.speeds.due_for_test():
            tables.request_barrier(switch)
            if with_change and not tables.pending(Place(switch, TEST_SLOT)):
                tables.write(Place(switch, TEST_SLOT), None)

    def drop(self, switch: int, problem: str) -> None:
        """It is read, and put right, when it connects again."""
        log.warning("switch %s %s; dropping it", self._context.name(switch), problem)
        self._context.commands.append(m.Disconnect(switch))
        if not self._context.peers:  # or another controller may have more luck
            self.remove(switch)

    def mirror(self, switch: int, rules: Iterable[m.Rule], meters: Mapping[int, int]) -> None:
        """A switch has a new master, which is not us. Writes that it has not confirmed are void."""
        before = self._forget_tables(switch)
        self._tables.mirror(switch, rules, meters)
        for flow in self._flows_from(switch):
            if not self._flows.owns(flow.selector):
                self._flows.release(flow)
        self._controller.streams.renew_all()
        self._take_stock(switch, before)

    def hand_over(self, switch: int) -> None:
        """We are no longer its master, so the flows that start there may no longer be ours."""
        controller, tables = self._controller, self._tables
        self._arrivals.cancel(switch)
        if tables.is_local(switch):
            rules = [rule for rule in tables.rules(switch) if is_routed(rule.slot)]
            controller.discovery.mirroring.hand_over(switch)
            controller.intake.hand_over(switch)
            for port in controller.discovery.ports.by_switch[switch]:
                controller.services.snooping.forget(port, hand_over=True)
                controller.services.gateway.adverts.forget(port)
            self.mirror(switch, rules, tables.meters(switch))

    def remove(self, switch: int) -> None:
        """It may still forward, so flows that have no other way keep their rules for a while.

        Its hosts are remembered, so that flows to them resume when it returns.
        """
        controller, flows = self._controller, self._flows
        self._arrivals.cancel(switch)
        if switch not in self._tables:
            return
        log.info("switch %s is down", self._context.name(switch), extra=NOTABLE)
        controller.sharing.forest.switch_down(switch)
        controller.discovery.ports.remove_switch(switch)
        controller.follow_segments()
        self._presence.lose_switch(switch)
        own = (
            x for x in self._flows_from(switch) if x.selector.source not in controller.hosts.legacy
        )
        for flow in dict.fromkeys((*own, *flows.stranded_by(switch))):
            flows.release(flow)
        controller.recovery.sweep()  # also for the old entries of flows that were changing
        # A legacy host's flow that ends at its gateway has no link whose loss would break it.
        flows.review(self._flows_from(switch))
        controller.writer.installer.meters.forget(switch)
        self._standing.forget(switch)
        for place in self._forget_tables(switch):
            controller.rule_changed(place)

    def port_status(self, status: m.PortStatus) -> None:
        self._controller.discovery.ports.on_port(status)
        if not status.up:
            self._presence.leave(status.port)

    def announce(self) -> None:
        controller = self._controller
        topology, hosts = controller.topology, len(controller.hosts)
        is_unsettled = controller.discovery.ports.on_probation or self._standing.unanswered
        if (topology.version, hosts) == self._announced or is_unsettled:
            return
        if self._announcements.allow(None, self._context.now):
            self._announced = topology.version, hosts
            counts = len(topology.switches), len(topology.links), hosts
            log.info("topology: %d switches, %d links, %d hosts", *counts)

    # What discovery tells us

    def link_up(self, link: Link) -> None:
        self._flows.reconsider()
        self._flows.leave_drains()

    def link_down(self, link: Link) -> None:
        self._flows.link_down(link)
        self._controller.sharing.forest.link_down(link.ends)
        self._controller.streams.link_down(link)

    def role_changed(self, port: Port, role: Role) -> None:
        controller, standing = self._controller, self._standing
        controller.view.segments.remove(port)
        controller.sharing.port_changed()
        controller.streams.renew_all()
        controller.services.gateway.adverts.forget(port)
        if role in (Role.DOWN, Role.LINK):
            controller.services.snooping.forget(port)
        elif role in (Role.EDGE, Role.LEGACY) and self._tables.is_local(port.switch):
            controller.services.snooping.port_came(port)
            controller.services.gateway.adverts.port_came(port)
        is_found = role is Role.LEGACY and not controller.discovery.expects_legacy
        (standing.add if is_found else standing.remove)(port.switch, legacy_rule(port))
        if role in (Role.LEGACY, Role.RESERVED):
            controller.view.segments.add(port, legacy=role is Role.LEGACY)
        if role in (Role.LINK, Role.LEGACY, Role.RESERVED) and self._tables.is_local(port.switch):
            self._presence.leave(port)
        # A link's rule stays while its port is down: deleting it would delay the rerouting.
        if role is Role.LINK:
            self._trust(port, link_rule(port))
            if self._context.peers:
                standing.add(port.switch, echo_rule(port))
        elif role is Role.PROBATION and controller.topology.has_lost_far_switch(port):
            self._trust(port, None)  # a bridge there would flood into it
        elif role is Role.RESERVED:
            self._trust(port, drop_rule(port))
        elif role is Role.LEGACY:
            self._trust(port, None)
            for switch in controller.topology.switches if is_found else ():
                for rule in HYBRID_RULES:
                    standing.add(switch, rule)
        elif role is Role.EDGE:
            self._trust(port, None)
            standing.remove(port.switch, echo_rule(port))
            for mac in controller.hosts.legacy.intersection(controller.hosts.on(port)):
                self._presence.forget(mac)
            for mac in (*controller.hosts.attached(port), *controller.hosts.also_on(port)):
                self._presence.recall(mac, port)
                self._flows.reconsider()
                if self._flows.of_host(mac):
                    controller.discovery.ports.serves_hosts(port)
        controller.intake.end_probation(port, role)

    def _trust(self, port: Port, rule: m.Rule | None) -> None:
        """Give a port the rule of a link or of a function, or take it away."""
        for own in (rule or link_rule(port), *[trust_rule(port)] * self._context.has_front):
            (self._standing.add if rule else self._standing.remove)(port.switch, own)

    def _arrive(self, arrival: Arrival) -> None:
        controller, tables = self._controller, self._tables
        switch, ports = arrival.switch, arrival.ports.values()
        before = self._forget_tables(switch)
        tables.connect(arrival)
        controller.hits.arrived(switch, arrival.conversion.table if arrival.conversion else None)
        intents = controller.intents
        sees_arp = intents.plan or controller.services.gate.pins_addresses
        more = HYBRID_RULES if intents.hybrid else (ARP_RULE,) if sees_arp else ()
        for rule in (*BASE_RULES, *more):
            self._standing.add(switch, rule)
        self._standing.check_all(switch)
        self._take_stock(switch, before)
        rules = tables.rules(switch)
        controller.discovery.add_switch(switch, ports, dict(self._marks(x.port for x in ports)))
        for rule in rules:
            if host := host_of(switch, rule):
                self._recall_host(*host)
        for status in ports:
            if not status.up:
                self._presence.leave(status.port)
            elif controller.discovery.ports.role(status.port) in (Role.EDGE, Role.LEGACY):
                controller.services.gateway.adverts.port_came(status.port)
        for number, groups in controller.view.listeners.at(switch).copy().items():
            for group in groups:
                controller.services.snooping.presume(Port(switch, number), group)
        if rules:  # then there may be no write to time the switch by
            tables.write(Place(switch, TEST_SLOT), None)
        if self._context.peers:
            self._context.peers.attached(switch)

    def _take_stock(self, switch: int, before: Iterable[Place]) -> None:
        self._controller.sharing.forest.changed()  # writes that were on their way are void
        for place in before:
            self._controller.rule_changed(place)
        for rule in self._tables.rules(switch):
            self._controller.found(switch, rule)

    def _recall_host(self, mac: str, port: Port) -> None:
        controller = self._controller
        may_serve = controller.discovery.ports.role(port) in (Role.PROBATION, Role.EDGE)
        if may_serve and controller.services.gate.may_be_at(mac, port):
            self._presence.recall(mac, port)

    def _marks(self, ports: Iterable[Port]) -> Iterator[tuple[Port, Role]]:
        """The roles that ports had when their rules were written."""
        for port in ports:
            for rule, role in ((link_rule(port), Role.LINK), (legacy_rule(port), Role.LEGACY)):
                if self._tables.held(Place(port.switch, rule.slot)) in (rule, in_one_table(rule)):
                    yield port, role

    def _forget_tables(self, switch: int) -> list[Place]:
        if switch not in self._tables:
            log.info("switch %s is up", self._context.name(switch))
            return []
        self._controller.speeds.forget(switch)
        return self._tables.disconnect(switch)

    def _flows_from(self, switch: int) -> list[Flow]:
        return [flow for flow in self._flows.all.values() if flow.source.switch == switch]
