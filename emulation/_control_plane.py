"""All of a testbed's controllers, as one."""

import re
import secrets
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from emulation._cluster import LONE, ClusterSpec
from emulation._controller import ControllerProcess
from emulation._etcd import Etcd
from emulation._sandbox import SCRATCH, run

_TOKEN_FILE = SCRATCH / "token"
_TIME_LENGTH = len("2026-01-01 12:00:00,000")


class ControlPlane:
    """One controller, or a cluster and its etcd. Methods without `sites` act on all."""

    def __init__(
        self,
        settings: Mapping[str, Any],
        arguments: Sequence[str],
        log: Path | None,
        cluster: ClusterSpec | None,
    ) -> None:
        self.token = secrets.token_hex(16)
        _TOKEN_FILE.write_text(self.token)
        settings = {"http": {"token_file": str(_TOKEN_FILE)}, **settings}
        self.etcd = Etcd(cluster.etcd if cluster else 0)
        self.sites = {} if cluster else {LONE: ControllerProcess(settings, arguments, log)}
        self._merged_log = log if cluster else None
        for number, (name, site) in enumerate(cluster.sites.items() if cluster else ()):
            assert cluster
            turn = number % cluster.etcd  # each begins with another of etcd's members
            urls = self.etcd.urls[turn:] + self.etcd.urls[:turn]
            own = {"name": name, "etcd": urls, "lease_s": cluster.lease_s}
            self.sites[name] = ControllerProcess(
                {**settings, "cluster": own | settings.get("cluster", {})},
                arguments,
                None,
                number,
                site.framework,
            )

    @property
    def running(self) -> list[ControllerProcess]:
        return [process for process in self.sites.values() if process.pid and not process.paused]

    @property
    def log(self) -> str:
        """A cluster's has each entry's site after its time."""
        if LONE in self.sites:
            return self.sites[LONE].log
        entries = (
            (entry[:_TIME_LENGTH], name, entry[_TIME_LENGTH:])
            for name, process in self.sites.items()
            for entry in re.split(r"(?m)^(?=\d{4}-\d\d-\d\d )", process.log)
            if entry
        )
        in_order = sorted(entries, key=lambda entry: entry[0])
        return "".join(f"{time} {name}:{text}" for time, name, text in in_order)

    @property
    def pid(self) -> int | None:
        return next((process.pid for process in self.running), None)

    def http_port(self) -> int | None:
        return next((process.http_port for process in self.running), None)

    def start(self, *sites: str) -> None:
        for name in sites or self.sites:
            self.sites[name].start()

    def kill(self, *sites: str) -> None:
        for name in sites or self.sites:
            self.sites[name].kill()

    def hide(self, *sites: str) -> None:
        """Drop what is sent to these members' beacons, and to no others. This needs `nft`."""
        logs = (self.sites[name].log for name in sites)
        ports = (re.findall(r"the beacon is at \S+ port (\d+)", log)[-1] for log in logs)
        drops = "".join(f"tcp dport {port} drop; " for port in ports)
        chain = f"chain input {{ type filter hook input priority 0; {drops}}}"
        run("nft", f"table inet hide; delete table inet hide; table inet hide {{ {chain}; }}")

    def close(self) -> None:
        """Call this first, or the log would end with the network being taken down."""
        self.kill()
        if self._merged_log:
            with self._merged_log.open("a") as file:
                file.write(self.log)

    def signal(self, number: int) -> None:
        for process in self.running:
            process.signal(number)

    def check(self) -> None:
        self.etcd.check()
        for process in self.sites.values():
            process.check()

    def is_listening(self) -> bool:
        return all(process.is_listening() for process in self.running)

    def topology(self) -> tuple[int, ...] | None:
        """None while the controllers disagree."""
        views = {process.topology() for process in self.running}
        return views.pop() if len(views) == 1 else None

    def hosts(self) -> int:
        return min((process.hosts() for process in self.running), default=0)

    def matches_plan(self) -> bool:
        return any(process.matches_plan() for process in self.running)

    def shared_hosts(self) -> int:
        return max((process.shared_hosts() for process in self.running), default=0)

    def protected_flows(self) -> int:
        return sum(process.protected_flows() for process in self.running)

    def watch_each_other(self) -> bool:
        """Whether each running member has been found by another since it last started."""
        log = self.log
        return all(
            log.rfind(f"cluster: watching {name}\n") > log.rfind(f" {name}: cluster: the beacon")
            for name, process in self.sites.items()
            if process in self.running
        )

    def domains(self) -> dict[str, int] | None:
        """Each running member's number of switches, or None while they miscount each other."""
        views = {name: x.domain() for name, x in self.sites.items() if x in self.running}
        agreed = all(members == len(views) for _, members in views.values())
        return {name: switches for name, (switches, _) in views.items()} if agreed else None
