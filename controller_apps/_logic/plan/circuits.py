"""Install and replace the rules of flows that follow a walk.

Between switches a packet's source address is a label that is new for each hop of each walk. So a
walk may pass a switch or a link twice, and a new walk shares no rule with the old one but those
that take unlabelled packets: the first, and the one after each function. These are turned last,
from the target backwards, so a packet follows one whole walk and none is lost.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import count

from controller_apps._core.addresses import LABEL, made_up
from controller_apps._core.context import Context
from controller_apps._core.frames import readdressed
from controller_apps._core.messages import Match, Port, Rule, Send, SendFrame, Slot
from controller_apps._install.installer import Rules
from controller_apps._install.standing import StandingRules
from controller_apps._install.tables import Tables
from controller_apps._intents.plan import Policy
from controller_apps._logic.plan.walks import Walk
from controller_apps._rules.pipeline import ADMIT, CIRCUIT_PRIORITY, FlowKey, Place
from controller_apps._view.hosts import ByHost

# Time for packets on the old walk to leave it, which may take them through functions.
DRAIN_S = 0.5


@dataclass(eq=False)
class Circuit:
    """`entry` takes the flow's packets in, and `exit` hands them to the target. No `walk` drops."""

    key: FlowKey
    policy: Policy = field(default_factory=Policy)
    entry: Place | None = None
    closing: Place | None = None
    exit: Send | None = None
    walk: Walk | None = None
    problem: str | None = None
    labels: list[str] = field(default_factory=list)
    rules: Rules = field(default_factory=dict)  # in the order of the walk
    old: Rules = field(default_factory=dict)


def slot(port: Port, source: str, target: str | None = None) -> Slot:
    return Slot(ADMIT, CIRCUIT_PRIORITY, Match(port.number, source, target))


