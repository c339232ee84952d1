"""Build a program, and choose how it is solved."""

import math
from collections.abc import Collection, Iterable, Mapping

from solvers._lp import by_highs, by_pulp
from solvers._lp.by_pulp import DEFAULT_SOLVER
from solvers._lp.program import NOTHING, OnProgress, Outcome, Program
from solvers._watch import Watch

Terms = Iterable[tuple[int, float]]

# Sizes count variables, constraints and factors. Beyond this one, HiGHS needs over 2 GB.
MAX_SIZE = 5_000_000
# From this size on a solver may overrun its limit, so it runs in a process that can be stopped.
_APART_SIZE = 10_000
# The least time in which HiGHS loads a program and finds a point, for each unit of size.
_SECONDS_PER_UNIT = 5e-7


class Model:
    """A program to minimise. Variables and constraints are numbered in the order they are added."""

    def __init__(self) -> None:
        self._program = Program()
        self._abandoned = False
        self._warm: by_highs.Loaded | None = None
        self._basis: by_highs.Basis | None = None

    def variable(self, *, cost: float = 0.0, upper: float = math.inf, integer: bool = False) -> int:
        """Add a variable that is at least zero."""
        program = self._program
        number = len(program.costs)
        program.costs.append(cost)
        program.lowers.append(0.0)
        program.uppers.append(upper)
        if integer:
            program.integers.append(number)
        self._warm = self._basis = None
        return number

    def constrain(self, terms: Terms, lower: float = -math.inf, upper: float = math.inf) -> int:
        program = self._program
        row: dict[int, float] = {}
        if program.size <= MAX_SIZE:  # a larger one is never solved
            for variable, factor in terms:
                row[variable] = row.get(variable, 0.0) + factor
        number = len(program.row_lowers)
        program.fill_row(number, row)
        program.row_lowers.append(lower)
        program.row_uppers.append(upper)
        self._warm = self._basis = None
        return number

    def column(self, factors: Mapping[int, float], *, cost: float = 0.0) -> int:
        """Add a variable to these constraints. HiGHS goes on from its last basis."""
        warm = self._resume()
        variable = self.variable(cost=cost)
        self._program.fill_column(variable, factors)
        if warm:
            warm.add_column(cost, factors)
            self._warm = warm
        return variable

    def fix(self, variable: int, value: float) -> None:
        """HiGHS goes on from its last basis."""
        self._program.lowers[variable] = self._program.uppers[variable] = value
        if self._warm:
            self._warm.fix(variable, value)

    def full(self, watch: Watch, *, later: int = 0) -> bool:
        """Whether to stop building: the model is too large for the time left, or for 2 GB.

        It is cheap enough for a builder's loop. Once it has said yes, `solve` finds nothing, so a
        model that was left half built is never taken for the whole. `later` counts the factors that
        the builder has gathered but not yet added.
        """
        self._abandoned = self._hopeless(watch, later)
        return self._abandoned

    def solve(
        self,
        watch: Watch | None = None,
        solver: str = DEFAULT_SOLVER,
        *,
        ones: Collection[int] = (),
        on_progress: OnProgress | None = None,
    ) -> Outcome:
        """Solve until `watch` expires or memory runs short; Ctrl-C keeps the best point so far.

        HiGHS also gives duals, starts from the point at which the integers among `ones` are 1 and
        the others 0, and tells `on_progress` its best value and bound.
        """
        watch, program = watch or Watch(), self._program
        if self._hopeless(watch):
            return NOTHING
        large = program.size >= _APART_SIZE
        if solver.casefold() != DEFAULT_SOLVER.casefold():
            return (by_pulp.solve_apart if large else by_pulp.solve)(program, solver, watch)
        # From a basis there is no presolve, and the simplex method does keep to its limit.
        if not (loaded := self._resume()) and large:
            outcome, self._basis = by_highs.solve_apart(program, watch, ones, on_progress)
            return outcome
        loaded = loaded or by_highs.Loaded(program)
        self._warm = None if program.integers else loaded
        return loaded.solve(watch, ones, on_progress)

    def _hopeless(self, watch: Watch, later: int = 0) -> bool:
        size = self._program.size + later
        needed_s = 0.0 if self._warm else size * _SECONDS_PER_UNIT
        return self._abandoned or size > MAX_SIZE or watch.seconds_left <= needed_s

    def _resume(self) -> by_highs.Loaded | None:
        """HiGHS as the last solve left it, even if that ran in another process."""
        if self._basis:
            self._warm, self._basis = by_highs.Loaded(self._program, self._basis), None
        return self._warm
