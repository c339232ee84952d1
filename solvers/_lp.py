"""Linear and integer programs. The only module that imports HiGHS or PuLP.

HiGHS is called directly, for its bounds and warm starts. Any other solver goes through PuLP.
"""

import math
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import highspy

from netmodel import InputError
from netmodel.shared import unknown
from solvers._watch import Watch

DEFAULT_SOLVER = "HiGHS"
# A basis stays feasible when a column joins, which only the primal method makes use of.
_PRIMAL_SIMPLEX = 4

Terms = Iterable[tuple[int, float]]


@dataclass(frozen=True)
class Outcome:
    """`values` is None if no feasible point was found. No point is better than `bound`.

    So the bound is infinite if the program is infeasible.
    """

    values: Sequence[float] | None
    bound: float
    optimal: bool
    duals: Sequence[float] = ()


_NOTHING = Outcome(None, -math.inf, False)


class Model:
    """A program to minimise. Variables and constraints are numbered in the order they are added."""

    def __init__(self) -> None:
        self._costs: list[float] = []
        self._lowers: list[float] = []
        self._uppers: list[float] = []
        self._integer: list[bool] = []
        self._rows: list[tuple[dict[int, float], float, float]] = []
        self._highs: Any = None

    def variable(self, *, cost: float = 0.0, upper: float = math.inf, integer: bool = False) -> int:
        """Add a variable that is at least zero."""
        self._costs.append(cost)
        self._lowers.append(0.0)
        self._uppers.append(upper)
        self._integer.append(integer)
        self._highs = None
        return len(self._costs) - 1

    def constrain(self, terms: Terms, lower: float = -math.inf, upper: float = math.inf) -> int:
        row: dict[int, float] = {}
        for variable, factor in terms:
            row[variable] = row.get(variable, 0.0) + factor
        self._rows.append((row, lower, upper))
        self._highs = None
        return len(self._rows) - 1

    def column(self, factors: Mapping[int, float], *, cost: float = 0.0) -> int:
        """Add a variable to these constraints. HiGHS goes on from its last basis."""
        highs = self._highs
        variable = self.variable(cost=cost)
        for row, factor in factors.items():
            self._rows[row][0][variable] = factor
        if highs:
            highs.addCol(cost, 0.0, math.inf, len(factors), list(factors), list(factors.values()))
            highs.setOptionValue("simplex_strategy", _PRIMAL_SIMPLEX)
            self._highs = highs
        return variable

    def fix(self, variable: int, value: float) -> None:
        """HiGHS goes on from its last basis."""
        self._lowers[variable] = self._uppers[variable] = value
        if self._highs:
            self._highs.changeColBounds(variable, value, value)

    def solve(
        self,
        watch: Watch | None = None,
        solver: str = DEFAULT_SOLVER,
        *,
        ones: Collection[int] = (),
        on_progress: Callable[[float, float], None] | None = None,
    ) -> Outcome:
        """Solve until `watch` expires; Ctrl-C keeps the best point so far.

        HiGHS also gives duals, starts from the point at which the integers among `ones` are 1 and
        the others 0, and tells `on_progress` its best value and bound.
        """
        watch = watch or Watch()
        if watch.expired:
            return _NOTHING
        if solver.casefold() != DEFAULT_SOLVER.casefold():
            try:
                return self._solve_with_pulp(solver, watch.seconds_left)
            except Exception:
                if not watch.interrupted:  # Ctrl-C reaches the solver's process too
                    raise
                return _NOTHING
        integer = any(self._integer)
        highs = self._highs = self._load_highs() if integer or not self._highs else self._highs
        if ones:
            start = highspy.HighsSolution()
            start.col_value = [float(variable in ones) for variable in range(len(self._costs))]
            highs.setSolution(start)
        if on_progress:
            highs.cbMipInterrupt.subscribe(
                lambda e: on_progress(e.data_out.mip_primal_bound, e.data_out.mip_dual_bound)
            )
        highs.setOptionValue("time_limit", highs.getRunTime() + max(watch.seconds_left, 0.001))
        _run_interruptibly(highs, integer, watch)
        return self._outcome()

    def _outcome(self) -> Outcome:
        highs = self._highs
        info, solution, status = highs.getInfo(), highs.getSolution(), highs.getModelStatus()
        if status == highspy.HighsModelStatus.kInfeasible:
            return Outcome(None, math.inf, False)
        optimal = status == highspy.HighsModelStatus.kOptimal
        feasible = info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
        values = solution.col_value if feasible else None
        if any(self._integer):
            return Outcome(values, info.mip_dual_bound if info.valid else -math.inf, optimal)
        bound = info.objective_function_value if optimal else -math.inf
        return Outcome(values, bound, optimal, solution.row_dual)

    def _load_highs(self) -> Any:
        highs = new_highs()
        highs.setOptionValue("mip_rel_gap", 0.0)
        count = len(self._costs)
        highs.addCols(count, self._costs, self._lowers, self._uppers, 0, [], [], [])
        starts, indices, factors = [], [], []  # type: list[int], list[int], list[float]
        for row, _, _ in self._rows:
            starts.append(len(indices))
            indices += row
            factors += row.values()
        lowers, uppers = [row[1] for row in self._rows], [row[2] for row in self._rows]
        highs.addRows(len(starts), lowers, uppers, len(indices), starts, indices, factors)
        if integers := [variable for variable in range(count) if self._integer[variable]]:
            highs.changeColsIntegrality(len(integers), integers, [1] * len(integers))
        return highs

    def _solve_with_pulp(self, solver: str, time_limit_s: float) -> Outcome:
        import pulp

        problem = pulp.LpProblem("signalbox", pulp.LpMinimize)
        variables = [
            problem.add_variable(
                f"x{number}",
                self._lowers[number],
                None if upper == math.inf else upper,
                pulp.LpInteger if integer else pulp.LpContinuous,
            )
            for number, (upper, integer) in enumerate(zip(self._uppers, self._integer, strict=True))
        ]
        problem += pulp.lpSum(c * x for c, x in zip(self._costs, variables, strict=True) if c)
        for row, lower, upper in self._rows:
            total = pulp.lpSum(factor * variables[number] for number, factor in row.items())
            if row and lower > -math.inf:
                problem += total >= lower
            if row and upper < math.inf:
                problem += total <= upper
        limit = {} if time_limit_s == math.inf else {"timeLimit": math.ceil(time_limit_s)}
        result = problem.solve(pulp.getSolver(check_solver(solver), msg=False, **limit))
        if hasattr(result, "has_solution"):  # PuLP 4
            found = result.has_solution
            # No gap is asked for, so GapLimit means optimal within the solver's own tolerance.
            optimal = result.status in (pulp.LpSolveStatus.Optimal, pulp.LpSolveStatus.GapLimit)
            infeasible = result.status == pulp.LpSolveStatus.Infeasible
        else:
            # At a time limit PuLP 3's `status` still says Optimal; only this tells the truth.
            optimal = problem.sol_status == pulp.LpSolutionOptimal
            found = optimal or problem.sol_status == pulp.LpSolutionIntegerFeasible
            infeasible = problem.sol_status == pulp.LpSolutionInfeasible
        if not found:
            return Outcome(None, math.inf, False) if infeasible and not limit else _NOTHING
        values = [variable.varValue or 0.0 for variable in variables]
        objective = sum(cost * value for cost, value in zip(self._costs, values, strict=True))
        return Outcome(values, objective if optimal else -math.inf, optimal)


def new_highs() -> Any:
    highs: Any = highspy.Highs()  # type: ignore[no-untyped-call]
    highs.setOptionValue("output_flag", False)
    return highs


def check_solver(name: str) -> str:
    """Return a solver's name as PuLP spells it, or raise `InputError`."""
    if name.casefold() == DEFAULT_SOLVER.casefold():
        return DEFAULT_SOLVER
    import pulp

    installed: dict[str, str] = {s.casefold(): s for s in pulp.listSolvers(onlyAvailable=True)}
    if name.casefold() not in installed:
        raise InputError(unknown("installed solver", name, installed.values()))
    return installed[name.casefold()]


def _run_interruptibly(highs: Any, integer: bool, watch: Watch) -> None:
    """HiGHS ignores Ctrl-C unless it runs on a thread of its own, which costs short solves time."""
    if not integer and highs.getNumCol() < 10_000:
        highs.run()
        return
    highs.HandleUserInterrupt = True
    highs.startSolve()
    try:
        # Not `Thread.join`: once interrupted, it takes the thread for finished.
        while not (highs.wait(0.05)[0] or watch.interrupted):
            pass
    finally:
        highs.cancelSolve()
        highs.wait()
