"""The flows that the settings name, and what an operator asks for while the controller runs."""

from collections.abc import Callable
from typing import NamedTuple

from controller_apps._core.context import NOTABLE, Context, log
from controller_apps._core.headers import EVERYTHING
from controller_apps._core.messages import Port
from controller_apps._core.selector import Selector
from controller_apps._intents.matches import Choice, to_headers
from netmodel import Match
from netmodel.shared import FlowSettings

Drain = int | Port  # a switch, or a link by either end


class FlowName(NamedTuple):
    """A flow as users name it. Switches may need several selectors for it."""

    source: str
    target: str
    match: Match | None = None

    @classmethod
    def of(cls, flow: FlowSettings) -> "FlowName":
        return cls(flow.source, flow.target, flow.match or None)

    @property
    def pair(self) -> Selector:
        return Selector(self.source, self.target)

    @property
    def selectors(self) -> list[Selector]:
        parts = (None if part == EVERYTHING else part for part in to_headers(self.match))
        return [Selector(self.source, self.target, part) for part in parts]


def has_wishes(flow: FlowSettings | None) -> bool:
    """Whether a flow is named for anything that shared rules would not give it."""
    return flow is not None and bool(
        flow.keep or flow.failover or flow.match or flow.rate_mbps is not None
    )


class Orders:
    """`added` flows stand in for those of the same name in the settings.

    `targets` and `sources` have, for each host, the other ends of the flows that name it.
    Each of `listeners` is told of every flow and every drain that comes or goes.
    """

    def __init__(self, context: Context) -> None:
        self.listeners: list[Callable[[FlowName | Drain], None]] = []
        self.added: dict[FlowName, FlowSettings] = {}
        self.kept: dict[FlowName, None] = {}  # they should have their rules even while idle
        self.drained: set[Drain] = set()
        self.by_pair: dict[Selector, Choice[FlowSettings]] = {}
        self.targets: dict[str, set[str]] = {}
        self.sources: dict[str, set[str]] = {}
        self._context = context
        self._settings = {FlowName.of(flow): flow for flow in context.settings.flows}
        self._flows: dict[Selector, dict[FlowName, FlowSettings]] = {}
        for name in self._settings:
            self._index(name)

    def add_flow(self, flow: FlowSettings) -> None:
        self.added[name := FlowName.of(flow)] = flow
        self._index(name)
        self._tell(name)

    def remove_flow(self, name: FlowName) -> None:
        if self.added.pop(name, None):
            self._index(name)
            self._tell(name)

    def drain(self, what: Drain, drained: bool) -> None:
        if (what in self.drained) == drained:
            return
        kind, name = "link at" if isinstance(what, Port) else "switch", self._context.name(what)
        log.info("%s %s is %s", kind, name, "drained" if drained else "in use again", extra=NOTABLE)
        (self.drained.add if drained else self.drained.discard)(what)
        self._tell(what)

    def _index(self, name: FlowName) -> None:
        flows = self._flows.setdefault(name.pair, {})
        flows.pop(name, None)
        self.kept.pop(name, None)
        if flow := self.added.get(name) or self._settings.get(name):
            flows[name] = flow
            if flow.keep:
                self.kept[name] = None
        if flows:
            self.by_pair[name.pair] = Choice((x.match, x) for x in flows.values())
            self.targets.setdefault(name.source, set()).add(name.target)
            self.sources.setdefault(name.target, set()).add(name.source)
        else:
            del self._flows[name.pair], self.by_pair[name.pair]
            for index, own, other in ((self.targets, *name[:2]), (self.sources, *name[1::-1])):
                index[own].remove(other)
                if not index[own]:
                    del index[own]

    def _tell(self, what: FlowName | Drain) -> None:
        for listener in self.listeners:
            listener(what)
