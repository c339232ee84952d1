"""The way for a flow that must keep to a plan: its functions in order, and a sensor."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from heapq import heappop, heappush
from itertools import count
from typing import NamedTuple

from controller_apps._core.messages import Port
from controller_apps._intents.plan import Intent, Policy
from controller_apps._view.segments import Segments
from controller_apps._view.topology import Topology

# Planned hops are nearly free, so a flow keeps to as much of its planned path as still works.
_PLANNED = 0.01
_OTHER_HOST = 2.0
_DRAINED = 1e4


class Hop(NamedTuple):
    """Out of one port and in at another: over a link, an island, or through a function."""

    leaves: Port
    enters: Port
    function: str | None = None


Walk = tuple[Hop, ...]
# The switches that can hand a packet to its target, each with the hops that are then left.
Exits = Mapping[int, float]


class _State(NamedTuple):
    switch: int
    done: int  # functions
    sensed: bool


def _to_finish(policy: Policy, state: _State, exits: Exits) -> float:
    has_all = state.sensed and state.done == len(policy.functions)
    return exits.get(state.switch, math.inf) if has_all else math.inf


class Walks:
    """The hops that work now. `closed` switches take no new rules."""

    def __init__(
        self,
        intent: Intent,
        topology: Topology,
        segments: Segments,
        functions: Sequence[Hop],
        closed: frozenset[int],
    ) -> None:
        self._intent = intent
        self._closed = closed
        self._lengths: dict[Hop, float] = {}
        for link in topology.links:
            self._lengths.update({Hop(*link.ends): 1.0, Hop(*link.ends[::-1]): 1.0})
        for port in sorted(segments.legacy):
            for peer in sorted(p for p in segments.peers(port) if p.switch != port.switch):
                length = intent.distance(intent.nodes.get(port.switch), peer.switch)
                self._lengths[Hop(port, peer)] = max(2.0, length)
        self._lengths.update(
            {hop: 0.0 for hop in functions if segments.leads(hop.leaves, hop.enters)}
        )
        self._drained = {
            hop
            for hop in self._lengths
            if topology.is_drained_link(hop.leaves)
            or (hop.enters.switch in topology.drained and not hop.function)
        }
        self._from: Mapping[int, list[Hop]] = defaultdict(list)
        for hop in self._lengths:
            self._from[hop.leaves.switch].append(hop)

    def __contains__(self, hop: Hop) -> bool:
        return hop in self._lengths

    def cost(self, policy: Policy, source: int, walk: Walk, exits: Exits) -> float:
        """Infinite if it no longer works, or breaks the policy."""
        state, total = self._start(policy, source), 0.0
        for hop in walk:
            steps = {step: (price, after) for step, price, after in self._steps(policy, state)}
            if hop not in steps:
                return math.inf
            total, state = total + steps[hop][0], steps[hop][1]
        return total + _to_finish(policy, state, exits)

    def best(self, policy: Policy, source: int, exits: Exits) -> Walk | None:
        heap: list[tuple[float, int, _State, Walk]] = [(0.0, -1, self._start(policy, source), ())]
        order, seen, least, best = count(), set(), math.inf, None
        while heap and heap[0][0] < least:
            cost, _, state, walk = heappop(heap)
            if state in seen:
                continue
            seen.add(state)
            if (total := cost + _to_finish(policy, state, exits)) < least:
                least, best = total, walk
            for hop, price, after in self._steps(policy, state):
                # What returns from a function has no label to say which visit it was.
                repeats = hop.function and hop in walk
                if not repeats and (after.switch not in self._closed or after.switch in exits):
                    heappush(heap, (cost + price, next(order), after, (*walk, hop)))
        return best

    def _start(self, policy: Policy, source: int) -> _State:
        return _State(source, 0, not policy.guarded or source in self._intent.sensors)

    def _steps(self, policy: Policy, state: _State) -> Iterator[tuple[Hop, float, _State]]:
        switch, done, sensed = state
        for hop in self._from[switch]:
            to = hop.enters.switch
            if hop.function is None:
                price = self._lengths[hop] * (_PLANNED if (switch, to) in policy.legs[done] else 1)
                price += _DRAINED * (hop in self._drained)
                yield hop, price, _State(to, done, sensed or to in self._intent.sensors)
            elif policy.functions[done : done + 1] == (hop.function,):
                yield (
                    hop,
                    _OTHER_HOST * (policy.stops[done] != switch),
                    state._replace(done=done + 1),
                )
