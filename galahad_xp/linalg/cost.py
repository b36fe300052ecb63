"""What a factorisation would cost, beside a method that needs only products."""

from __future__ import annotations

import math
from collections.abc import Callable

from ..backends.host import patterns
from ..backends.matrix import Matrices, Matrix
from .saddle import is_dense

# A product is bound by memory, so an entry takes as long as this many flops of a factorisation.
_FLOPS_PER_ENTRY = 30
# The vector work of an iteration is that of this many entries for each unknown.
_ENTRIES_PER_UNKNOWN = 8
# An ordering that has given up is repeated only with this many times the limit.
_FORESIGHT = 4


def iteration_flops(entries: int, unknowns: int) -> float:
    """An iteration that reads this many entries of its matrices, in flops of a factorisation."""
    return _FLOPS_PER_ENTRY * (entries + _ENTRIES_PER_UNKNOWN * unknowns)


class FactorCost:
    """It is found out only as far as it is asked about, since the ordering of a full factor is slow too.

    `predict(most)` gives the flops, or None if they are plainly more than that. They are known to be between
    `floor` and `ceiling`.
    """

    def __init__(self, predict: Callable[[float], float | None], ceiling: float, floor: float = 0.0) -> None:
        self._predict, self._ceiling = predict, ceiling
        self._exceeded = floor
        self._flops: float | None = None

    def is_at_most(self, flops: float) -> bool:
        """A factor that would not fit in memory never is."""
        if self._flops is None and flops > self._exceeded:
            if not self._exceeded and self._ceiling <= flops:
                return True
            self._exceeded = _FORESIGHT * flops
            self._flops = self._predict(self._exceeded)
        return self._flops is not None and self._flops <= flops and self._flops < math.inf


def cost_of_cholesky(H: Matrix) -> FactorCost:
    """For a sparse H."""

    def predict(most: float) -> float | None:
        flops = H.backend.factor_flops(patterns.lower_triangle(H.host), most)
        H.factor_flops_exceed = most if flops is None else 0.0
        return flops

    return FactorCost(predict, H.shape[0] ** 3 / 3)


def cost_of_saddle(matrices: Matrices) -> FactorCost:
    H, A = matrices.H, matrices.A
    m, n = A.shape
    # These are the flops if the rows are eliminated first, or else the variables of a diagonal H.
    by_rows, by_variables = n**3 / 3 + n * A.nnz, m**3 / 3 + m * A.nnz
    ceiling = min(by_rows, by_variables) if H.is_diagonal else by_rows
    if is_dense(H, A) or (H.is_diagonal and not A.is_sparse):
        return FactorCost(lambda _: ceiling, ceiling)

    def predict(most: float) -> float | None:
        return H.backend.factor_flops(patterns.lower_triangle(H.host, A.host), most)

    return FactorCost(predict, ceiling, floor=H.factor_flops_exceed)  # the whole fills in at least as much as H
