"""Mininet's prompt, on a running testbed."""

import shutil
from typing import Any

from mininet.cli import CLI
from mininet.log import setLogLevel

from emulation._hosts import named_hosts
from emulation._sandbox import take_terminal
from emulation._testbed import Testbed


class _Prompt(CLI):  # type: ignore[misc]
    # Mininet's own waits for ever for a line that iperf 2.1 does not print.
    def do_iperf(self, line: str) -> None:
        """Measure TCP throughput between two hosts. Usage: iperf [h1 h2]"""
        hosts: dict[str, Any] = {host.name: host for host in self.mn.hosts}
        names = line.split() or [self.mn.hosts[0].name, self.mn.hosts[-1].name]
        if not shutil.which("iperf"):
            print("iperf is missing; install it with: sudo apt-get install iperf")
        elif len(names) != 2 or not hosts.keys() >= set(names):
            print("name two hosts, as in: iperf h1 h2")
        else:
            client, server = (hosts[name] for name in names)
            with server.popen(["iperf", "--server"]) as listener:
                try:
                    listener.stdout.readline()
                    print(client.cmd("iperf --time 3 --client", server.IP()), end="")
                finally:
                    listener.kill()


def prompt(bed: Testbed) -> None:
    names = {bed.host(name): f"{name} at {node}" for name, node in named_hosts(bed.network).items()}
    for name, host in bed.hosts.items():
        label = label if (label := names.get(host, name)).isprintable() else repr(label)
        print(f"{bed.switches[bed.home(name)].name:>5} {host.name:>5}  {host.ip:<12} {label}")
    setLogLevel("output")
    take_terminal()
    _Prompt(bed.net)
