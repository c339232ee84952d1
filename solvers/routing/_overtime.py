"""What is still done for a batch once its time is up."""

from solvers.routing._graph import Path
from solvers.routing._problem import Options, Problem, Request
from solvers.routing._search import fewest_hops

# The arcs that a fifth of a second lets the searches examine.
_SPARE_ARCS = 1_500_000
_ARCS_PER_SEARCH = 100


class Overtime:
    """A small allowance of searches, so that the last flows of a batch need not be refused."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._searches = _SPARE_ARCS // (_ARCS_PER_SEARCH + len(problem.graph.head))

    def allows(self, options: Options) -> bool:
        """Whether one more search may be made."""
        return not options.late or self._spend()

    def path(self, request: Request, free: list[float]) -> Path | None:
        """A shortest path with room, while the allowance lasts."""
        return fewest_hops(self._problem, request, free) if self._spend() else None

    def _spend(self) -> bool:
        self._searches -= 1
        return self._searches >= 0
