"""Decide when new flows are routed, and whether here or away from the event loop."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from itertools import islice

from controller_apps._core.context import Context, log
from controller_apps._core.messages import Solved
from controller_apps._core.timing import RateLimit
from controller_apps._routing.ledger import Flow
from controller_apps._routing.router import Question, Router
from netmodel.shared import Settings
from solvers.routing.shared import method_called

# The rest of the deadline is for building the program and for the answer to travel.
_SOLVER_SHARE = 0.7

# The flows whose routes or refusals were just set, and the rule changes that follow.
Batch = tuple[Sequence[Flow], Counter[int]]


def solves_apart(settings: Settings) -> bool:
    return settings.disruptive or not method_called(settings.method).quick


class Dispatch:
    """At most one batch is away. If its answer is late or out of date, a quick method steps in."""

    def __init__(
        self, context: Context, router: Router, working: Callable[[], Iterable[Flow]]
    ) -> None:
        self._context = context
        self._router = router
        self._working = working
        self._arrivals: dict[Flow, float] = {}
        self._solver_free = solves_apart(context.settings)
        self.solver_ready = True
        self._question: Question | None = None
        self._answer: Solved | None = None
        self._deadline = 0.0
        self._asked: Sequence[Flow] = ()
        self._overdue: dict[Flow, None] = {}
        self._complaints: RateLimit[str] = RateLimit(per_second=0.2, burst=1)

    def __contains__(self, flow: Flow) -> bool:
        return flow in self._arrivals

    def add(self, flow: Flow) -> None:
        self._arrivals[flow] = self._context.now

    def remove(self, flow: Flow) -> None:
        self._arrivals.pop(flow, None)
        self._overdue.pop(flow, None)

    def on_solved(self, answer: Solved) -> None:
        self._solver_free = True
        self._answer = answer if self._question else None

    def next_batch(self, *, idle: bool) -> Batch | None:
        settings, now = self._context.settings, self._context.now
        if self._question:
            if not self._answer and now < self._deadline:
                return None
            if batch := self._collect(self._question):
                return batch
        flows = list(self._overdue or islice(self._arrivals, settings.batch_flows))
        if not flows:
            return None
        waited_ms = (now - self._arrivals[flows[0]]) * 1000
        if not (
            idle
            or self._overdue
            or len(flows) == settings.batch_flows
            or waited_ms >= settings.batch_ms
        ):
            return None
        if self._solver_free and self.solver_ready and not self._overdue:
            changes = self._router.prescribe(flows)
            if placed := [flow for flow in flows if flow.route]:
                return placed, changes
            deadline_s = settings.solve_deadline_ms / 1000
            movable = list(self._working()) if settings.disruptive else []
            self._question = self._router.ask(flows, movable, _SOLVER_SHARE * deadline_s)
            self._solver_free, self._deadline = False, now + deadline_s
            self._asked = flows
            return None
        del flows[self._router.slice_flows :]
        return flows, self._router.assign(flows)

    def _collect(self, question: Question) -> Batch | None:
        answer, self._question, self._answer = self._answer, None, None
        asked = [flow for flow in self._asked if flow in self._arrivals]
        alive = set(asked).union(self._working() if self._context.settings.disruptive else ())
        if answer is None:
            cause = "missed its deadline"
        elif answer.solution is None:
            cause = "broke down"
        elif not self._router.is_current(question) or not alive.issuperset(question.batch.flows):
            cause = "was overtaken by events"
        else:
            before = [flow.route for flow in question.batch.flows]
            changes = self._router.accept(question, answer.solution)
            self._overdue = dict.fromkeys(
                flow for flow in asked if flow not in question.batch.flows
            )
            pairs = zip(question.batch.flows, before, strict=True)
            return [flow for flow, route in pairs if not route or flow.route != route], changes
        if self._complaints.allow(cause, self._context.now):
            log.warning("method %s %s; falling back", self._context.settings.method, cause)
        self._overdue = dict.fromkeys(asked)
        return None
