"""A `FakeNetwork` whose switches have roles, with several controllers and a store like etcd."""

from dataclasses import dataclass, field

from controller_apps._cluster.member import Member
from controller_apps._cluster.store import TooLarge
from controller_apps._core import messages as m
from netmodel._settings import Settings
from tests.controller_apps.fake_network import FakeNetwork

STORE_S = 0.004
LEASE_S = 3


@dataclass(eq=False)
class Process:
    name: str
    member: Member
    roles: dict = field(default_factory=dict)  # for each switch that is connected to it
    inbox: list = field(default_factory=list)
    unseen: list = field(default_factory=list)  # what the store has yet to show it
    unsent: list = field(default_factory=list)
    paused: bool = False
    cut_off: bool = False
    joined: bool = False
    renewed_at: float = 0.0

    def hear(self, event):
        self.inbox.append(event)


class FakeCluster(FakeNetwork):
    def __init__(self, wiring, names="ABC", *, start=True, announce=True, **options):
        self.processes = {}
        self.store = {}  # each key's text, revision and lease
        self.store_up = True
        self.revision = 0
        self.generations = {}
        self.refusals = []  # the commands of slaves
        self.role_requests = []
        self.role_faults = {}  # by member and switch: what answers a request in the switch's place
        self.max_bytes, self.max_operations = 1_572_864, 128  # etcd's, for one transaction
        self.declined = []
        self._leases = set()
        self._asker = None
        super().__init__(wiring, start=False, **options)
        for name in names:
            self.start(name)
        if start:
            self.boot(announce)

    def settings_of(self, name, **changes):
        return Settings(**self._options | changes, cluster={"name": name, "lease_s": LEASE_S})

    def reconfigure(self, name, **changes):
        self.processes[name].member.reconfigure(self.settings_of(name, **changes), self.plan)

    def start(self, name):
        process = self.processes[name] = Process(name, Member(self.settings_of(name), self.plan))
        for number, switch in self.switches.items():
            if switch.connected:
                self.connect(name, number)
        return process

    def kill(self, name):
        del self.processes[name]

    def connect(self, name, number):
        process = self.processes[name]
        process.roles[number] = ["equal"]  # a list, which stands for this one connection
        process.inbox.append(self._switch_up(number))

    def unplug(self, name, number):
        if self.processes[name].roles.pop(number, None):
            self.processes[name].inbox.append(m.SwitchDown(number))

    def _greet(self, number):
        for name in self.processes:
            self.connect(name, number)

    def disconnect(self, number):
        self.switches[number].connected = False
        for name in self.processes:
            self.unplug(name, number)

    def masters(self):
        return {
            number: process.name
            for process in self.processes.values()
            for number, role in process.roles.items()
            if role == ["master"]
        }

    def logic(self, name):
        return self.processes[name].member.controller

    # The control channels

    def _tell(self, number, event):
        for process in self.processes.values():
            role = process.roles.get(number)
            if isinstance(event, m.PacketIn | m.RuleRemoved):
                wanted = role != ["slave"]
            else:
                wanted = isinstance(event, m.PortStatus) or process is self._asker
            if role and wanted and not self.switches[number].hung:
                self.later(
                    self.switches[number].uplink_s, self._deliver, process, number, role, event
                )

    def _deliver(self, process, number, role, event):
        if process.roles.get(number) is role:
            process.inbox.append(event)
            self.later(0, self._run, process, True)

    def _step(self):
        for process in list(self.processes.values()):
            self._keep_lease(process)
            self._run(process)
        for process in sorted(self._leases, key=lambda process: process.name):
            if not self.store_up:
                process.renewed_at = self.now  # as etcd does when it has a leader again
            elif self.now > process.renewed_at + LEASE_S:
                self._expire(process)

    def _run(self, process, only_with_news=False):
        if process.paused or self.processes.get(process.name) is not process:
            return
        if only_with_news and not process.inbox:
            return
        events, process.inbox = process.inbox, []
        commands = process.member.step(events, self.now)
        errors = process.member.controller.context.counts["errors"]
        assert not errors, f"{process.name} swallowed an error"
        for command in commands:
            if isinstance(command, m.Commit):
                process.unsent.append(command)
                self.later(STORE_S, self._commit, process)
            elif isinstance(command, m.Solve):
                self.later(self.solve_s, process.hear, self._solved(command))
            elif isinstance(command, m.Disconnect):
                process.roles.pop(command.switch, None)
            elif role := process.roles.get(command.switch):
                self._queue(command, self._serve, process, role, command)

    def _serve(self, process, role, command):
        number = command.switch
        if process.roles.get(number) is not role:
            return
        self._asker = process
        if isinstance(command, m.SetRole):
            self.role_requests.append(command)
            fault = self.role_faults.get((process.name, number))
            if (answers := fault and fault(command)) is None:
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

    def _set_role(self, role, command):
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

    def _in_touch(self, process):
        return self.store_up and not process.cut_off and not process.paused

    def _keep_lease(self, process):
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

    def _commit(self, process):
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

    def _expire(self, process):
        self._leases.remove(process)
        self._write(
            None, {key: None for key, (*_, lease) in self.store.items() if lease is process}
        )

    def _write(self, process, texts):
        self.revision += 1
        texts = {key: text for key, text in texts.items() if text or key in self.store}
        for key, text in texts.items():
            leased = key.startswith(("mail/", "members/", "masters/", "steward"))
            self.store[key] = text, self.revision, process if leased else None
            if text is None:
                del self.store[key]
        stored = m.Stored(tuple(m.Entry(key, text, self.revision) for key, text in texts.items()))
        for other in sorted(self._leases, key=lambda process: process.name):
            other.unseen.append(stored)
            self.later(0.001, self._show, other)

    def _show(self, process):
        if self._in_touch(process) and process in self._leases:
            process.inbox += process.unseen
            process.unseen = []
            self._run(process, True)
