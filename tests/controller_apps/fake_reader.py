"""Read a switch's replies as the controller does, in a process of its own.

Importing a framework patches the standard library for eventlet, which no other test should suffer.
"""

import os
import pickle
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path
from struct import unpack_from
from types import SimpleNamespace

from controller_apps._install.arrivals import Arrival

FRAMEWORKS = [name for name in ("ryu", "os_ken") if find_spec(name)]


def read_back(framework, replies):
    """The `Arrival` of a switch that gave these answers to our reads."""
    done = subprocess.run(
        [sys.executable, "-m", __name__],
        input=pickle.dumps(replies),
        stdout=subprocess.PIPE,
        env=os.environ | {"SIGNALBOX_FRAMEWORK": framework},
        cwd=Path(__file__).parents[2],
        check=True,
    )
    arrival = Arrival(1, {})
    for found in pickle.loads(done.stdout):
        arrival.found += found.rules
        arrival.groups.update(found.groups)
        arrival.meters.update(found.meters)
    return arrival


def _decode(replies):
    from controller_apps._openflow import events, framework

    parser = framework.load("ofproto.ofproto_v1_3_parser")
    switch = SimpleNamespace(id=1, ofproto=framework.ofproto, ofproto_parser=parser)
    return [events.decode(parser.msg_parser(switch, *unpack_from("!BBHI", x), x)) for x in replies]


if __name__ == "__main__":
    pickle.dump(_decode(pickle.load(sys.stdin.buffer)), sys.stdout.buffer)
