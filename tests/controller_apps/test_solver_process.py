"""The solver's process, and flows that start while it is not ready."""

import json
import subprocess
import sys

from controller_apps._core.messages import Solve, SolverReady
from tests.controller_apps.fake_cluster import FakeCluster
from tests.controller_apps.fake_network import FakeNetwork, ring

# In a process of its own, because the framework patches the standard library.
CONVERSATION = """
import json, os, signal
from pathlib import Path
from controller_apps._openflow.framework import hub
from controller_apps._core.messages import Solve, SolverReady
from controller_apps._solver_process import SolverProcess
from solvers.routing.shared import Graph, Problem, Request

def job(target):
    problem = Problem(Graph(2, [(0, 1)]), [Request(0, target, 1)], [1, 1], [9, 9], [0, 0], None)
    return Solve(problem, "exact", 0, 30)

def hear():
    event = events.get(timeout=60)
    if isinstance(event, SolverReady):
        heard.append("ready" if event.ready else "not ready")
    else:
        heard.append("solved" if event.solution else "unsolved")

events, heard = hub.Queue(), []
solver = SolverProcess("exact", events.put)
hear(), solver.submit(job(1)), hear(), hear()
solver.submit(job(7)), hear()  # there is no such switch, so the method raises
solver.submit(job(1)), hear()
os.kill(int(Path("/proc/thread-self/children").read_text()), signal.SIGKILL)
solver.submit(job(1)), hear(), hear(), hear()
solver.submit(job(1)), hear()
print(json.dumps(heard))
"""


def test_each_job_gets_one_answer_and_an_error_does_not_end_the_process():
    done = subprocess.run([sys.executable, "-c", CONVERSATION], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout) == [
        *("not ready", "unsolved", "ready"),
        *("unsolved", "solved"),
        *("not ready", "unsolved", "ready", "solved"),
    ]
    failure, death = done.stderr.splitlines()
    assert failure.startswith("method exact failed at ")
    assert "Error: " in failure
    assert death == "the solver's process ended with status -9"


def test_flows_do_not_wait_for_a_solver_that_is_not_ready(caplog):
    net = FakeNetwork(ring(5), method="exact")
    net.hear(SolverReady(False))
    net.start_flows((1, 3), wait_s=0.03)
    assert net.path(1, 3)
    assert not any(isinstance(command, Solve) for command in net.commands)
    net.hear(SolverReady(True))
    net.start_flows((2, 4))
    assert sum(isinstance(command, Solve) for command in net.commands) == 1
    assert "falling back" not in caplog.text


def test_a_member_remembers_what_it_heard_of_its_solver_before_it_joined():
    net = FakeCluster(ring(4), "A", start=False, method="exact")
    net.processes["A"].inbox.insert(0, SolverReady(False))
    net.boot()
    net.start_flows((1, 3), wait_s=0.1)
    assert net.path(1, 3)
