"""What one switch holds, and the writes that are on their way to it."""

from collections import Counter, deque
from collections.abc import Hashable
from dataclasses import dataclass, field

from controller_apps._core.messages import Place, Rule, Slot
from controller_apps._install.groups import Groups


@dataclass(slots=True)
class Write:
    """One change to one slot, whose `slots.family` it has. `rule` None deletes."""

    place: Place
    xid: int
    rule: Rule | None
    family: Hashable
    refused: bool = False
    removed: bool = False


@dataclass(slots=True)
class Fence:
    """The changes that one barrier confirms: `writes`, and those to groups."""

    xid: int = 0
    writes: list[Write] = field(default_factory=list)
    changes: int = 0
    sent_at: float = 0.0
    full_tables: tuple[int, ...] = ()


@dataclass(slots=True)
class Contents:
    """`counts` has the rules held in each table, and `meters` are in kbit/s."""

    groups: Groups
    meters: dict[int, int]
    remote: bool = False
    held: dict[Slot, Write] = field(default_factory=dict)
    counts: Counter[int] = field(default_factory=Counter)
    pending: dict[Slot, Write] = field(default_factory=dict)
    by_xid: dict[int, Write] = field(default_factory=dict)
    unfenced: Fence = field(default_factory=Fence)
    barriers: deque[Fence] = field(default_factory=deque)
    replied_at: float = 0.0
    front: set[int] = field(default_factory=set)  # the xids of its front's rules

    def hold(self, write: Write) -> None:
        slot = write.place.slot
        if (old := self.held.get(slot)) is None:
            self.counts[slot.table] += 1
        else:
            self.by_xid.pop(old.xid, None)
        self.held[slot] = write

    def drop(self, slot: Slot) -> None:
        if old := self.held.pop(slot, None):
            self.counts[slot.table] -= 1
            self.by_xid.pop(old.xid, None)

    def taken(self) -> Counter[int]:
        """The places in each table that are in use, or about to be."""
        held = self.held
        new = (
            slot.table for slot, write in self.pending.items() if write.rule and slot not in held
        )
        return self.counts + Counter(new)

    def is_metered(self, meter: int) -> bool:
        writes = () if self.remote else (*self.held.values(), *self.pending.values())
        return any(x.rule and x.rule.meter == meter and not x.refused for x in writes)
