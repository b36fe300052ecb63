"""GALAHAD's seven scaling strategies. Each gives units, rounded to powers of two."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from .._native import kernels
from ..model.problem import QP, Point
from ..model.types import Vector
from ..model.units import Units

# Enough for factors that are then rounded to a power of two.
_STEPS, _ACCURACY = 50, 1e-3
# An interval this narrow in natural units is an equality but for rounding.
_THIN = 1e-9


def strategy_units(qp: QP, strategy: int, natural: Vector) -> Units:
    n, A = qp.n, abs(sp.csr_array(qp.A))
    if strategy == 1:
        width = qp.upper - qp.lower
        return Units(np.exp2(np.ceil(np.log2(np.where((width > _THIN * natural) & (width < np.inf), width, 1.0)))), 1.0)
    factors = np.ones(n + qp.m)
    if strategy != 4:
        H = sp.csr_array((n, n)) if strategy in (3, 6) else abs(sp.csr_array(qp.H))
        K = sp.block_array([[H, A.T], [A, sp.csr_array((qp.m, qp.m))]], format="csr")
        factors = kernels.nearest_powers_of_two(_sinkhorn_knopp(K) if strategy == 7 else _curtis_reid(K))
    if strategy in (4, 5, 6) and A.nnz:
        norms = (A @ sp.diags_array(factors[:n])).max(axis=1).toarray().ravel()
        factors[n:] = 1 / kernels.nearest_powers_of_two(np.where(norms > 0, norms, 1.0))
    return Units(np.concatenate([factors[:n], 1 / factors[n:]]), 1.0)


def _curtis_reid(K: sp.csr_array) -> Vector:
    """The s that minimises the sum of log(s_i K_ij s_j)² over the entries. With H = 0 it is the unsymmetric method."""
    from scipy.sparse.linalg import cg

    pattern, logs = (sp.csr_array((data, K.indices, K.indptr), K.shape) for data in (np.ones(K.nnz), np.log(K.data)))
    counts = np.maximum(np.diff(K.indptr), 1.0)
    normal = pattern + sp.diags_array(counts)
    return np.exp(cg(normal, -logs.sum(axis=1), atol=_ACCURACY, maxiter=_STEPS, M=sp.diags_array(1 / counts))[0])


def _sinkhorn_knopp(K: sp.csr_array) -> Vector:
    """The s that brings each row and column of diag(s) K diag(s) towards a sum of 1."""
    factors = np.ones(K.shape[0])
    # Many patterns have no exact answer, and there the factors drift apart for as long as this runs.
    for _ in range(_STEPS // 5):
        sums = factors * (K @ factors)
        factors /= np.sqrt(np.where(sums > 0, sums, 1.0))
    return factors


class Shift:
    """Move the lower bound of each boxed variable to 0, as strategy 1 does."""

    def __init__(self, original: QP) -> None:
        n = original.n
        self._upper = original.upper[:n]
        self._x = np.where(np.isfinite(self._upper - original.lower[:n]), original.lower[:n], 0.0)
        Hx = original.H @ self._x
        moved = original.values(self._x)
        f = original.f + float((original.g + Hx / 2) @ self._x)
        self.qp = original._replace(g=original.g + Hx, lower=original.lower - moved, upper=original.upper - moved, f=f)

    def reduce(self, point: Point) -> Point:
        return Point(point.x - self._x, point.multipliers)

    def restore(self, point: Point, *, homogeneous: bool = False) -> Point:
        if homogeneous:
            return point
        # The sum is rounded, but a variable on its upper bound must stay on it.
        x = point.x
        on_upper = x == self.qp.upper[: x.size]
        return Point(np.where(on_upper, self._upper, x + self._x), point.multipliers)
