"""The planning apps of a simulated controller. A job takes `solve_s` of simulated time."""

import pickle
from collections.abc import Mapping
from dataclasses import dataclass

from controller_apps.shared import Answer, Desk, Job, Loop, Planner
from simulation._cluster import SimulatedCluster
from simulation._network import SimulatedNetwork
from solvers import replan

PLANNERS = dict[str, Planner](
    upgrade=replan.advise_upgrade,
    protect=replan.advise_protection,
    controllers=replan.replan_controllers,
    robust=replan.replan_robust,
    sensors=replan.replan_sensors,
    chains=replan.replan_chains,
    rates=replan.replan_rates,
)
_TICK_S = 0.05


@dataclass
class Call:
    answer: Answer | None = None
    cancelled: bool = False

    def cancel(self) -> None:
        self.cancelled = True


class PlanningApps:
    """Those that the desk's settings name. They stop when their controller is killed."""

    processor_s = 0.05

    def __init__(
        self,
        net: SimulatedNetwork,
        desk: Desk,
        solve_s: float = 0.1,
        functions: Mapping[str, Planner] = PLANNERS,
    ) -> None:
        self.net, self.desk, self.solve_s = net, desk, solve_s
        names = desk.settings.replan.planners
        self._loops = {name: Loop(desk, functions[name], self._start) for name in names}
        self._tick()

    def _tick(self) -> None:
        net, desk = self.net, self.desk
        processes = net.processes.values() if isinstance(net, SimulatedCluster) else ()
        paused: dict[object, bool] = {x.member: x.paused for x in processes}
        paused[net.controller] = net.paused
        if desk.logic not in paused:
            return
        net.later(_TICK_S, self._tick)
        if not paused[desk.logic]:
            desk.advance()
            for name, loop in self._loops.items():
                loop.advance(desk.settings.replan.goal(name))

    def _start(self, job: Job) -> Call:
        self.net.later(self.solve_s, self._finish, call := Call(), job)
        return call

    def _finish(self, call: Call, job: Job) -> None:
        if call.cancelled:
            return
        answer = job._replace(snapshot=pickle.loads(pickle.dumps(job.snapshot))).run()
        call.answer = answer._replace(processor_s=self.processor_s)
        has_crashed = "it failed" in (answer.error or "")
        assert not (has_crashed and job.function in PLANNERS.values()), answer.error
