"""What a mix of a flow's old and new rules could do to its packets."""

from collections.abc import Collection

from controller_apps._core.messages import Place
from controller_apps._core.selector import Selector
from controller_apps._install.tables import Tables
from controller_apps._rules.program import Program
from controller_apps._rules.reader import Reader, Step


class Hazards:
    def __init__(self, tables: Tables, reader: Reader) -> None:
        self._tables = tables
        self._reader = reader

    def closes_loop(
        self, flow: Selector, program: Program, start: Place, sound: set[Place]
    ) -> bool:
        """`sound` gathers the places that lead only to each other, so none is walked from twice."""
        tables, headers, seen = self._tables, flow.headers, set()
        known = () if start in sound else sound
        ahead = [self._reader.step(start, program.path[start], headers)]
        while ahead:
            step = ahead.pop()
            if step and self._reader.is_blind(step) and not _is_wanted(program, step):
                return True
            if step is None or (place := step.after) is None or place in seen or place in known:
                continue
            if place == start:
                return True
            seen.add(place)
            held, expected = tables.held(place), tables.expected(place)
            rules = (held,) if held is expected else (held, expected)
            ahead += (self._reader.step(place, rule, headers) for rule in rules)
        sound.update(seen)
        return False

    def would_skip(self, program: Program, entry: Place) -> bool:
        """Whether turning a function's packets to their new way could spare them another function.

        A function does not say where in its chain a packet was. If both what came before it and
        what comes after it have changed, the flow must pause.
        """
        trail = self._reader.trail(entry, live=False)
        old, new = [x for x in trail.hops if x.function], [hop for _, hop in program.returns]
        old_names, new_names = ([hop.function for hop in hops] for hops in (old, new))
        return any(
            old_names[:was] != new_names[:now]
            and (trail.exit is None or old_names[was:] != new_names[now:])
            for now, hop in enumerate(new)
            if hop in old
            for was in [old.index(hop)]
        )

    def upstream(self, places: Collection[Place]) -> Collection[Place]:
        """The plain rules that no other leads to.

        Where one is gone, shared rules take over, and must not lead back to an earlier one.
        """
        held, step = self._tables.held, self._reader.step
        steps = (step(x, held(x), None, backup=backup) for x in places for backup in (False, True))
        return set(places).difference(x.after for x in steps if x) or places


def _is_wanted(program: Program, step: Step) -> bool:
    rule = program.path.get(step.place)
    return rule is None or rule.output == step.rule.output
