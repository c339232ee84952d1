"""A scenario's controllers as processes: they start, die and pause, and switches connect."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import asdict
from typing import Any

from controller_apps.shared import Controller, Desk, Member
from netmodel import InputError, Plan
from simulation._cluster import Process, SimulatedCluster
from simulation._log import Log
from simulation._network import LONE, SimulatedNetwork
from simulation._planning import PlanningApps

_START_S = 1.0  # until a controller listens
_RETRY_S = 1.0  # between a switch's tries to connect, as the emulator sets it
_EXPEL_S = 0.4  # until the other members have noticed a silent beacon, and told the store


class ControlPlane:
    """One controller, or a cluster whose store has `etcd` members. No `sites` means all."""

    def __init__(self, net: SimulatedNetwork, log: Log, sites: Iterable[str], etcd: int) -> None:
        self.sites = list(sites) or [LONE]
        self._net, self._log = net, log
        self._cluster = net if isinstance(net, SimulatedCluster) else None
        self._desks: dict[str, Desk] = {}  # of those that are not dead
        self._listens_at = dict.fromkeys(self.sites, 0.0)
        self._paused: set[str] = set()
        self._etcd = dict.fromkeys(range(1, etcd + 1), True)
        self._in_reach: Mapping[int, Collection[str]] | None = None
        self._proposed_at: dict[int, float] = {}
        log.speaker = lambda: (net.now, net.stepping)
        for site in self.sites:
            self._serve(site, self._cluster.processes[site].member if self._cluster else None)
        self._retry()

    @property
    def alive(self) -> list[str]:
        return [site for site in self.sites if site in self._desks]

    @property
    def running(self) -> list[str]:
        return [site for site in self.alive if site not in self._paused]

    def announced(self, start: str) -> list[tuple[int, ...]]:
        """The numbers in the latest such message of each running controller."""
        return [self._log.numbers(site, start) for site in self.running]

    def start(self, *sites: str) -> None:
        net = self._net
        for site in (site for site in sites or self.sites if site not in self._desks):
            self._listens_at[site] = net.now + _START_S
            net.paused = False
            self._serve(site, self._cluster.start(site, ()).member if self._cluster else None)

    def kill(self, *sites: str) -> None:
        net = self._net
        for site in (site for site in sites or self.sites if site in self._desks):
            desk = self._desks.pop(site)
            self._paused.discard(site)
            self._log.forget(site)
            if self._cluster:
                net.later(_EXPEL_S, self._expel, self._cluster.processes[site])
                self._cluster.kill(site)
            else:  # its state file keeps the plan in force and the proposals
                net.plan, net.paused = _plan_of(desk), True
                net.kill_controller()
                net.controller.proposals.entries.update(desk.controller.proposals.entries)

    def pause(self, paused: bool, *sites: str) -> None:
        for site in (site for site in sites or self.sites if site in self._desks):
            (self._paused.add if paused else self._paused.discard)(site)
            if self._cluster:
                self._cluster.processes[site].paused = paused
                self._net.later(_EXPEL_S, self._expel, self._cluster.processes[site])
            else:
                self._net.paused = paused

    def set_etcd(self, up: bool, *members: int) -> None:
        """The store answers while most of its members run."""
        assert self._cluster
        self._etcd.update(dict.fromkeys(members or self._etcd, up))
        self._cluster.store_up = 2 * sum(self._etcd.values()) > len(self._etcd)

    def apply(self, plan: Plan) -> bool:
        """Say whether the running controllers took the plan."""
        try:
            for site in self.running:
                self._desks[site].logic.apply(plan)
        except InputError:
            return False
        self._net.plan = plan
        return True

    def reload(self) -> None:
        """As on SIGHUP: each controller's logic begins anew, and reads the switches."""
        if self._cluster:
            for site in self.alive:
                self._cluster.reconfigure(site)
            return
        is_alive, is_paused = bool(self.alive), bool(self._paused)
        if not is_alive:  # its successor was made when it died
            self.start()
        self.kill()
        if is_alive:
            self.start()
            self._listens_at[LONE] = self._net.now
            self.pause(is_paused)
            for number in (n for n, switch in self._net.switches.items() if switch.alive):
                self.connect(number)

    def plan_in_force(self) -> Plan | None:
        return next((_plan_of(self._desks[site]) for site in self.running), None)

    def proposals(self) -> list[dict[str, Any]]:
        """As the API lists them, but with simulated times."""
        found = next((self._desks[site].proposals() for site in self.running), [])
        return [asdict(x) | {"time": self._proposed_at.get(x.id, self._net.now)} for x in found]

    def note_proposals(self) -> None:
        for desk in self._desks.values():
            for number in desk.controller.proposals.entries:
                self._proposed_at.setdefault(number, self._net.now)

    def limit_reach(self, in_reach: Mapping[int, Collection[str]]) -> None:
        """Leave each switch only these controllers."""
        assert self._cluster
        self._in_reach = in_reach
        for number in self._net.switches:
            for site in (site for site in self.alive if site not in in_reach.get(number, ())):
                self._cluster.unplug(site, number)

    def connect(self, number: int) -> None:
        """Have a switch that runs try each controller that it has no connection to."""
        net, switch = self._net, self._net.switches[number]
        in_reach = self.sites if self._in_reach is None else self._in_reach.get(number, ())
        sites = [x for x in self.running if x in in_reach and net.now >= self._listens_at[x]]
        if self._cluster:
            switch.connected = True
            for site in (x for x in sites if number not in self._cluster.processes[x].roles):
                self._cluster.connect(site, number)
        elif sites and not switch.connected:
            net.switch_up(number)

    def _retry(self) -> None:
        self._net.later(_RETRY_S, self._retry)
        for number, switch in self._net.switches.items():
            if switch.alive:
                self.connect(number)

    def _serve(self, site: str, member: Member | None) -> None:
        logic: Controller | Member = member or self._net.controller
        settings = self._cluster.settings_of(site) if self._cluster else self._net.settings
        self._desks[site] = Desk(logic, settings, None)
        if settings.replan.planners:
            PlanningApps(self._net, self._desks[site])

    def _expel(self, process: Process) -> None:
        cluster = self._cluster
        assert cluster
        is_silent = process.paused or cluster.processes.get(process.name) is not process
        if is_silent and self.running and cluster.store_up:
            cluster.expire(process)


def _plan_of(desk: Desk) -> Plan | None:
    running = desk.controller.intents.plan
    return running.plan if running else None
