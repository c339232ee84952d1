"""The compiler's inverse: where the rules in the switches take a packet."""

from collections.abc import Hashable, Iterable, Iterator
from typing import NamedTuple, Protocol

from controller_apps._core.headers import Headers
from controller_apps._core.messages import Place, Port, Rule, Send
from controller_apps._routing.route import Route
from controller_apps._rules.shared import branch_slot, destination_slot, ports_in_use, transit_slot
from controller_apps._rules.slots import labelled_place, traps_of
from controller_apps._view.view import Hop, View


class Held(Protocol):
    """The rules that switches have confirmed."""

    def held(self, place: Place) -> Rule | None: ...
    def places(self, family: Hashable) -> Iterable[Place]: ...


class Step(NamedTuple):
    """What one rule does. Without a `hop`, the packet has left the network that we know."""

    place: Place
    rule: Rule
    leaves: Port
    target: str  # the packet's address from here on
    hop: Hop | None
    after: Place | None


class Trail(NamedTuple):
    """It `ends` at a place that has no rule or drops, or else by the port of its last step."""

    steps: list[Step]
    ends: Place | None
    loops: bool = False

    @property
    def hops(self) -> list[Hop]:
        return [step.hop for step in self.steps if step.hop]

    @property
    def exit(self) -> Step | None:
        return self.steps[-1] if self.ends is None and not self.loops else None

    def route(self, entry: Port) -> Route | None:
        return Route(entry, tuple(self.hops), self.exit.leaves) if self.exit else None


class Reader:
    def __init__(self, view: View, tables: Held) -> None:
        self._view = view
        self._tables = tables

    def step(
        self,
        place: Place,
        rule: Rule | None,
        headers: Headers | None,
        *,
        backup: bool | None = None,
    ) -> Step | None:
        """None if it drops. `backup` says which way to take; without it, the one in use now."""
        if rule and rule.tree:
            rule = self._by_branch(place.switch, rule, rule.tree)
        if rule is None or (rule.output is None and not rule.sends):
            return None
        match = place.slot.match
        first = rule.sends[-1] if rule.sends else Send(rule.output or 0, "", match.eth_dst or "")
        second = rule.fallback or (rule.backup and first._replace(port=rule.backup))
        if second and backup is None:
            backup = not self._view.topology.has_carrier(Port(place.switch, first.port))
        number, source, target = second if second and backup else first
        leaves = Port(place.switch, number)
        hop, after = self._view.hop_from(leaves, target), None
        if hop and rule.sends:
            after = labelled_place(hop.enters, source, target, headers if hop.function else None)
        elif hop and match.eth_src is None:
            after = self.shared_place(hop.enters, target)
        elif hop and match.in_port:
            by_port = match._replace(in_port=hop.enters.number)
            after = Place(hop.enters.switch, place.slot._replace(match=by_port))
        elif hop:
            after = Place(hop.enters.switch, place.slot)
        return Step(place, rule, leaves, target, hop, after)

    def shared_place(self, enters: Port, target: str) -> Place:
        """Of the shared rule for a frame that comes in by this port."""
        transit = Place(enters.switch, transit_slot(target, enters.number))
        return (
            transit
            if self._tables.held(transit)
            else Place(enters.switch, destination_slot(target))
        )

    def _by_branch(self, switch: int, rule: Rule, tree: int) -> Rule | None:
        """Of ways that a switch spreads packets over, it follows the first that is up."""
        if (branch := self._tables.held(Place(switch, branch_slot(tree)))) is None:
            return None
        ways = (branch.spread and ports_in_use(self._view.topology, switch, branch)) or branch.ways
        output, backup = (*ways, None, None)[:2]
        return rule._replace(output=output, backup=backup)

    def trail(self, start: Place, *, live: bool = True, headers: Headers | None = None) -> Trail:
        """Follow the confirmed rules. A trail that is not `live` takes no backup."""
        headers = headers or start.slot.match.headers
        steps: dict[Place, Step] = {}
        place: Place | None = start
        while place and place not in steps:
            step = self.step(
                place, self._tables.held(place), headers, backup=None if live else False
            )
            if step is None:
                return Trail(list(steps.values()), place)
            steps[place], place = step, step.after
        return Trail(list(steps.values()), None, loops=place is not None)

    def arrives(self, trail: Trail, target: str) -> bool:
        """Whether it ends at this host, with nothing down on its way."""
        last = trail.exit
        return (
            last is not None
            and last.target == target
            and self._view.leads_to(last.leaves, target)
            and all(map(self._view.works, trail.hops))
        )

    def is_blind(self, step: Step) -> bool:
        """Whether a plain rule sends into a cable that has carrier, and leads we know not where."""
        if step.hop or step.rule.sends or self._view.hosts.on(step.leaves):
            return False
        return self._view.topology.has_carrier(step.leaves)

    def has_backup(self, step: Step, headers: Headers | None, target: str) -> bool:
        """Whether the rules would take a packet to `target` if this step's port went down."""
        other = self.step(step.place, step.rule, headers, backup=True)
        if other is None or other.leaves == step.leaves:
            return False
        rest = self.trail(other.after, headers=headers) if other.after else Trail([], None)
        return self.arrives(rest._replace(steps=[other, *rest.steps]), target)

    def labelled_places(self, entry: Place) -> Iterator[Place]:
        """All that an entry leads to or depends on, by labels alone: links may not be known yet."""
        ahead, seen = [entry, *self._tables.places(traps_of(entry))], set()
        while ahead:
            if (place := ahead.pop()) in seen or (rule := self._tables.held(place)) is None:
                continue
            seen.add(place)
            yield place
            for number, source, target in filter(None, (*rule.sends, rule.fallback)):
                if hop := self._view.functions.get(Port(place.switch, number)):
                    ahead.append(
                        labelled_place(hop.enters, source, target, entry.slot.match.headers)
                    )
                else:
                    ahead += self._tables.places(source)
