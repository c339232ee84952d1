"""Linear and integer programs. The only package that imports HiGHS or PuLP.

HiGHS is called directly, for its bounds and warm starts. Any other solver goes through PuLP.

`Model.solve` keeps to its watch and to 2 GB, whatever the solver does, and returns the best point
found by then. A builder keeps to them too if its outer loop stops at `Model.full(watch)`.
"""

from solvers._lp.by_highs import new_highs
from solvers._lp.by_pulp import DEFAULT_SOLVER, check_solver
from solvers._lp.model import Model, Terms
from solvers._lp.program import Outcome

__all__ = ["DEFAULT_SOLVER", "Model", "Outcome", "Terms", "check_solver", "new_highs"]
