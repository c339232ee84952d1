"""Keep apart the flows of one pair of hosts that pass the same function in different chains.

What comes back from a function is told apart by its headers alone, and the narrowest rule takes it.
While a new plan shifts packets from one flow to another, that could be the wrong flow's rule, which
would carry them past a function.
"""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

from controller_apps._core.headers import EVERYTHING, Headers
from controller_apps._core.messages import Place, Port
from controller_apps._core.selector import Selector
from controller_apps._install.tables import Tables
from controller_apps._rules.program import Program
from controller_apps._rules.slots import family


class _Chain(NamedTuple):
    """From `sealed_at` on, none of the flow's packets that are under way fits one of `traps`."""

    functions: tuple[Port, ...]
    traps: tuple[Headers, ...]
    sealed_at: float

    def keeps_out(self, headers: Headers) -> bool:
        return any(trap.covers(headers) for trap in self.traps)


_UNKNOWN = _Chain((), (), math.inf)


class Overlaps:
    def __init__(self, tables: Tables, owners: Callable[[Place], Iterable[Selector]]) -> None:
        self._tables = tables
        self._owners = owners
        self._chains: dict[Selector, _Chain] = {}

    def aim(self, flow: Selector, program: Program, *, is_open: bool) -> None:
        """`is_open` says that an entry of the flow lets packets in now."""
        old = self._chains.get(flow)
        if not (old or program.returns):
            return
        functions = tuple(hop.leaves for _, hop in program.returns)
        leaks = is_open and not all(map(self._tables.held, program.traps))
        self._chains[flow] = _Chain(
            functions or (old or _UNKNOWN).functions,
            tuple(map(_headers, program.traps)),
            math.inf if leaks else old.sealed_at if old else 0.0,
        )

    def seal(self, flow: Selector, at: float) -> None:
        """The flow's traps are confirmed, and what got in before them will have left by then."""
        if (chain := self._chains.get(flow)) and chain.sealed_at == math.inf:
            self._chains[flow] = chain._replace(sealed_at=at)

    def forget(self, flow: Selector) -> None:
        self._chains.pop(flow, None)

    def must_wait(self, flow: Selector, program: Program, now: float) -> bool:
        """Whether another flow's rule could take this one's packets, or a new one of ours its."""
        for ours, _ in program.returns:
            own, is_new = self._chains[flow], not self._tables.held(ours)
            for theirs in self._tables.places(family(ours)):
                if theirs == ours or not (both := _headers(ours).within(_headers(theirs))):
                    continue
                other = self._chain_at(theirs)
                if other.functions == own.functions:
                    continue
                rise = theirs.slot.priority - ours.slot.priority
                if rise >= 0 and not own.keeps_out(both):
                    return True
                if rise <= 0 and is_new and not (other.keeps_out(both) and now >= other.sealed_at):
                    return True
        return False

    def _chain_at(self, place: Place) -> _Chain:
        return next((self._chains.get(flow, _UNKNOWN) for flow in self._owners(place)), _UNKNOWN)


def _headers(place: Place) -> Headers:
    return place.slot.match.headers or EVERYTHING
