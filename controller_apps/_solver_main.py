"""The solver's process: answers each `Solve` on its standard input, a socket, with a `Solved`."""

import contextlib
import pickle
import socket
from dataclasses import replace

from controller_apps._core.messages import Solve, Solved
from solvers.routing.shared import Graph, Options, solve


def main() -> None:
    connection = socket.socket(fileno=0)
    connection.setblocking(True)
    graph = Graph(0, ())
    with connection.makefile("rb") as jobs, contextlib.suppress(EOFError, ConnectionError):
        while True:
            job: Solve = pickle.load(jobs)
            # Keep the old graph while the topology holds, for the candidate paths that it has.
            if (job.problem.graph.size, job.problem.graph.head) != (graph.size, graph.head):
                graph = job.problem.graph
            options = Options(job.seed, time_limit_s=job.time_limit_s)
            solution, _ = solve(replace(job.problem, graph=graph), job.method, options)
            connection.sendall(pickle.dumps(Solved(solution)))


if __name__ == "__main__":
    main()
