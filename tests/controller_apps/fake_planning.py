"""The simulated planning apps, with what tests ask of them."""

from netmodel.shared import Settings
from simulation._planning import PLANNERS, PlanningApps
from tests.controller_apps.fake_api import Api, live_of

APPLY = {"apply": "true"}


class Planning(PlanningApps):
    """`goals` are the keys of `replan`."""

    def __init__(self, net, logic=None, *, state=None, solve_s=0.1, functions=PLANNERS, **goals):
        self.calls = []
        live = live_of(logic or net.controller, state)
        self.api, self.desk = Api(live), live.desk
        self.desk.settings = live.settings.model_copy(
            update={"replan": Settings(replan=goals).replan}
        )
        super().__init__(net, self.desk, solve_s, functions)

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

    def _start(self, job):
        self.calls.append(call := super()._start(job))
        return call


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
