"""Keep the rules that belong to no flow in place."""

from controller_apps._core.context import Context
from controller_apps._core.messages import Place, Rule, Slot
from controller_apps._core.timing import Timers
from controller_apps._install.tables import Tables
from controller_apps._rules.pipeline import in_one_table, is_fleeting


class StandingRules:
    def __init__(self, context: Context, tables: Tables) -> None:
        self._context = context
        self._strays: Timers[Place] = Timers()
        self._tables = tables
        self._wanted: dict[int, dict[Slot, Rule]] = {}
        self._unchecked: dict[Place, None] = {}
        self.unanswered: dict[Place, Rule | None] = {}

    def add(self, switch: int, rule: Rule) -> None:
        self._wanted.setdefault(switch, {})[rule.slot] = rule
        self.check(switch, rule.slot)

    def remove(self, switch: int, rule: Rule) -> None:
        place = Place(switch, rule.slot)
        if self._wanted.get(switch, {}).pop(rule.slot, None) or place in self._strays:
            self._strays.cancel(place)
            self.check(*place)

    def found(self, switch: int, slot: Slot) -> None:
        """Leave a rule as it is for `reconnect_s`, and delete it then unless it is wanted."""
        wait_s = 0 if is_fleeting(slot) else self._context.settings.reconnect_s
        self._strays.set(Place(switch, slot), self._context.now + wait_s)

    def forget(self, switch: int) -> None:
        self._wanted.pop(switch, None)

    def check(self, switch: int, slot: Slot) -> None:
        self._unchecked[Place(switch, slot)] = None

    def check_all(self, switch: int) -> None:
        for slot in self._wanted.get(switch, {}):
            self.check(switch, slot)

    def answered(self, switch: int, slot: Slot, *, refused: bool = False) -> None:
        """A write has landed, or a rule has vanished. A refused one waits for `check_all`."""
        attempt = self.unanswered.pop(place := Place(switch, slot), None)
        if not refused or attempt != self._rule(place):
            self.check(switch, slot)

    def advance(self) -> None:
        self._unchecked.update(dict.fromkeys(self._strays.pop_due(self._context.now)))
        for place in self._unchecked:
            if not self._tables.is_local(place.switch) or self._tables.pending(place):
                continue
            rule = self._rule(place)
            if rule != self._tables.held(place) and (rule or place not in self._strays):
                self._tables.write(place, rule)
                self.unanswered[place] = rule
        self._unchecked.clear()

    def _rule(self, place: Place) -> Rule | None:
        rule = self._wanted.get(place.switch, {}).get(place.slot)
        return in_one_table(rule) if rule and place.switch in self._tables.one_table else rule
