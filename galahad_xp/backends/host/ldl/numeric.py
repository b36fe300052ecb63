"""Analyse a pattern once, and then factorise any values on it. The work is done in `kernels/host/ldl/`."""

from __future__ import annotations

from functools import partial

import numpy as np

from ...._native import kernels
from ....model.memory import require_memory
from ....model.types import Vector
from ..patterns import LowerTriangle
from ..threads import blas_threads
from .ordering import Elimination, choose_order

# Row indices, and the zeros in supernodes, make the factor this much larger than its values.
_OVERHEAD = 1.25
# A factorisation with fewer flops makes no product that BLAS would split among its threads.
_LEAST_FOR_BLAS = 1e7


def factor_bytes(entries: int, real: type[np.floating]) -> float:
    return _OVERHEAD * (4 if real is np.float32 else 8) * entries


class HostLDL:
    """`known` is the pattern's elimination by minimum degree, if that has been found."""

    def __init__(
        self, lower: LowerTriangle, real: type[np.floating] = np.float64, known: Elimination | None = None
    ) -> None:
        tree, entries, self.flops = choose_order(lower, known)
        in_float32 = real is np.float32
        require_memory(factor_bytes(entries, real), "The sparse factor", "Try method='first_order'")
        self._layout, self.entries = kernels.lay_out_factor(lower, tree)
        self._storage, self._pivots = kernels.allocate_factor(self._layout, in_float32)
        self.solves_per_factorization = self.flops / (4 * max(entries, 1))
        self.solve = partial(kernels.solve_ldl, self._layout, self._storage, self._pivots)

    def factorize(self, values: Vector, diagonal: Vector | None = None) -> bool:
        factorize = partial(kernels.factorize_ldl, self._layout, self._storage, self._pivots, values, diagonal)
        if self.flops > _LEAST_FOR_BLAS and kernels.team_size() > 1:
            with blas_threads(1):  # each of our threads calls it
                self._negative = factorize()
        else:
            self._negative = factorize()
        return self._negative >= 0

    def negative_pivots(self) -> int:
        return self._negative

    def pivots(self) -> Vector:
        """D, in the order of the matrix."""
        pivots = np.empty(self._pivots.shape[1])
        pivots[kernels.elimination_order(self._layout)] = self._pivots[0]
        return pivots
