"""Solve with HiGHS, in this process or in one that can be stopped."""

import math
import threading
import time
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import highspy
import numpy as np

from solvers._lp.apart import Send, run_apart
from solvers._lp.program import INFEASIBLE, NOTHING, OnProgress, Outcome, Program
from solvers._watch import Watch

# A basis stays feasible when a column joins, which only the primal method makes use of.
_PRIMAL_SIMPLEX = 4
# How long after its limit HiGHS may take to stop by itself.
_GRACE_S = 0.2
_REPORT_EVERY_S = 0.05


class Basis(NamedTuple):
    """HiGHS's status of each variable and of each constraint."""

    columns: bytes
    rows: bytes


def new_highs() -> Any:
    highs: Any = highspy.Highs()  # type: ignore[no-untyped-call]
    highs.setOptionValue("output_flag", False)
    return highs


class Loaded:
    """A program inside HiGHS."""

    def __init__(self, program: Program, basis: Basis | None = None) -> None:
        highs = self.highs = new_highs()
        highs.setOptionValue("mip_rel_gap", 0.0)
        columns = map(np.array, (program.costs, program.lowers, program.uppers))
        highs.addCols(len(program.costs), *columns, 0, [], [], [])
        matrix, limits = program.matrix(), map(np.array, (program.row_lowers, program.row_uppers))
        entries = matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data
        highs.addRows(len(program.row_lowers), *limits, *entries)
        self._integer = bool(program.integers)
        if count := len(program.integers):
            highs.changeColsIntegrality(count, np.array(program.integers), np.ones(count, np.uint8))
        if basis:
            status = {int(s): s for s in highspy.HighsBasisStatus.__members__.values()}
            start = highspy.HighsBasis()
            start.col_status = [status[code] for code in basis.columns]
            start.row_status = [status[code] for code in basis.rows]
            highs.setBasis(start)

    def add_column(self, cost: float, factors: Mapping[int, float]) -> None:
        self.highs.addCol(cost, 0.0, math.inf, len(factors), list(factors), list(factors.values()))
        self.highs.setOptionValue("simplex_strategy", _PRIMAL_SIMPLEX)

    def fix(self, variable: int, value: float) -> None:
        self.highs.changeColBounds(variable, value, value)

    def solve(self, watch: Watch, ones: Collection[int], on_progress: OnProgress | None) -> Outcome:
        """HiGHS ignores Ctrl-C unless it runs on a thread of its own, which slows short solves."""
        highs = self.highs
        self.prepare(watch, ones, on_progress)
        if not self._integer and highs.getNumCol() < 10_000:
            highs.run()
            return self.outcome()
        # Not `Highs.startSolve`, which lets only one thread of a process solve at a time.
        stop, done = threading.Event(), threading.Event()

        def check(event: Any) -> None:
            event.data_in.user_interrupt = stop.is_set()

        def run() -> None:
            try:
                highs.run()
            finally:
                done.set()

        hooks = highs.cbSimplexInterrupt, highs.cbIpmInterrupt, highs.cbMipInterrupt
        for hook in hooks:
            hook.subscribe(check)
        threading.Thread(target=run, daemon=True).start()
        try:
            # Not `Thread.join`: once interrupted, it takes the thread for finished.
            while not (done.wait(0.05) or watch.expired):
                pass
        finally:
            stop.set()
            done.wait()
            for hook in hooks:
                hook.unsubscribe(check)
        return self.outcome()

    def prepare(self, watch: Watch, ones: Collection[int], on_progress: OnProgress | None) -> None:
        highs = self.highs
        if ones:
            start = highspy.HighsSolution()
            start.col_value = [float(variable in ones) for variable in range(highs.getNumCol())]
            highs.setSolution(start)
        if on_progress:
            highs.cbMipInterrupt.subscribe(
                lambda e: on_progress(e.data_out.mip_primal_bound, e.data_out.mip_dual_bound)
            )
        highs.setOptionValue("time_limit", highs.getRunTime() + max(watch.seconds_left, 0.001))

    def outcome(self) -> Outcome:
        highs = self.highs
        info, solution, status = highs.getInfo(), highs.getSolution(), highs.getModelStatus()
        if status == highspy.HighsModelStatus.kInfeasible:
            return INFEASIBLE
        optimal = status == highspy.HighsModelStatus.kOptimal
        feasible = info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
        values = solution.col_value if feasible else None
        if self._integer:
            return Outcome(values, info.mip_dual_bound if info.valid else -math.inf, optimal)
        bound = info.objective_function_value if optimal else -math.inf
        return Outcome(values, bound, optimal, solution.row_dual)

    def basis(self) -> Basis | None:
        if self._integer or not (basis := self.highs.getBasis()).valid:
            return None
        return Basis(bytes(map(int, basis.col_status)), bytes(map(int, basis.row_status)))


def solve_apart(
    program: Program, watch: Watch, ones: Collection[int], on_progress: OnProgress | None
) -> tuple[Outcome, Basis | None]:
    """Each better point and bound is sent as it is found, so that stopping HiGHS loses neither."""
    outcome, basis = NOTHING, None

    def receive(kind: str, content: Any) -> None:
        nonlocal outcome, basis
        if kind == "progress":
            if math.isfinite(content[1]):  # HiGHS forgets its bound at a restart
                outcome = replace(outcome, bound=content[1])
            if on_progress:
                on_progress(*content)
        elif kind == "point":
            outcome = replace(outcome, values=content.tolist())
        elif kind == "outcome":
            outcome = content
        else:
            basis = content

    run_apart(lambda send: _work(program, watch, ones, send), receive, watch, _GRACE_S)
    return outcome, basis


def _work(program: Program, watch: Watch, ones: Collection[int], send: Send) -> None:
    reported = -math.inf

    def report(best: float, bound: float) -> None:
        nonlocal reported
        if time.monotonic() - reported >= _REPORT_EVERY_S:
            reported = time.monotonic()
            send("progress", (best, bound))

    def keep(event: Any) -> None:
        point = event.data_out.mip_solution
        if hasattr(point, "to_array"):  # HiGHS 1.9 gives a bare pointer
            point = point.to_array(len(program.costs))
        send("point", np.array(point))

    loaded = Loaded(program)
    loaded.prepare(watch, ones, report)
    loaded.highs.cbMipImprovingSolution.subscribe(keep)
    loaded.highs.run()
    send("outcome", loaded.outcome())
    send("basis", loaded.basis())
