"""The meters on the switches. Rules that name the same owner and rate share one."""

from collections import defaultdict
from collections.abc import Hashable, Iterable

from controller_apps._core.context import Context, log
from controller_apps._core.messages import OUR_METERS, Refused
from controller_apps._install.tables import Tables


class Meters:
    def __init__(self, context: Context, tables: Tables) -> None:
        self._context = context
        self._tables = tables
        self._numbers: dict[int, dict[Hashable, int]] = defaultdict(dict)
        self._xids: dict[int, dict[int, int]] = defaultdict(dict)
        self._lacking: set[int] = set()

    def get(self, switch: int, owner: Hashable, mbps: float, found: int | None) -> int | None:
        """None if the switch has refused meters. `found` is the one that the rule uses now."""
        numbers, kbps = self._numbers[switch], min(max(1, round(mbps * 1000)), 2**32 - 1)
        if switch in self._lacking:
            return None
        if (owner, kbps) not in numbers:
            held = self._tables.meters(switch)
            if found is None or held.get(found) != kbps or found in numbers.values():
                found = next(number for number in OUR_METERS if number not in held)
                self._xids[switch][found] = self._tables.add_meter(switch, found, kbps)
            numbers[owner, kbps] = found
        return numbers[owner, kbps]

    def tidy(self, switches: Iterable[int], wanted: set[tuple[int, int | None]]) -> None:
        """Call this while no rule is on its way in: a meter takes its rules with it."""
        for switch in filter(self._tables.meters, switches):
            used = {rule.meter for rule in self._tables.rules(switch)}
            for number in list(self._tables.meters(switch)):
                if number not in used and (switch, number) not in wanted:
                    self._tables.delete_meter(switch, number)
            held = self._tables.meters(switch)
            self._numbers[switch] = {k: n for k, n in self._numbers[switch].items() if n in held}

    def on_refused(self, error: Refused) -> bool:
        """Say whether this is the first meter that the switch refuses."""
        if error.switch in self._lacking or error.xid not in self._xids[error.switch].values():
            return False
        self._lacking.add(error.switch)
        name = self._context.name(error.switch)
        log.warning("switch %s refused a meter (%s); it enforces no rates", name, error.reason)
        return True

    def forget(self, switch: int) -> None:
        self._numbers.pop(switch, None)
        self._xids.pop(switch, None)
        self._lacking.discard(switch)
