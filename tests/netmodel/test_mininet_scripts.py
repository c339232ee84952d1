"""Reading a Mininet script runs it, in a process of its own, and harms nothing."""

import socket
from pathlib import Path

import pytest

from netmodel import Host, InputError, load_network
from netmodel._labs import mininet_script

EXPERIMENT = """\
import argparse, os, subprocess, time
from mininet.net import *
from mininet.node import CPULimitedHost, RemoteController
from mininet.link import TCLink
from mininet.clean import cleanup
from sizes import FAST

parser = argparse.ArgumentParser()
parser.add_argument("--delay", required=True)
assert os.geteuid() == 0
os.system("touch ran")
subprocess.check_call("touch ran", shell=True)
net = Mininet(link=TCLink, host=CPULimitedHost, controller=RemoteController, autoSetMacs=True)
net.addController("c0", ip="127.0.0.1")
west, east = net.addSwitch("west", dpid="00:2a"), net.addSwitch("east")
net.addLink(west, east, 7, params1={"bw": FAST}, params2={"bw": 5}, delay=parser.parse_args().delay)
desk, relay = net.addHost("desk", cpu=0.1), net.addHost("relay")
net.addLink(desk, east)
net.addLink(relay, west).intf1.config(bw=3)
net.addLink(relay, east)
relay.cmd("sysctl -w net.ipv4.ip_forward=1; touch ran")
net.addNAT()
print("ready" * 100_000)
time.sleep(600)
try:
    net.start()
    open("ran", "w")
finally:
    open("ran", "w")
"""
CUSTOM = """\
from mininet.topo import Topo
from mininet.topolib import TreeTopo

class Fabric(Topo):
    def __init__(self, leaves):
        Topo.__init__(self)
        self.addSwitch("spine1")
        for n in range(1, leaves + 1):
            self.addLink("spine1", self.addSwitch(f"leaf{n}"))

topos = {"fabric": Fabric, "tree": lambda: TreeTopo(depth=2)}
"""


def test_a_script_runs_only_when_allowed(write):
    write("net.py", "import mininet\nopen('ran', 'w')")
    with pytest.raises(InputError, match=r"net\.py: .*give --run-script"):
        load_network("net.py")
    assert not Path("ran").exists()


def test_an_experiment_gives_its_network_and_does_not_take_place(write, capfd):
    write("sizes.py", "FAST = 40")
    network = load_network(write("net.py", EXPERIMENT) + "#--delay 1500us", run_script=True)
    assert [(x.id, x.dpid) for x in network.nodes] == [
        ("west", 42),
        ("east", None),
        ("relay", None),
    ]
    first, second, _ = network.links
    assert first.ends == (("west", 7), ("east", 1))
    assert (first.capacities_mbps, first.delay_ms, second.capacity_mbps) == ((40, 5), 1.5, 3)
    assert network.hosts[0] == Host("desk", "east", 2, "00:00:00:00:00:01", "10.0.0.1/8")
    assert sorted(path.name for path in Path().iterdir()) == ["net.py", "sizes.py"]
    assert capfd.readouterr() == ("", "")


def test_a_topology_is_chosen_as_mn_does(write):
    write("topo.py", CUSTOM)
    assert len(load_network("topo.py#tree", run_script=True).hosts) == 4
    network = load_network("topo.py#fabric,leaves=2", run_script=True)
    assert {x.id: x.dpid for x in network.nodes} == {"leaf1": None, "leaf2": 2, "spine1": None}
    assert "switches that would share a datapath id keep none: leaf1, spine1" in network.notes


def test_a_script_cannot_use_the_network(write):
    with socket.create_server(("127.0.0.1", 0)) as server:
        write("net.py", f"import socket\nsocket.socket().connect({server.getsockname()})")
        with pytest.raises(
            InputError, match=r"line 2: .*not allowed while the network is being read"
        ):
            load_network("net.py", run_script=True)
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CUSTOM, r": choose a topology from fabric, tree, as in net.py#fabric"),
        (CUSTOM.partition("topos")[0], r": .*'leaves'; give arguments as in net.py#Fabric,4"),
        (
            EXPERIMENT.replace("from sizes import FAST", "FAST = 1"),
            r" line 16: .*required: --delay; give",
        ),
        ("x = 1\nprint 'old'", r" line 2: not valid Python 3"),
        ("x = 1\nimport mn_wifi", r" line 2: ModuleNotFoundError"),
        ("from mininet.net import *\nMininet(size=1)", r" line 2: TypeError"),
        ("x = 1", r": it builds no Mininet network"),
        ("import os; os._exit(3)", r": ended with status 3"),
    ],
    ids=["choice", "parameter", "argument", "python2", "import", "option", "nothing", "exit"],
)
def test_a_script_that_gives_no_network(write, text, message):
    with pytest.raises(InputError, match=f"^net.py{message}"):
        load_network(write("net.py", text), run_script=True)


def test_a_script_that_never_ends_is_stopped(write, monkeypatch):
    monkeypatch.setattr(mininet_script, "TIME_LIMIT_S", 1)
    with pytest.raises(InputError, match="line 2: still running after 1 s"):
        load_network(write("net.py", "x = 1\nwhile x: pass"), run_script=True)