class Circuits:
    """`across` gives the address of a port on an island, and None for any other."""

    def __init__(
        self,
        context: Context,
        tables: Tables,
        standing: StandingRules,
        across: Callable[[Port], str | None],
        first_label: int,
    ) -> None:
        self.all: dict[FlowKey, Circuit] = {}
        self.by_host = ByHost()
        self.unfinished: dict[Circuit, None] = {}
        self.owners: dict[Place, Circuit] = {}
        self._context = context
        self._tables = tables
        self._standing = standing
        self._across = across
        self.labels = count(first_label)
        self._drained_at: dict[Circuit, float] = {}

    def open(self, key: FlowKey) -> Circuit:
        circuit = self.all[key] = Circuit(key)
        self.by_host.add(key)
        return circuit

    def take(self, circuit: Circuit, walk: Walk | None) -> None:
        circuit.walk = walk
        circuit.labels = [made_up(LABEL, next(self.labels)) for _ in walk or ()]

    def lay(
        self, circuit: Circuit, meter: int | None, drops: bool, sensors: Mapping[int, int | None]
    ) -> None:
        """`sensors` has the switches that should watch it, each with its mirror port if any."""
        assert circuit.entry
        entry, idle_s = circuit.entry, self._context.settings.idle_timeout_s
        rules = dict(self._rules(circuit, sensors)) if circuit.walk is not None else {}
        sends = rules[entry].sends if rules and not drops else ()
        rules[entry] = Rule(
            entry.slot, idle_s=idle_s, sends=sends, meter=meter if sends else None, watched=True
        )
        if rules != circuit.rules:
            circuit.old = {
                p: rule for p, rule in (circuit.old | circuit.rules).items() if p not in rules
            }
            circuit.rules = rules
            self.owners.update(dict.fromkeys(rules, circuit))
            self._drained_at.pop(circuit, None)
            self.unfinished[circuit] = None

    def enter_at(self, circuit: Circuit, entry: Place) -> None:
        """The old entry closes first: a legacy switch may flood one packet to both."""
        if circuit.entry == entry:
            return
        if (old := circuit.entry) and old in circuit.rules:
            self._remove({old: circuit.rules.pop(old)})
            circuit.closing = old
        circuit.entry, circuit.walk = entry, None

    def carry(self, circuit: Circuit, frame: bytes) -> None:
        if circuit.closing:
            return
        if circuit not in self.unfinished or circuit in self._drained_at:
            self._forward(circuit, frame)
        else:
            self._context.held.add(circuit, 0, frame)

    def end(self, circuit: Circuit) -> None:
        for place in self.release(circuit):
            self.discard(place)

    def release(self, circuit: Circuit) -> list[Place]:
        """Forget a circuit, and return the places of its rules, which stay for now."""
        del self.all[circuit.key]
        self._context.held.take(circuit)
        self.by_host.remove(circuit.key)
        self.unfinished.pop(circuit, None)
        self._drained_at.pop(circuit, None)
        places = list(circuit.old | circuit.rules)
        for place in places:
            self._standing.release(*place)
            self.owners.pop(place, None)
        return places

    def discard(self, place: Place) -> None:
        self._standing.remove(place.switch, Rule(place.slot))

    def advance(self) -> list[Circuit]:
        """Return those whose rules have just been confirmed."""
        confirmed, now = [], self._context.now
        for circuit in list(self.unfinished):
            if place := circuit.closing:
                is_open = place != circuit.entry and place.switch in self._tables
                if is_open and (self._tables.held(*place) or self._tables.pending(*place)):
                    continue
                circuit.closing = None
            if circuit not in self._drained_at:
                if all(map(self._has, self._phases(circuit))):
                    confirmed.append(circuit)
                    self._drained_at[circuit] = now + DRAIN_S * bool(circuit.old)
                    for _, frame in self._context.held.take(circuit):
                        self._forward(circuit, frame)
            elif now >= self._drained_at[circuit]:
                self._remove(circuit.old)
                circuit.old = {}
                del self.unfinished[circuit], self._drained_at[circuit]
        return confirmed

    def _phases(self, circuit: Circuit) -> list[Rules]:
        labelled = {
            p: rule for p, rule in circuit.rules.items() if p.slot.match.eth_src in circuit.labels
        }
        others = [{p: rule} for p, rule in reversed(circuit.rules.items()) if p not in labelled]
        return [labelled, *others]

    def _has(self, rules: Rules) -> bool:
        """Whether the switches hold these rules. If not, they are asked to."""
        tables = self._tables
        for place, rule in rules.items():
            if place.switch in tables and not self._standing.wants(place.switch, rule):
                self._standing.add(place.switch, rule)
        return all(
            place.switch in tables and not tables.pending(*place) and tables.held(*place) == rule
            for place, rule in rules.items()
        )

    def _remove(self, rules: Rules) -> None:
        for place, rule in rules.items():
            self._standing.remove(place.switch, rule)
            self.owners.pop(place, None)

    def _rules(
        self, circuit: Circuit, sensors: Mapping[int, int | None]
    ) -> Iterator[tuple[Place, Rule]]:
        assert circuit.entry
        assert circuit.exit
        place, key = circuit.entry, circuit.key
        steps = []
        for hop, label in zip(circuit.walk or (), circuit.labels, strict=True):
            addresses = key if hop.function else (label, self._across(hop.enters) or key.target)
            steps.append((place, Send(hop.leaves.number, *addresses)))
            place = Place(hop.enters.switch, slot(hop.enters, *addresses))
        steps.append((place, circuit.exit))
        watcher = next((place for place, _ in steps if place.switch in sensors), None)
        for place, send in steps:
            rule = Rule(place.slot, sends=(send,), watched=place == watcher)
            if rule.watched and (mirror := sensors[place.switch]):
                rule = replace(rule, sends=(Send(mirror, *key), send))
            yield place, rule

    def _forward(self, circuit: Circuit, frame: bytes) -> None:
        if circuit.entry and circuit.entry in circuit.rules:
            for port, source, target in circuit.rules[circuit.entry].sends:
                data = readdressed(frame, source, target)
                self._context.commands.append(SendFrame(circuit.entry.switch, (port,), data))
