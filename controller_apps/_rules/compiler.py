"""Turn a flow's route into its program. Only here is it chosen whether its rules are labelled."""

from collections.abc import Callable
from functools import partial

from controller_apps._core.messages import TO_CONTROLLER, Place, Port, Rule
from controller_apps._core.selector import Selector
from controller_apps._routing.ledger import Flow
from controller_apps._routing.route import Route
from controller_apps._rules.labelled import Labelling
from controller_apps._rules.plain import plain_program
from controller_apps._rules.program import Program, Rules
from controller_apps._rules.slots import is_trap, labelled_place, plain_place, trap_place
from controller_apps._view.view import View

# For a flow that is kept: the timeout also marks its entry, so it cannot be left out.
_LONGEST_IDLE_S = 65_535


def is_plain(flow: Flow) -> bool:
    """Plain rules cannot tell a pair's packets apart, nor one visit to a switch from another."""
    intent, (_, _, headers, via, _) = flow.intent, flow.selector
    return not (intent.planned or intent.labelled or intent.exceptions or headers or via)


class Compiler:
    def __init__(self, view: View, idle_s: int, new_label: Callable[[str], str]) -> None:
        self._view = view
        self._idle_s = idle_s
        self._new_label = new_label

    def entry(self, flow: Flow) -> Place:
        if is_plain(flow):
            return plain_place(flow.selector, flow.source, flow.intent.failover)
        return entry_place(self._view, flow.selector, flow.source)

    def program(self, flow: Flow, route: Route, held: Rules) -> Program:
        """`held` are the rules that the flow has. A plain program does not depend on them."""
        idle_s = _LONGEST_IDLE_S if flow.intent.kept else self._idle_s
        if is_plain(flow):
            return plain_program(flow.selector, route, flow.intent.failover, idle_s)
        entry, new_label = self.entry(flow), partial(self._new_label, flow.selector.target)
        labelling = Labelling(self._view, flow.selector, route, held, new_label)
        program = labelling.program(entry, idle_s)
        return program._replace(traps=_traps(flow, entry), limit=flow.intent.limit)

    def drop(self, flow: Flow) -> Program:
        """For a flow without a route. Its first switch then tells us when it falls idle."""
        entry = self.entry(flow)
        rule = Rule(entry.slot, idle_s=self._idle_s, watched=not is_plain(flow))
        return Program({entry: rule}, traps=_traps(flow, entry))


def entry_place(view: View, flow: Selector, enters: Port, *, book: bool = True) -> Place:
    """For a labelled flow. A legacy host knows its target by an alias, which this may `book`."""
    pair, aliases = flow.addressed, view.hosts.aliases
    target = pair.target
    if flow.source in view.hosts.legacy:
        target = aliases[pair] if book else aliases.peek(pair)
    return labelled_place(enters, flow.source, target, flow.headers)


def with_old_backups(program: Program, held: Rules, *, spares: bool) -> Program:
    """Until new detours are known, a rule stays as it is if it differs only by its backup."""
    path = dict(program.path)
    for place, rule in held.items():
        if place in path and path[place] == rule._replace(backup=None, fallback=None, meter=None):
            path[place] = rule._replace(meter=None)
    others = {place: rule for place, rule in held.items() if spares and not program.has(place)}
    return program._replace(
        path=path, spares={p: r for p, r in others.items() if not is_trap(p.slot)}
    )


def _traps(flow: Flow, entry: Place) -> Rules:
    places = (trap_place(entry, headers) for headers in flow.intent.exceptions)
    return {place: Rule(place.slot, output=TO_CONTROLLER) for place in places}
