"""Two offices of four switches, joined through a core switch and through four relays."""

from itertools import pairwise

from mininet.cli import CLI
from mininet.link import TCLink
from mininet.net import Mininet
from mininet.topo import Topo


class Offices(Topo):
    def build(self):
        edges = [self.addSwitch(f"s{n}") for n in range(1, 9)]
        west, east = edges[:4], edges[4:]
        for number, edge in enumerate(edges, start=1):
            self.addLink(self.addHost(f"h{number}"), edge)
        core = self.addSwitch("s9")
        for edge in edges:
            self.addLink(edge, core, bw=1000, delay="1ms")
        for number, (left, right) in enumerate(zip(west, east, strict=True)):
            relay = self.addSwitch(f"s{10 + number}")
            self.addLink(left, relay, bw=1000, delay="2ms")
            self.addLink(relay, right, bw=1000, delay="2ms")
        for side in (west, east):
            for first, second in pairwise(side):
                self.addLink(first, second, bw=1000, delay="1ms")


if __name__ == "__main__":
    net = Mininet(Offices(), link=TCLink)
    net.start()
    CLI(net)
    net.stop()
