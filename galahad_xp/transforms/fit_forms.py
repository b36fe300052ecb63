"""The quadratic programs that a least-squares problem can be solved as.

Forming R'R squares the condition number, so that is done only where it is shown to be small. Otherwise the residuals
become variables, after QR has cut a tall dense R down to a square. See Björck, "Numerical methods for least squares
problems" (1996).
"""

from __future__ import annotations

from typing import Any, NamedTuple, cast

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, cg

from ..backends import select_backend
from ..backends.base import Backend
from ..backends.device_qp import Start
from ..backends.matrix import Matrix
from ..model.arrays import HostMatrix, Origin, as_matrix, is_scipy_sparse
from ..model.fit import Fit
from ..model.operator import Operator
from ..model.problem import QP
from ..model.resident import Resident, on_host
from ..model.types import Array, Vector

# R'R is used if its condition number, with a unit diagonal, is proved to be below this. It then loses five digits.
_MOST_CONDITION = 1e5
# From this many entries, products with R may cost far less than a factor. They are used if this many steps of CG
# give this accuracy, which shows a condition of about 1000 at most.
_LARGE_AND_SPARSE, _MOST_CG_STEPS, _RECOVERED = 100_000, 200, 1e-5


class NormalForm(NamedTuple):
    """H = R'R + diag(ridge), formed or as an operator."""

    fit: Fit
    qp: QP

    def member(self, k: int) -> QP:
        s = self.fit.s[k]
        return self.qp._replace(g=self.fit.g - self.fit.R.T @ s, f=float(s @ s) / 2)

    def start(self, _k: int, start: Start) -> Start:
        return start


class ResidualForm(NamedTuple):
    """Variables (x, r), and after the user's rows, Tx - r = c. Each member has its `targets` c, and a constant."""

    qp: QP
    T: HostMatrix
    targets: Vector
    constants: Vector

    def member(self, k: int) -> QP:
        c = self.targets[k]
        lower, upper = (np.r_[bound[: -c.size], c] for bound in (self.qp.lower, self.qp.upper))
        return self.qp._replace(lower=lower, upper=upper, f=float(self.constants[k]))

    def start(self, k: int, start: Start) -> Start:
        n, r = start.x.size, self.T @ start.x - self.targets[k]
        multipliers, sides = (
            None if stacked is None else np.r_[stacked[:n], 0 * r, stacked[n:], on_rows]
            for stacked, on_rows in ((start.multipliers, -r), (start.sides, -np.ones(r.size)))
        )
        return Start(np.r_[start.x, r], multipliers, sides)


def form_of(fit: Fit, constraints: QP, backend: Backend, *, by_products: bool) -> NormalForm | ResidualForm:
    rows, n = fit.R.shape
    if by_products:
        return NormalForm(fit, constraints._replace(H=cast("HostMatrix", Operator(_Gram(fit), Origin(), is_gram=True))))
    if is_scipy_sparse(fit.R) or rows < n:
        return _with_residuals(fit, constraints, fit.R, fit.s, np.zeros(len(fit.s)), backend)
    R = backend.dense(fit.R)
    gram = R.T @ R
    gram = (gram + gram.T) / 2 + backend.identity(n) * backend.upload(fit.ridge)
    if _is_well_conditioned(gram, backend):
        return NormalForm(fit, constraints._replace(H=_kept(gram, backend)))
    T, targets = _reduced(R, backend.upload(fit.s), backend)
    constants = np.maximum((fit.s**2).sum(axis=1) - (targets**2).sum(axis=1), 0.0) / 2
    return _with_residuals(fit, constraints, _kept(T, backend), targets, constants, backend)


