"""The plans that planning apps have proposed, and what became of each."""

import hashlib
import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

from netmodel import InputError, Plan
from netmodel.shared import parse_plan, plan_text

State = Literal["open", "applied", "undone", "dropped"]

# Dropped ones are kept only to tell an operator why they can no longer be applied.
_KEPT: dict[tuple[State, ...], int] = {("applied", "undone"): 50, ("dropped",): 10}


@dataclass(frozen=True)
class Entry:
    """`packed` is the proposed plan while it is open, and the old plan while it can be undone.

    `network` and `plan` are digests of what it was made for, and `result` of the plan that it gave.
    `note` says why it was dropped, or why it waits for an operator.
    """

    planner: str
    reason: str
    summary: str
    score: str
    before: float
    after: float
    rule_changes: int
    time: float
    advice: bool
    state: State
    note: str | None
    network: str
    plan: str
    result: str
    packed: bytes


class Proposals:
    """`entries` are by number. The latest is always kept, so no number is given out twice."""

    def __init__(self) -> None:
        self.entries: dict[int, Entry] = {}
        self.version = 0
        self.on_change: Callable[[int, Entry | None], None] = lambda *_: None

    def put(self, number: int, entry: Entry | None) -> None:
        if entry:
            self.entries[number] = entry
        else:
            self.entries.pop(number, None)
        self.version += 1
        self.on_change(number, entry)

    def add(self, entry: Entry) -> int:
        self.put(number := max(self.entries, default=0) + 1, entry)
        for states, most in _KEPT.items():
            for old in self.having(*states)[:-most]:
                self.put(old, None)
        return number

    def close(self, number: int, state: State, note: str | None = None) -> None:
        self.put(number, replace(self.entries[number], state=state, note=note, packed=b""))

    def having(self, *states: State) -> list[int]:
        """The oldest first."""
        return sorted(number for number, entry in self.entries.items() if entry.state in states)


def digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def pack(plan: Plan) -> bytes:
    return zlib.compress(plan_text(plan).encode())


def unpack(packed: bytes, name: str) -> Plan:
    """Raises `InputError`."""
    try:
        return parse_plan(zlib.decompress(packed), name)
    except zlib.error as error:
        raise InputError(f"{name} is damaged: {error}") from None
