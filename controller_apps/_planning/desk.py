"""Where plans are proposed, applied and undone, whoever asks: an app, or an operator."""

import time
from dataclasses import dataclass, replace
from typing import NamedTuple

from controller_apps._cluster.mastership import Mastership
from controller_apps._cluster.member import Lease, Member
from controller_apps._core.context import NOTABLE, log
from controller_apps._engine.controller import Controller
from controller_apps._intents.proposals import Entry, State, pack, unpack
from controller_apps._planning.surveyor import Snapshot, Surveyor
from controller_apps._state_file import StateFile
from netmodel import Change, InputError, Plan
from netmodel.shared import Settings


@dataclass(frozen=True)
class Proposal:
    """A change to the plan, which takes the figure named `score` from `before` to `after`.

    `summary` says what changes, and `rule_changes` is an estimate. `advice` needs equipment, so it
    cannot be applied. `note` says why it was dropped, or why it waits although its app applies.
    `time` is when it was made, in seconds since 1970.
    """

    id: int
    planner: str
    reason: str
    before: float
    after: float
    applied: bool
    summary: str
    score: str
    rule_changes: int
    state: State
    advice: bool
    can_undo: bool
    note: str | None
    time: float


class Basis(NamedTuple):
    """Digests of what a proposal is made for."""

    network: str
    plan: str


class Conflict(InputError):
    """A proposal is not in the state for that."""

    status = 409


class NoSuchProposal(InputError):
    status = 404


