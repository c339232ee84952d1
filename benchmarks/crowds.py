"""Emulated networks with several hosts on each switch. For use in the sandbox."""

import re
import time
from itertools import permutations
from typing import Any

from emulation._testbed import Testbed
from netmodel import Network


def crowded(network: Network, counts: dict[str, int]) -> Testbed:
    """Each switch that `counts` names gets this many hosts more. They get its last ports."""
    bed = Testbed(network)
    for node, count in counts.items():
        for extra in range(count):
            number = len(bed.hosts) + 1
            host = bed.hosts[f"{node}/{extra}"] = bed.net.addHost(f"h{number}", number=number)
            bed.net.addLink(host, bed.switches[node], addr1=host.mac)
    return bed


def ping_all(hosts: list[Any]) -> tuple[float, int]:
    """As Mininet's `pingall`: its seconds, and the pings that were not answered."""
    started = time.monotonic()
    answers = [a.cmd(f"ping -c1 -W1 {b.ip}") for a, b in permutations(hosts, 2)]
    return time.monotonic() - started, sum(" 1 received" not in text for text in answers)


def most_rules(bed: Testbed) -> int:
    """On the busiest switch, in all its tables."""
    answers = (switch.dpctl("dump-aggregate") for switch in bed.switches.values())
    return max(int(re.findall(r"flow_count=(\d+)", text)[0]) for text in answers)
