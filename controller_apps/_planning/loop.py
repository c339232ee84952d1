"""Decide when to call a planner, and when to act on its answer. Calm comes before speed."""

import math
from collections.abc import Callable
from typing import Protocol

from controller_apps._core.context import log
from controller_apps._planning.desk import Basis, Desk, Proposal
from controller_apps._planning.job import Answer, Job, Planner
from netmodel import Change, Goal, InputError

_ROUND_S = 2.0
# A planner that finds nothing to do takes at most this share of a core. Time that it spent waiting,
# on a busy machine or for its process to start, does not count.
_BUSY_SHARE = 0.1
_OVERRUN_S = 10.0


class Call(Protocol):
    """A job that runs elsewhere."""

    @property
    def answer(self) -> Answer | None: ...
    def cancel(self) -> None: ...


class Loop:
    """`start` gives None while no job can be started."""

    def __init__(self, desk: Desk, function: Planner, start: Callable[[Job], Call | None]) -> None:
        self._desk = desk
        self._function = function
        self._start = start
        self._call: Call | None = None
        self._goal: Goal | None = None
        self._basis: Basis | None = None
        self._asked_at = self._due_at = 0.0
        self._acted_at = -math.inf
        self._last: Answer | None = None
        desk.wants_surveys = True

    def advance(self, goal: Goal | None) -> None:
        """Without a `goal` it rests."""
        self._step(goal)
        self._desk.save()

    def _step(self, goal: Goal | None) -> None:
        desk, now = self._desk, self._desk.controller.context.now
        if goal is None or not desk.leads:
            self._begin_anew(None, None)
            return
        if goal != self._goal or self._is_stale(goal):
            self._begin_anew(goal, desk.basis)
        if self._call is None:
            if now >= self._due_at and desk.is_settled:
                job = Job(self._function, goal, desk.snapshot())
                self._basis, self._asked_at, self._call = desk.basis, now, self._start(job)
                self._due_at = now + 0.1
            return
        answer = self._call.answer
        if answer is None and now > self._asked_at + goal.time_limit_s + _OVERRUN_S:
            error = f"it overran its time limit of {goal.time_limit_s:g} s"
            answer = Answer(error=error, processor_s=goal.time_limit_s)
        if answer:
            self._call.cancel()
            rest_s = 0.0 if answer.change else answer.processor_s / _BUSY_SHARE
            self._call, self._due_at = None, now + max(_ROUND_S, rest_s)
            self._answered(goal, answer, now)

    def _is_stale(self, goal: Goal) -> bool:
        """Advice does not depend on the plan, and may take longer than other planners leave it."""
        basis = self._desk.basis
        if self._basis and goal.is_advice:
            return basis.network != self._basis.network
        return basis != self._basis

    def _begin_anew(self, goal: Goal | None, basis: Basis | None) -> None:
        if self._call:
            self._call.cancel()
        if self._goal and goal != self._goal and self._desk.leads:
            self._withdraw(self._goal, "the settings have changed")
        keeps_error = goal == self._goal and self._last and self._last.error
        self._last = self._last if keeps_error else None
        self._goal, self._basis, self._call, self._due_at = goal, basis, None, 0.0

    def _answered(self, goal: Goal, answer: Answer, now: float) -> None:
        """Unless it mends a failure, what a planner says counts only if it says so twice."""
        desk, last, self._last = self._desk, self._last, answer
        desk.advance(exact=True)
        if self._is_stale(goal):
            return
        if answer.error and not (last and last.error == answer.error):
            log.warning("planner %s has no answer: %s", goal.planner, answer.error)
        if (change := answer.change) is None:
            if last and not (last.change or answer.error):
                self._withdraw(goal, "it is no longer needed")
            return
        acts = goal.apply and not change.advice
        is_held = acts and now < self._acted_at + goal.hold_s
        if not (change.urgent or change.advice) and (is_held or not (last and last.change)):
            return
        older = desk.open_one(goal.planner)
        if older and _is_like(older, change, goal.least_gain):
            if older.note:
                return
            number = older.id
        else:
            number = desk.propose(goal.planner, change, answer.rule_changes, answer.packed)
        if acts:
            self._act(goal, number, now)

    def _act(self, goal: Goal, number: int, now: float) -> None:
        desk = self._desk
        if desk.was_undone(goal.planner):
            desk.annotate(number, "an operator has undone the last one")
            return
        self._acted_at = now
        try:
            desk.apply(number)
        except InputError as error:
            log.warning("proposal %d cannot be applied: %s", number, error)
            desk.annotate(number, str(error))

    def _withdraw(self, goal: Goal, cause: str) -> None:
        if proposal := self._desk.open_one(goal.planner):
            self._desk.drop(proposal.id, cause)


def _is_like(proposal: Proposal, change: Change, least_gain: float) -> bool:
    """An operator should not have a proposal taken away for one that says the same."""
    is_as_good = math.isclose(
        proposal.after, change.after, rel_tol=max(0.2, least_gain), abs_tol=1e-3
    )
    return is_as_good and (proposal.reason, proposal.summary) == (change.reason, change.summary)
