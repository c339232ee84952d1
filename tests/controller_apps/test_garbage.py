"""In a process of its own, since the collector changes the interpreter's settings."""

import subprocess
import sys

PROGRAM = """
import weakref
from controller_apps._garbage import Collector
from controller_apps._core import messages as m
from controller_apps._cluster.member import Member
from netmodel._settings import Settings

collector, member = Collector(), Member(Settings(cluster={"name": "A"}), None)
member.step([m.Joined(b"secret", 1, ())], 0)
state = weakref.ref(member.controller)
collector.advance(0)
member.step([m.Expelled()], 1)
for now in (1, 1000):
    collector.advance(now)
    print("kept" if state() else "freed")
"""


def test_what_a_member_knew_before_it_lost_its_lease_is_freed_in_time():
    done = subprocess.run([sys.executable, "-c", PROGRAM], capture_output=True, text=True)
    assert done.stdout.split() == ["kept", "freed"], done.stderr