class _Gram:
    """R'R + diag(ridge), on the host."""

    def __init__(self, fit: Fit) -> None:
        self._ridge, self.shape = fit.ridge, (fit.g.size,) * 2
        self._times, self._transposed_times = fit.R.__matmul__, fit.R.T.__matmul__
        if not fit.is_operator:
            R = Matrix(fit.R, select_backend("cpu", Origin()))
            products: Any = [R.backend.repeated_product(part, rough=False) for part in (R, R.T)]
            self._times, self._transposed_times = products
            self.diagonal = lambda: _gram_diagonal(fit)

    def matvec(self, x: Vector) -> Vector:
        return self._transposed_times(self._times(x)) + self._ridge * x


def _gram_diagonal(fit: Fit) -> Vector:
    R = cast("sp.csr_array", fit.R)
    return np.bincount(R.indices, R.data**2, R.shape[1]) + fit.ridge


def suits_products(fit: Fit) -> bool:
    """Whether R is large and sparse, and R'R is shown to be well conditioned.

    CG must recover a random vector from its image, which it cannot do if any direction is nearly lost on the way.
    """
    if not is_scipy_sparse(fit.R) or fit.R.nnz < _LARGE_AND_SPARSE:
        return False
    gram, diagonal = _Gram(fit), _gram_diagonal(fit)
    if not diagonal.all():
        return False
    scale, hidden = 1 / np.sqrt(diagonal), np.random.default_rng(0).normal(size=diagonal.size)
    scaled = LinearOperator(gram.shape, lambda x: scale * gram.matvec(scale * x), dtype=float)
    found, _ = cg(scaled, scaled @ hidden, rtol=_RECOVERED / 100, maxiter=_MOST_CG_STEPS)
    return bool(np.abs(found - hidden).max() <= _RECOVERED)


def _kept(matrix: Array, backend: Backend) -> HostMatrix:
    """As a problem holds it: on its GPU, if it is on one."""
    return np.ascontiguousarray(backend.download(matrix)) if backend.gpu is None else Resident(matrix)


def _is_well_conditioned(gram: Array, backend: Backend) -> bool:
    """The largest row sum bounds the largest eigenvalue, and Cholesky of the shifted matrix the least."""
    xp = backend.xp
    diagonal = xp.linalg.diagonal(gram)
    scale = 1 / xp.sqrt(diagonal)
    largest = xp.max(scale * (xp.abs(gram) @ scale))
    return bool(xp.isfinite(largest)) and backend.cholesky(gram, -largest / _MOST_CONDITION * diagonal) is not None


def _reduced(R: Array, s: Array, backend: Backend) -> tuple[Array, Vector]:
    """T and Q's for each row of s, where R = QT."""
    if backend.device == "cpu":
        targets, T = scipy.linalg.qr_multiply(R, s, mode="right")
        return T, targets
    Q, T = cast("Any", backend.xp.linalg).qr(R)
    return T, backend.download(s @ Q)


def _with_residuals(
    fit: Fit, constraints: QP, T: HostMatrix, targets: Vector, constants: Vector, backend: Backend
) -> ResidualForm:
    (rows, n), m, A = T.shape, constraints.m, constraints.A
    if is_scipy_sparse(T) or (m and is_scipy_sparse(A)):
        blocks = [[sp.csr_array(on_host(A)), None], [sp.csr_array(on_host(T)), -sp.eye_array(rows, format="csr")]]
        joined = as_matrix("R", sp.block_array(blocks, format="csr"))
    else:
        xp = backend.xp
        top = xp.concat([backend.dense(A), backend.full((m, rows), 0.0)], axis=1)
        joined = _kept(xp.concat([top, xp.concat([backend.dense(T), -backend.identity(rows)], axis=1)]), backend)
    free, zeros = np.full(rows, np.inf), np.zeros(rows)
    lower, upper = (
        np.r_[bound[:n], endless, bound[n:], zeros]
        for bound, endless in ((constraints.lower, -free), (constraints.upper, free))
    )
    H = as_matrix("ridge", sp.diags_array(np.r_[fit.ridge, np.ones(rows)], format="csr"))
    return ResidualForm(QP(H, np.r_[fit.g, zeros], joined, lower, upper), T, targets, constants)
