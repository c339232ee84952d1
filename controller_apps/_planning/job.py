"""One call of a planner, as it travels to another process, and its answer."""

import os
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from controller_apps._intents.proposals import pack
from controller_apps._planning.surveyor import Snapshot
from netmodel import Change, Goal, InputError, Network, Plan, Survey
from netmodel.shared import where
from solvers import Infeasible

Planner = Callable[..., Change | None]


class Answer(NamedTuple):
    """The change's plan is `packed`, to spare the event loop. With an `error` there is none."""

    change: Change | None = None
    rule_changes: int = 0
    packed: bytes = b""
    error: str | None = None
    processor_s: float = 0.0


class Job(NamedTuple):
    function: Planner
    goal: Goal
    snapshot: Snapshot

    def run(self) -> Answer:
        before_s = sum(os.times()[:4])
        return self._answer()._replace(processor_s=sum(os.times()[:4]) - before_s)

    def _answer(self) -> Answer:
        try:
            survey = self.snapshot.survey()
            change = self.function(survey, **self.goal.arguments(survey.plan.network))
            return _priced(change, survey) if change else Answer()
        except (InputError, Infeasible) as error:
            return Answer(error=str(error))
        except Exception as error:
            return Answer(error=f"it failed {where(error)}")


def _priced(change: Change, survey: Survey) -> Answer:
    # Not at the top: a controller that plans nothing is spared 20 MB.
    from solvers.replan import rule_changes

    count = 0 if change.advice else rule_changes(survey, change.plan)
    return Answer(replace(change, plan=Plan(Network((), ()))), count, pack(change.plan))
