"""The planning apps of a `FakeNetwork`'s controller. A job takes `solve_s` of simulated time."""

import pickle
from dataclasses import dataclass

from controller_apps._planning.loop import Loop
from netmodel.shared import Settings
from solvers import replan
from tests.controller_apps.fake_api import Api, live_of

PLANNERS = {
    "upgrade": replan.advise_upgrade,
    "protect": replan.advise_protection,
    "controllers": replan.replan_controllers,
    "robust": replan.replan_robust,
    "sensors": replan.replan_sensors,
    "chains": replan.replan_chains,
    "rates": replan.replan_rates,
}
APPLY = {"apply": "true"}
_TICK_S = 0.05


@dataclass
class _Call:
    answer: object = None
    cancelled: bool = False

    def cancel(self):
        self.cancelled = True


class Planning:
    """`goals` are the keys of `replan`. It stops when its controller is killed."""

    processor_s = 0.05

    def __init__(self, net, logic=None, *, state=None, solve_s=0.1, functions=PLANNERS, **goals):
        self.net, self.solve_s, self.calls = net, solve_s, []
        live = live_of(logic or net.controller, state)
        self.api, self.desk = Api(live), live.desk
        self.desk.settings = live.settings.model_copy(
            update={"replan": Settings(replan=goals).replan}
        )
        names = self.desk.settings.replan.planners
        self._loops = {name: Loop(self.desk, functions[name], self._start) for name in names}
        self._tick()

    @property
    def plan(self):
        return self.desk.controller.intents.plan.plan

    def survey(self):
        return self.desk.snapshot().survey()

    def having(self, state):
        return [x for x in self.desk.proposals() if x.state == state]

    def await_one(self, state, within_s):
        """The next proposal to be in this state."""
        known, deadline = {x.id for x in self.having(state)}, self.net.now + within_s
        while not (new := [x for x in self.having(state) if x.id not in known]):
            assert self.net.now < deadline, f"none is {state} in time: {self.desk.proposals()}"
            self.net.run(0.1)
        return new[0]

    def _tick(self):
        members = [x.member for x in getattr(self.net, "processes", {}).values()]
        if self.desk.logic is self.net.controller or self.desk.logic in members:
            self.net.later(_TICK_S, self._tick)
            self.desk.advance()
            for name, loop in self._loops.items():
                loop.advance(self.desk.settings.replan.goal(name))

    def _start(self, job):
        self.calls.append(call := _Call())
        self.net.later(self.solve_s, self._finish, call, job)
        return call

    def _finish(self, call, job):
        if not call.cancelled:
            call.answer = job._replace(snapshot=pickle.loads(pickle.dumps(job.snapshot))).run()
            call.answer = call.answer._replace(processor_s=self.processor_s)
            assert (
                "it failed" not in (call.answer.error or "")
                or job.function not in PLANNERS.values()
            ), call.answer


def keep_sending(net, source, target, mbps, size=6000, **fields):
    """`mbps` is a number, or a function that is asked each second. Call the result to stop."""
    stopped = []

    def second():
        if not stopped:
            net.later(1, second)
            if rate := mbps() if callable(mbps) else mbps:
                net.stream(source, target, 1, size * 8e-6 / rate, size, **fields)
            net.forget()

    second()
    return lambda: stopped.append(True)
