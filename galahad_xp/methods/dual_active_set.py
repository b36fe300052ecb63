"""The dual active-set method, for a small problem with a positive definite H.

    minimise g'x + x'Hx/2   subject to   lower <= (x, Ax) <= upper

From the unconstrained minimiser it meets the most violated term, again and again, and keeps every multiplier's sign
right. The whole iteration is one kernel, which `backends/twins/dual_active_set.py` states in plain form.

Goldfarb and Idnani, "A numerically stable dual method for solving strictly convex quadratic programs",
Mathematical Programming 27, 1983.
"""

from __future__ import annotations

from ..backends.device_qp import DeviceQP, Start, Terms
from ..backends.fusion import Vec
from ..backends.stacks import StackedQP
from ..backends.twins.dual_active_set import MOST_TERMS, NOT_DEFINITE, DenseAnswers, DenseBatch
from ..model.types import Array
from .report import Report, Reports, Tick

# Past this many variables, the kernel's cubic cost loses to a factorisation that uses BLAS or sparsity.
MOST_VARIABLES = 256
# The kernel loses digits in proportion to the condition of H. Each run on the residuals wins most of them back.
MOST_REFINEMENTS = 2


def fits(n: int, m: int) -> bool:
    return n <= MOST_VARIABLES and n + m <= MOST_TERMS


def dual_active_set(qp: DeviceQP, _start: Start | None) -> Reports:
    """It always starts cold, and reports when the kernel ends. If it is resumed, it refines that answer."""
    matrices = qp.matrices
    gram = matrices.gram if matrices.reused else None
    if matrices.reused and gram is None:
        return
    H, A = qp.H.dense[None, ...], qp.A.dense[None, ...]
    terms = qp.terms
    last = None
    for _ in range(1 + MOST_REFINEMENTS):
        limit = qp.ledger.iterations_left()
        batch = DenseBatch(H, A, gram, terms.g[None, : qp.n], terms.lower[None, :], terms.upper[None, :], limit)
        with qp.ledger.timing("solve"):
            found = qp.backend.dense_active_set(batch)
            steps = qp.backend.download(found.steps).item()
        if steps == NOT_DEFINITE:
            return
        x, multipliers = found.x[0, :], found.multipliers[0, :]
        if last is not None:
            x, multipliers = _corrected(qp, last.x, last.multipliers, x, multipliers)
        last = Report(x, multipliers, converged=True, definite=True, steps=steps)
        yield last
        if steps == limit:
            yield Tick(1)  # the step that the limit forbade
        terms = _correction(qp, x, multipliers)


def dual_active_set_batch(qp: StackedQP, gram: Array | None, last: DenseAnswers | None = None) -> DenseAnswers:
    """`gram` is that of the matrices, if the members share them. `last` are answers to refine."""
    terms = qp.terms if last is None else _correction(qp, last.x, last.multipliers)
    g = qp.backend.xp.asarray(terms.g[:, : qp.n], copy=True)
    batch = DenseBatch(qp.H.array, qp.A.array, gram, g, terms.lower, terms.upper, qp.options.max_iter)
    found = qp.backend.dense_active_set(batch)
    if last is None:
        return found
    return DenseAnswers(*_corrected(qp, last.x, last.multipliers, found.x, found.multipliers), found.steps)


def _correction(qp: DeviceQP | StackedQP, x: Array, multipliers: Vec) -> Terms:
    """The problem for the errors that rounding has left in an answer. Its active terms are held as they are."""
    xp, terms = qp.backend.xp, qp.terms
    sums = qp.sums(xp.concat([x, -multipliers[..., qp.n :]], axis=-1))
    residual = (1 - terms.row) * (sums.direct + terms.g + sums.adjoint - multipliers)
    values = xp.concat([x, sums.direct[..., qp.n :]], axis=-1)
    lower = xp.where(multipliers < 0, terms.upper, terms.lower)
    upper = xp.where(multipliers > 0, terms.lower, terms.upper)
    return Terms(terms.row, residual, lower - values, upper - values)


def _corrected(qp: DeviceQP | StackedQP, x: Array, multipliers: Vec, dx: Array, change: Vec) -> tuple[Array, Vec]:
    xp, terms, n = qp.backend.xp, qp.terms, qp.n
    new = multipliers + change
    new = xp.where((new * multipliers < 0) & (terms.lower < terms.upper), 0.0, new)
    z = new[..., :n]
    return xp.where(z > 0, terms.lower[..., :n], xp.where(z < 0, terms.upper[..., :n], x + dx)), new
