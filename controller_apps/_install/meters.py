"""The meters on the switches. Entries with the same limit share one."""

from collections import defaultdict

from controller_apps._core.context import Context, log
from controller_apps._core.messages import ACCESS_METERS, OUR_METERS, Place, Refused
from controller_apps._core.selector import Selector
from controller_apps._install.tables import Tables
from controller_apps._intents.intent import Limit

_TIDY_S = 1.0


class Meters:
    """In a cluster only the leader makes and deletes them."""

    def __init__(self, context: Context, tables: Tables) -> None:
        self.lacking: set[int] = set()  # the switches that have refused one
        self._context = context
        self._tables = tables
        self._numbers: dict[int, dict[Limit, int]] = defaultdict(dict)
        self._xids: dict[int, dict[int, int]] = defaultdict(dict)
        self._users: dict[Selector, tuple[int, int]] = {}  # each with its switch and its meter
        self._tidy_at = 0.0

    def use(self, flow: Selector, entry: Place, limit: Limit) -> int | None:
        """The meter for a flow's entry. The one that it has is kept if it fits."""
        self.release(flow)
        switch = entry.switch
        if switch in self.lacking:
            return None
        held = self._tables.meters(switch)  # a new master may have found fewer than we made
        numbers = self._numbers[switch] = {
            x: n for x, n in self._numbers[switch].items() if n in held
        }
        if limit not in numbers:
            kbps = min(max(1, round(limit.mbps * 1000)), 2**32 - 1)
            number = rule.meter if (rule := self._tables.held(entry)) else None
            if number is None or held.get(number) != kbps or number in numbers.values():
                number = next(x for x in OUR_METERS if x not in held and x not in ACCESS_METERS)
                self._xids[switch][number] = self._tables.add_meter(switch, number, kbps)
            numbers[limit] = number
        self._users[flow] = switch, numbers[limit]
        return numbers[limit]

    def release(self, flow: Selector) -> None:
        self._users.pop(flow, None)

    def advance(self) -> None:
        """A meter takes its rules with it, so none goes while a rule may be on its way in."""
        if self._context.now < self._tidy_at or not self._context.leads:
            return
        self._tidy_at, tables = self._context.now + _TIDY_S, self._tables
        wanted = set(self._users.values())
        for switch in tables:
            held = tables.meters(switch)
            unwanted = {number for number in held if (switch, number) not in wanted}
            if unwanted and not tables.is_busy(switch):
                for number in unwanted - {rule.meter for rule in tables.rules(switch)}:
                    tables.delete_meter(switch, number)

    def on_refused(self, error: Refused) -> bool:
        """Say whether this is the first meter that the switch refuses."""
        numbers = [number for number, xid in self._xids[error.switch].items() if xid == error.xid]
        for number in numbers:
            self._tables.meter_refused(error.switch, number)
        if error.switch in self.lacking or not numbers:
            return False
        self.lacking.add(error.switch)
        name = self._context.name(error.switch)
        log.warning("switch %s refused a meter (%s); it enforces no rates", name, error.reason)
        return True

    def forget(self, switch: int) -> None:
        self._numbers.pop(switch, None)
        self._xids.pop(switch, None)
        self.lacking.discard(switch)
