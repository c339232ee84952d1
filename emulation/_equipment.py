"""What ordinary networks have beside OpenFlow switches, added to a running testbed."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

from emulation._cables import Cable
from emulation._switch import Switch
from emulation._testbed import Testbed

_NOTICE_S = 0.5


def make_bridge(bed: Testbed, name: str, *, spanning_tree: bool = False) -> None:
    """Put a Linux bridge in a switch's place, with its cables and its host."""
    switch = bed.switches[name]
    with _unplugged(bed, name):
        bed.switch_down(name)
        script = [
            f"link add name plain up type bridge stp_state {spanning_tree:d} forward_delay 200"
        ]
        script += (f"link set {interface} master plain up" for interface in switch.intfList())
        switch.run("ip", "-batch", "-", stdin="\n".join(script))
        bed.bridges.add(name)


def make_switch(bed: Testbed, name: str) -> None:
    """Undo `make_bridge`."""
    with _unplugged(bed, name):
        bed.switches[name].run("ip", "link", "delete", "plain")
        bed.bridges.remove(name)
        bed.switch_up(name)


def make_bond(bed: Testbed, host: str, other: str) -> None:
    """Have a host send by its own switch and another in turn, and receive from both.

    That is a round-robin bond. It is made with nftables, as not every kernel has the driver.
    """
    home = bed.switches[bed.homes[host]]
    port = bed.hosts[host].defaultIntf().link.intf2
    home.set_up(port, False)
    home.detach(port)
    legs = [_leg(home, f"leg{n}", x) for n, x in enumerate((home, bed.switches[other]))]
    chains = {port.name: f'numgen inc mod 2 == 0 fwd to "{legs[0]}"; fwd to "{legs[1]}"'}
    chains |= dict.fromkeys(legs, f'fwd to "{port}"')
    table = "\n".join(
        f'chain c{n} {{ type filter hook ingress device "{device}" priority 0; {rules}; }}'
        for n, (device, rules) in enumerate(chains.items())
    )
    home.run("nft", "-f", "-", stdin=f"table netdev bond {{\n{table}\n}}")
    home.set_up(port, True)
    bed.bonds[host] = other


def slow_queue(cable: Cable, mbps: float, packets: int) -> None:
    """Give both ends a rate and a long queue, as a router with much memory has."""
    for end in cable.interfaces:
        script = f"""
            qdisc replace dev {end} root handle 1: tbf rate {mbps}mbit burst 15k limit 15k
            qdisc replace dev {end} parent 1:1 pfifo limit {packets}"""
        end.node.run("tc", "-batch", "-", stdin=script)


@contextmanager
def _unplugged(bed: Testbed, name: str) -> Iterator[None]:
    """For long enough that its neighbours notice."""
    ends = ((cable, (cable.link.source, cable.link.target)) for cable in bed.cables)
    cables = [cable for cable, names in ends if name in names and not cable.cut]
    for cable in cables:
        bed.link_down(cable)
    time.sleep(_NOTICE_S)
    yield
    for cable in cables:
        bed.link_up(cable)


def _leg(home: Switch, name: str, switch: Switch) -> str:
    far = f"{home}-{name}"
    home.run(*f"ip link add {name} up type veth peer name {far} netns {switch.pid}".split())
    switch.run("ip", "link", "set", far, "up")
    switch.ovs("ovs-vsctl", "add-port", switch.name, far)
    return name