class Desk:
    """Nothing is surveyed until someone `wants_surveys`, or a proposal is open."""

    def __init__(
        self, logic: Controller | Member, settings: Settings, state: StateFile | None
    ) -> None:
        self.logic = logic
        self.settings = settings
        self.wants_surveys = False
        self._state = state
        self._surveyor = Surveyor()
        self._saved = self.controller.proposals.version
        self._last_applied: int | None = None

    @property
    def controller(self) -> Controller:
        return self.logic.controller if isinstance(self.logic, Member) else self.logic

    @property
    def lease(self) -> Lease | None:
        return self.logic.lease if isinstance(self.logic, Member) else None

    @property
    def leads(self) -> bool:
        """Only one member proposes, and none while another is too old to read its plans."""
        context, lease = self.controller.context, self.lease
        return context.leads and not context.has_older_peers and not (lease and lease.store.cut_off)

    @property
    def is_settled(self) -> bool:
        return self._surveyor.is_settled(self.controller)

    @property
    def basis(self) -> Basis:
        running = self.controller.intents.plan
        return Basis(self._surveyor.network, running.digest if running else "")

    def advance(self, *, exact: bool = False) -> None:
        """After each step of the logic."""
        book, trust_s = self.controller.proposals, self.settings.replan.trust_s
        waiting = book.having("open")
        self.wants_surveys |= bool(waiting)
        if not self.wants_surveys:
            return
        self._surveyor.advance(self.controller, self._mastership, trust_s, exact=exact)
        # By the book, since another member may have applied it.
        if (last := max(book.having("applied"), default=None)) != self._last_applied:
            self._last_applied = last
            if last and book.entries[last].network == self._surveyor.network:
                self._surveyor.trust.avoid_what_is_down()
        for number in waiting if self.leads and self.is_settled else ():
            if cause := self._outdated(book.entries[number]):
                self.drop(number, cause)
        self.save()

    def snapshot(self) -> Snapshot:
        self.wants_surveys = True
        self.advance(exact=True)
        return self._surveyor.snapshot(self.controller, self._mastership)

    def proposals(self) -> list[Proposal]:
        """The oldest first."""
        return list(map(self.proposal, sorted(self.controller.proposals.entries)))

    def proposal(self, number: int) -> Proposal:
        x = self._entry(number)
        can_undo = x.state == "applied" and bool(x.packed) and x.result == self.basis.plan
        facts = x.planner, x.reason, x.before, x.after, x.state == "applied", x.summary, x.score
        return Proposal(number, *facts, x.rule_changes, x.state, x.advice, can_undo, x.note, x.time)

    def open_one(self, planner: str) -> Proposal | None:
        book = self.controller.proposals
        own = (n for n in book.having("open") if book.entries[n].planner == planner)
        return next(map(self.proposal, own), None)

    def was_undone(self, planner: str) -> bool:
        """Whether an operator has overruled this planner on the network as it is now."""
        book = self.controller.proposals
        own = [
            x for n in book.having("applied", "undone") if (x := book.entries[n]).planner == planner
        ]
        return bool(own) and own[-1].state == "undone" and own[-1].network == self.basis.network

    def plan_of(self, number: int) -> Plan:
        if (entry := self._entry(number)).state != "open":
            raise Conflict(_is_over(number, entry))
        return unpack(entry.packed, f"proposal {number}")

    def propose(self, planner: str, change: Change, rule_changes: int, packed: bytes) -> int:
        """For the network as it is now. It takes the place of its planner's open one."""
        if older := self.open_one(planner):
            self.drop(older.id, "a later one has taken its place")
        network, plan = self.basis
        texts = planner, change.reason, change.summary, change.score
        figures = round(change.before, 4), round(change.after, 4), rule_changes
        made = round(time.time(), 3), change.advice
        entry = Entry(*texts, *figures, *made, "open", None, network, plan, "", packed)
        number = self.controller.proposals.add(entry)
        what = f"proposal {number}, by {planner}: {change.summary}, since {change.reason}"
        words = "%s; %s from %g to %g, for about %d rule changes"
        log.info(words, what, change.score, *figures, extra=NOTABLE)
        return number

    def annotate(self, number: int, note: str) -> None:
        self.controller.proposals.put(number, replace(self._entry(number), note=note))

    def drop(self, number: int, cause: str) -> None:
        self.controller.proposals.close(number, "dropped", cause)
        log.info("proposal %d is dropped: %s", number, cause)

    def apply(self, number: int) -> None:
        """Raises `InputError`, and changes nothing, if it is out of date or cannot be run."""
        self.advance(exact=True)
        entry, book = self._entry(number), self.controller.proposals
        if entry.advice:
            raise Conflict(f"proposal {number} is only advice: it needs equipment")
        plan = self.plan_of(number)
        if cause := self._outdated(entry):
            raise Conflict(f"proposal {number} is out of date: {cause}")
        running = self.controller.intents.plan
        before = running.plan if running else Plan(plan.network)
        self.run(plan)
        for earlier in (n for n in book.having("applied") if book.entries[n].packed):
            book.close(earlier, "applied")
        done = replace(entry, state="applied", note=None, result=self.basis.plan)
        book.put(number, replace(done, packed=pack(before)))
        self._surveyor.trust.avoid_what_is_down()
        log.info("applied proposal %d", number, extra=NOTABLE)

    def undo(self, number: int) -> None:
        entry = self._entry(number)
        if entry.state != "applied":
            raise Conflict(_is_over(number, entry))
        if not self.proposal(number).can_undo:
            raise Conflict(f"the plan has changed since proposal {number}, so it cannot be undone")
        self.run(unpack(entry.packed, f"the plan before proposal {number}"))
        self.controller.proposals.close(number, "undone")
        log.info("undid proposal %d", number, extra=NOTABLE)

    def run(self, plan: Plan) -> None:
        """On every member, and after a restart too. Raises `InputError` if it cannot be run."""
        if isinstance(self.logic, Member):
            self.logic.apply(plan, everywhere=True)
        else:
            self.logic.apply(plan)
            if self._state:
                self._state.plan = plan

    def save(self) -> None:
        """Call this in the step that changed a proposal, before anyone can see the change."""
        if self._state and self._saved != self.controller.proposals.version:
            self._saved = self.controller.proposals.version
            try:
                self._state.save(self.controller)
            except InputError as error:
                log.error("a restart would lose the latest proposals: %s", error)

    @property
    def _mastership(self) -> Mastership | None:
        return self.lease.mastership if self.lease else None

    def _entry(self, number: int) -> Entry:
        if entry := self.controller.proposals.entries.get(number):
            return entry
        raise NoSuchProposal(f"there is no proposal {number}")

    def _outdated(self, entry: Entry) -> str | None:
        """Other members take the leader's word for the network: only it probes all of it."""
        if self.controller.context.leads and entry.network != self.basis.network:
            return "the network has changed"
        return None if entry.advice or entry.plan == self.basis.plan else "the plan has changed"


def _is_over(number: int, entry: Entry) -> str:
    if entry.state == "open":
        return f"proposal {number} has not been applied"
    why = f": {entry.note}" if entry.note else " already"
    return f"proposal {number} has been {entry.state}{why}"
