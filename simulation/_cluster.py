"""A simulated network whose switches have roles, with several controllers and a store like etcd."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from controller_apps.shared import Controller, Member, TooLarge
from controller_apps.shared import messages as m
from netmodel.shared import Settings
from simulation._network import SimulatedNetwork

STORE_S = 0.004
LEASE_S = 3

Role = list[str]  # one word in a list, which stands for one connection
_Fault = Callable[[m.SetRole], Iterable[m.Event] | None]


@dataclass(eq=False)
class Process:
    name: str
    member: Member
    roles: dict[int, Role] = field(default_factory=dict)  # for each switch that is connected to it
    inbox: list[m.Event] = field(default_factory=list)
    unseen: list[m.Stored] = field(default_factory=list)  # what the store has yet to show it
    unsent: list[m.Commit] = field(default_factory=list)
    paused: bool = False
    cut_off: bool = False
    joined: bool = False
    renewed_at: float = 0.0

    def hear(self, event: m.Event) -> None:
        self.inbox.append(event)


class SimulatedCluster(SimulatedNetwork):
    def __init__(
        self,
        wiring: Sequence[tuple[int, int]],
        names: Iterable[str],
        lease_s: int = LEASE_S,
        **options: Any,
    ) -> None:
        self.processes: dict[str, Process] = {}
        self.store: dict[str, tuple[str, int, Process | None]] = {}  # text, revision and lease
        self.store_up = True
        self.lease_s = lease_s
        self.revision = 0
        self.generations: dict[int, int] = {}
        self.refusals: list[m.Command] = []  # the commands of slaves
        self.role_requests: list[m.SetRole] = []
        # By member and switch: what answers a request in the switch's place.
        self.role_faults: dict[tuple[str, int], _Fault] = {}
        self.max_bytes, self.max_operations = 1_572_864, 128  # etcd's, for one transaction
        self.declined: list[m.Commit] = []
        self._leases: set[Process] = set()
        self._asker: Process | None = None
        super().__init__(wiring, **options)
        for name in names:
            self.start(name)

    def settings_of(self, name: str, **changes: Any) -> Settings:
        cluster = {"name": name, "lease_s": self.lease_s}
        return Settings.model_validate(self._options | changes | {"cluster": cluster})

    def reconfigure(self, name: str, **changes: Any) -> None:
        self.processes[name].member.reconfigure(self.settings_of(name, **changes), self.plan)

    def start(self, name: str, switches: Iterable[int] | None = None) -> Process:
        """These `switches` connect to it at once, or else all that can."""
        process = self.processes[name] = Process(name, Member(self.settings_of(name), self.plan))
        if switches is None:
            switches = (number for number, switch in self.switches.items() if switch.connected)
        for number in switches:
            self.connect(name, number)
        return process

    def kill(self, name: str) -> None:
        del self.processes[name]

    def connect(self, name: str, number: int) -> None:
        process = self.processes[name]
        process.roles[number] = ["equal"]
        process.inbox.append(self._switch_up(number))

    def unplug(self, name: str, number: int) -> None:
        if self.processes[name].roles.pop(number, None):
            self.processes[name].inbox.append(m.SwitchDown(number))

    def _greet(self, number: int) -> None:
        for name in self.processes:
            self.connect(name, number)

    def disconnect(self, number: int) -> None:
        self.switches[number].connected = False
        for name in self.processes:
            self.unplug(name, number)

    def masters(self) -> dict[int, str]:
        return {
            number: process.name
            for process in self.processes.values()
            for number, role in process.roles.items()
            if role == ["master"]
        }

    def logic(self, name: str) -> Controller:
        return self.processes[name].member.controller

    # The control channels

    def _tell(self, number: int, event: m.Event) -> None:
        for process in self.processes.values():
            role = process.roles.get(number)
            if isinstance(event, m.PacketIn | m.RuleRemoved):
                wanted = role != ["slave"]
            else:
                wanted = isinstance(event, m.PortStatus) or process is self._asker
            if role and wanted and not self.switches[number].hung:
                self.later(
                    self._uplink_s(process.name, number),
                    self._deliver,
                    process,
                    number,
                    role,
                    event,
                )

    def _deliver(self, process: Process, number: int, role: Role, event: m.Event) -> None:
        if process.roles.get(number) is role:
            process.inbox.append(event)
            self.later(0, self._run, process, True)

    def _step(self) -> None:
        for process in list(self.processes.values()):
            self._keep_lease(process)
            self._run(process)
        for process in sorted(self._leases, key=lambda process: process.name):
            if not self.store_up:
                process.renewed_at = self.now  # as etcd does when it has a leader again
            elif self.now > process.renewed_at + self.lease_s:
                self.expire(process)

    def _run(self, process: Process, only_with_news: bool = False) -> None:
        if process.paused or self.processes.get(process.name) is not process:
            return
        if only_with_news and not process.inbox:
            return
        events, process.inbox, self.stepping = process.inbox, [], process.name
        commands = process.member.step(events, self.now)
        errors = process.member.controller.context.counts["errors"]
        assert not errors, f"{process.name} swallowed an error"
        for command in commands:
            if isinstance(command, m.Commit):
                process.unsent.append(command)
                self.later(STORE_S, self._commit, process)
            elif isinstance(command, m.Solve):
                self.later(self.solve_s, process.hear, self.solver(command))
            elif isinstance(command, m.Disconnect):
                process.roles.pop(command.switch, None)
            elif role := process.roles.get(command.switch):
                self._queue(command, process.name, self._serve, process, role, command)

    def _serve(self, process: Process, role: Role, command: m.SwitchCommand) -> None:
        number = command.switch
        if process.roles.get(number) is not role:
            return
        self._asker = process
        if isinstance(command, m.SetRole):
            self.role_requests.append(command)
            fault = self.role_faults.get((process.name, number))
            if (answers := fault(command) if fault else None) is None:
                self._set_role(role, command)
            for answer in answers or ():
                self._tell(number, answer)
        elif role == ["slave"] and isinstance(command, m.TableChange | m.SendFrame):
            self.refusals.append(command)
            self._tell(number, m.Deposed(number))
        else:
            assert role != ["equal"], f"{process.name} sent {command} without a role"
            self.commands.append(command)
            self._obey(command, self.switches[number].session)

    def _set_role(self, role: Role, command: m.SetRole) -> None:
        number, latest = command.switch, self.generations.get(command.switch, 2**64 - 1)
        if command.generation is not None:
            assert 0 <= command.generation < 2**64
            if number in self.generations and (command.generation - latest) % 2**64 >= 2**63:
                self._tell(number, m.Deposed(number))
                return
            latest = self.generations[number] = command.generation
            for process in self.processes.values() if command.master else ():
                if process.roles.get(number) == ["master"]:
                    process.roles[number][0] = "slave"
            role[0] = "master" if command.master else "slave"
        self._tell(number, m.RoleReply(number, role == ["master"], role == ["slave"], latest))

    # The store

    def _in_touch(self, process: Process) -> bool:
        return self.store_up and not process.cut_off and not process.paused

    def _keep_lease(self, process: Process) -> None:
        if not self._in_touch(process):
            return
        if process in self._leases:
            process.renewed_at = self.now
            self._commit(process)
            self._show(process)
        elif process.joined:
            process.joined = False
            process.inbox.append(m.Expelled())
        elif f"mail/{process.name}" not in self.store:
            self._write(process, {f"mail/{process.name}": "{}"})
            self._leases.add(process)
            process.joined, process.renewed_at = True, self.now
            process.unseen, process.unsent = [], []
            entries = (m.Entry(k, *v[:2]) for k, v in self.store.items() if "mail/" not in k)
            process.inbox.append(m.Joined(b"secret", 1, tuple(entries)))

    def _commit(self, process: Process) -> None:
        while process.unsent and self._in_touch(process) and process in self._leases:
            batch = process.unsent.pop(0)
            texts = [*batch.puts.items(), *batch.claims.items(), ("mail", batch.outbox)]
            too_many = len(texts) + bool(batch.claims) > self.max_operations
            if too_many or sum(len(f"{k}{text}".encode()) for k, text in texts) > self.max_bytes:
                self.declined.append(batch)
                process.inbox.append(TooLarge((), batch.serial, too_many))
                continue
            claims = {key: text for key, text in batch.claims.items() if key not in self.store}
            self._write(process, {**batch.puts, **claims, f"mail/{process.name}": batch.outbox})

    def expire(self, process: Process) -> None:
        """End its lease, if it has one."""
        if process not in self._leases:
            return
        self._leases.remove(process)
        self._write(
            None, {key: None for key, (*_, lease) in self.store.items() if lease is process}
        )

    def _write(self, process: Process | None, texts: Mapping[str, str | None]) -> None:
        self.revision += 1
        texts = {key: text for key, text in texts.items() if text or key in self.store}
        for key, text in texts.items():
            leased = key.startswith(("mail/", "members/", "masters/", "steward"))
            if text is None:
                del self.store[key]
            else:
                self.store[key] = text, self.revision, process if leased else None
        stored = m.Stored(tuple(m.Entry(key, text, self.revision) for key, text in texts.items()))
        for other in sorted(self._leases, key=lambda process: process.name):
            other.unseen.append(stored)
            self.later(0.001, self._show, other)

    def _show(self, process: Process) -> None:
        if self._in_touch(process) and process in self._leases:
            process.inbox += process.unseen
            process.unseen = []
            self._run(process, True)
