"""What a solver is given, and what it gives back."""

import math
from array import array
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

# Hears the best value so far, and the bound.
OnProgress = Callable[[float, float], None]


@dataclass(frozen=True)
class Outcome:
    """`values` is None if no feasible point was found. No point is better than `bound`.

    So the bound is infinite if the program is infeasible.
    """

    values: Sequence[float] | None
    bound: float
    optimal: bool
    duals: Sequence[float] = ()


NOTHING = Outcome(None, -math.inf, False)
INFEASIBLE = Outcome(None, math.inf, False)


class Program:
    """The numbers, in flat arrays: 16 bytes for each factor, where a dictionary takes about 100."""

    def __init__(self) -> None:
        self.costs, self.lowers, self.uppers = array("d"), array("d"), array("d")
        self.integers = array("i")
        self.row_lowers, self.row_uppers = array("d"), array("d")
        self._rows, self._columns, self._factors = array("i"), array("i"), array("d")

    @property
    def size(self) -> int:
        """Variables, constraints and factors together."""
        return len(self.costs) + len(self.row_lowers) + len(self._factors)

    def fill_row(self, row: int, factors: Mapping[int, float]) -> None:
        self._rows.fromlist([row] * len(factors))
        self._columns.extend(factors)
        self._factors.extend(factors.values())

    def fill_column(self, column: int, factors: Mapping[int, float]) -> None:
        self._rows.extend(factors)
        self._columns.fromlist([column] * len(factors))
        self._factors.extend(factors.values())

    def matrix(self) -> csr_array:
        places = np.array(self._rows), np.array(self._columns)
        shape = len(self.row_lowers), len(self.costs)
        return csr_array((np.array(self._factors), places), shape=shape)
