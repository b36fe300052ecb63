"""Factorise a reference matrix: [M A'; A 0] + diag(d) on the unknowns that a mask leaves free.

The test of inertia is from Gould, "On practical conditions for the existence and uniqueness of solutions to the
general equality quadratic programming problem" (1985).
"""

from __future__ import annotations

from typing import Protocol

from ..backends.base import Solve
from ..backends.device_qp import DeviceQP
from ..backends.fusion import Vec
from ..backends.host import patterns
from ..backends.matrix import Matrix
from ..model.types import Namespace
from .forms import MASKED, DenseColumnSchur, SparseAugmented, whole_dense
from .saddle import choose_forms, is_dense

# Dense LU is used up to this order, and for dense data with at most this many rows for each variable.
_SMALL_ORDER, _ROWS_PER_VARIABLE = 120, 2
# Pivoting copes with worse working sets, but past this order its fill and its ordering cost too much.
_LARGEST_PIVOTED = 8000
# What stands in for the zero block where there is no pivoting.
_ROW_SHIFT = 1e-9


class Reference(Protocol):
    fill: float  # the size of the last factors over that of their matrix, where they are sparse

    def factorize(self, diagonal: Vec, free: Vec) -> Solve | None:
        """A solver whose result is 0, or nearly so, wherever both `free` and the right-hand side are."""


def choose_reference(M: Matrix, qp: DeviceQP) -> Reference:
    A, m, n = qp.A, qp.m, qp.n
    if qp.options.linear_solver == "schur" or n + m > _LARGEST_PIVOTED:
        return _Regularized(M, qp)
    if n + m <= _SMALL_ORDER or (is_dense(M, A) and m <= _ROWS_PER_VARIABLE * n):
        return _DensePivoted(M, A)
    return _SparsePivoted(M, A)


class _DensePivoted:
    fill = 1.0

    def __init__(self, M: Matrix, A: Matrix) -> None:
        self._backend, self._matrix = M.backend, whole_dense(M, A)

    def factorize(self, diagonal: Vec, free: Vec) -> Solve | None:
        return self._backend.masked_lu(self._matrix, diagonal, free)


class _SparsePivoted:
    def __init__(self, M: Matrix, A: Matrix) -> None:
        backend = self._backend = M.backend
        whole, rows, columns = patterns.whole_matrix(M.host, A.host)
        self._values, self._rows, self._columns = map(backend.upload, (whole.data, rows, columns))
        self._slots = backend.upload((rows == columns).nonzero()[0])
        self._factors = backend.sparse_lu(whole)
        self.fill = 1.0

    def factorize(self, diagonal: Vec, free: Vec) -> Solve | None:
        take = self._backend.xp.take
        values = self._values * take(free, self._rows) * take(free, self._columns)
        self._backend.put(values, self._slots, take(values, self._slots) + diagonal * free + (1 - free))
        if not self._factors.factorize(values):
            return None
        self.fill = self._factors.entries / values.shape[0]
        return self._factors.solve


class _Regularized:
    """The interior-point method's own forms, the Schur complement among them."""

    fill = 1.0

    def __init__(self, M: Matrix, qp: DeviceQP) -> None:
        self._xp, self._row = M.backend.xp, qp.terms.row
        build_preferred = choose_forms(M, qp)[0]
        self._form = build_preferred()

    def factorize(self, diagonal: Vec, free: Vec) -> Solve | None:
        return self._form.factorize(_masked(self._xp, diagonal, free, self._row))


class InertiaTest:
    """Whether H + diag(d) is positive definite on the null space of a working set."""

    def __init__(self, H: Matrix, A: Matrix, row: Vec) -> None:
        self._xp, self._row, self._rows = H.backend.xp, row, A.shape[0]
        self._form = DenseColumnSchur(H, A) if is_dense(H, A) and not H.is_sparse else SparseAugmented(H, A)

    def passes(self, diagonal: Vec, free: Vec) -> bool:
        form = self._form
        if form.factorize(_masked(self._xp, diagonal, free, self._row)) is None:
            return False
        # The Schur complement has a Cholesky factor only if the whole matrix has the right inertia.
        return isinstance(form, DenseColumnSchur) or form.negative_pivots() == self._rows


def _masked(xp: Namespace, diagonal: Vec, free: Vec, row: Vec) -> Vec:
    return xp.where(free > 0, diagonal - _ROW_SHIFT * row, MASKED * (1 - 2 * row))
