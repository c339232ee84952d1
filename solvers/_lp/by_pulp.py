"""Solve with any solver that PuLP knows."""

import math
from itertools import pairwise
from tempfile import TemporaryDirectory
from typing import Any

from netmodel import InputError
from netmodel.shared import unknown
from solvers._lp.apart import Send, run_apart
from solvers._lp.program import INFEASIBLE, NOTHING, Outcome, Program
from solvers._watch import Watch

DEFAULT_SOLVER = "HiGHS"
# These solvers take whole seconds, and give their answer only once they have stopped.
_GRACE_S = 0.8


def check_solver(name: str) -> str:
    """Return a solver's name as PuLP spells it, or raise `InputError`."""
    if name.casefold() == DEFAULT_SOLVER.casefold():
        return DEFAULT_SOLVER
    import pulp

    installed: dict[str, str] = {s.casefold(): s for s in pulp.listSolvers(onlyAvailable=True)}
    if name.casefold() not in installed:
        raise InputError(unknown("installed solver", name, installed.values()))
    return installed[name.casefold()]


def solve_apart(program: Program, solver: str, watch: Watch) -> Outcome:
    outcomes, solver = [NOTHING], check_solver(solver)
    # A solver that is stopped leaves its files behind.
    with TemporaryDirectory(prefix="signalbox-", ignore_cleanup_errors=True) as folder:

        def work(send: Send) -> None:
            send("outcome", _solve(program, solver, watch, folder))

        try:
            run_apart(work, lambda _, outcome: outcomes.append(outcome), watch, _GRACE_S)
        except Exception:
            if not watch.interrupted:
                raise
    return outcomes[-1]


def solve(program: Program, solver: str, watch: Watch) -> Outcome:
    try:
        return _solve(program, check_solver(solver), watch)
    except Exception:
        if not watch.interrupted:  # Ctrl-C reaches the solver's process too
            raise
        return NOTHING


def _solve(program: Program, solver: str, watch: Watch, folder: str | None = None) -> Outcome:
    import pulp

    started_s = watch.seconds
    problem, variables = _translate(program)
    # Writing the program out and reading the answer take about as long as translating did.
    left_s = watch.seconds_left - (watch.seconds - started_s)
    limit = {} if left_s == math.inf else {"timeLimit": max(1, round(left_s))}
    engine = pulp.getSolver(solver, msg=False, **limit)
    if folder:
        engine.tmpDir = folder
    result = problem.solve(engine)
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
        return INFEASIBLE if infeasible and not limit else NOTHING
    values = [variable.varValue or 0.0 for variable in variables]
    objective = sum(cost * value for cost, value in zip(program.costs, values, strict=True))
    return Outcome(values, objective if optimal else -math.inf, optimal)


def _translate(program: Program) -> tuple[Any, list[Any]]:
    import pulp

    problem, integers = pulp.LpProblem("signalbox", pulp.LpMinimize), set(program.integers)
    variables = [
        problem.add_variable(
            f"x{number}",
            lower,
            None if upper == math.inf else upper,
            pulp.LpInteger if number in integers else pulp.LpContinuous,
        )
        for number, (lower, upper) in enumerate(zip(program.lowers, program.uppers, strict=True))
    ]
    problem += pulp.lpSum(c * x for c, x in zip(program.costs, variables, strict=True) if c)
    matrix = program.matrix()
    spans = pairwise(matrix.indptr.tolist())
    for (start, end), lower, upper in zip(
        spans, program.row_lowers, program.row_uppers, strict=True
    ):
        row = zip(matrix.indices[start:end].tolist(), matrix.data[start:end].tolist(), strict=True)
        total = pulp.lpSum(factor * variables[number] for number, factor in row)
        if start < end and lower > -math.inf:
            problem += total >= lower
        if start < end and upper < math.inf:
            problem += total <= upper
    return problem, variables
