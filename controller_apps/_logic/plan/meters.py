"""The meters on the switches. Rules that name the same owner and rate share one."""

from collections import defaultdict
from collections.abc import Hashable

from controller_apps._logic.context import Context, log
from controller_apps._logic.messages import OUR_METERS, Refused
from controller_apps._logic.tables import Tables


class Meters:
    def __init__(self, context: Context, tables: Tables) -> None:
        self._context = context
        self._tables = tables
        self._numbers: dict[int, dict[Hashable, int]] = defaultdict(dict)
        self._xids: dict[int, dict[int, int]] = defaultdict(dict)
        self._lacking: set[int] = set()

    def get(self, switch: int, owner: Hashable, mbps: float) -> int | None:
        """None if the switch has refused meters."""
        numbers, kbps = self._numbers[switch], min(max(1, round(mbps * 1000)), 2**32 - 1)
        if switch in self._lacking:
            return None
        if (owner, kbps) not in numbers:
            taken = set(numbers.values())
            number = numbers[owner, kbps] = next(n for n in OUR_METERS if n not in taken)
            self._xids[switch][number] = self._tables.add_meter(switch, number, kbps)
        return numbers[owner, kbps]

    def keep_only(self, used: set[tuple[int, int | None]]) -> None:
        """Call this while no rule is on its way out: a meter takes its rules with it."""
        for switch, numbers in self._numbers.items():
            for key in [key for key, number in numbers.items() if (switch, number) not in used]:
                self._tables.delete_meter(switch, numbers.pop(key))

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
