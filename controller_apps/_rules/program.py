"""All that the switches need for one flow."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

from controller_apps._core.messages import Place, Rule
from controller_apps._intents.intent import Limit
from controller_apps._view.view import Hop

Rules = Mapping[Place, Rule]
_NONE: Rules = MappingProxyType({})


class Program(NamedTuple):
    """The rules of a flow, by what they depend on. A rule with a backup implies its group.

    `path` is in the order of travel, and its first rule, the entry, alone expires. The entry uses
    a meter for the `limit`, and must wait for the `traps` and for the rules that `returns` has
    after each function. A backup in the path must wait for the `spares`, which lie on detours.
    """

    path: Rules = _NONE
    spares: Rules = _NONE
    traps: Rules = _NONE
    returns: tuple[tuple[Place, Hop], ...] = ()
    limit: Limit | None = None

    @property
    def entry(self) -> Place | None:
        return next(iter(self.path), None)

    def has(self, place: Place) -> bool:
        return place in self.path or place in self.spares or place in self.traps


NOTHING = Program()
