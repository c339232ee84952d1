"""The solver's process. Its argument is a method, and its standard input a socket.

It says `SolverReady`, and then answers each `Solve` with a `Solved` or with the text of an error.
"""

import contextlib
import pickle
import socket
import sys
from dataclasses import replace

from controller_apps._core.messages import Solve, Solved, SolverReady
from netmodel import InputError
from netmodel.shared import where
from solvers.routing.shared import Graph, Options, Problem, Request, solve


def main() -> None:
    connection = socket.socket(fileno=0)
    connection.setblocking(True)
    _warm_up(sys.argv[1])
    graph = Graph(0, ())
    with connection.makefile("rb") as jobs, contextlib.suppress(EOFError, ConnectionError):
        connection.sendall(pickle.dumps(SolverReady(True)))
        while True:
            job: Solve = pickle.load(jobs)
            # Keep the old graph while the topology holds, for the candidate paths that it has.
            if (job.problem.graph.size, job.problem.graph.head) != (graph.size, graph.head):
                graph = job.problem.graph
            answer = _answer(replace(job, problem=replace(job.problem, graph=graph)))
            connection.sendall(pickle.dumps(answer))


def _warm_up(method: str) -> None:
    """Libraries load parts of themselves when first called, and no flow should wait for that."""
    ring = Graph(4, [(0, 1), (1, 2), (2, 3), (3, 0)])
    requests = [Request(0, 2, 1.0), Request(1, 3, 1.0), Request(0, 2, 1.0)]
    problem = Problem(ring, requests, [1.0] * 4, [10.0] * 8, backlog=[0] * 4, max_hops=None)
    _answer(Solve(problem, method, seed=0, time_limit_s=5))


def _answer(job: Solve) -> Solved | str:
    try:
        options = Options(job.seed, time_limit_s=job.time_limit_s)
        return Solved(solve(job.problem, job.method, options)[0])
    except InputError as error:
        return str(error)
    except Exception as error:
        return f"method {job.method} failed {where(error)}"


if __name__ == "__main__":
    main()
