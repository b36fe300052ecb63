"""The dual active-set method, for a small problem with a positive definite H.

    minimise g'x + x'Hx/2   subject to   lower <= (x, Ax) <= upper

From the unconstrained minimiser it meets the most violated term, again and again, and keeps every multiplier's sign
right. The whole iteration is one kernel, which `backends/twins/dual_active_set.py` states in plain form.

Goldfarb and Idnani, "A numerically stable dual method for solving strictly convex quadratic programs",
Mathematical Programming 27, 1983.
"""

from __future__ import annotations

from ..backends.device_qp import DeviceQP, Start
from ..backends.stacks import StackedQP
from ..backends.twins.dual_active_set import MOST_TERMS, NOT_DEFINITE, DenseAnswers, DenseBatch
from ..model.types import Array
from .report import Report, Reports, Tick

# Past this many variables, the kernel's cubic cost loses to a factorisation that uses BLAS or sparsity.
MOST_VARIABLES = 256


def fits(n: int, m: int) -> bool:
    return n <= MOST_VARIABLES and n + m <= MOST_TERMS


def dual_active_set(qp: DeviceQP, _start: Start | None) -> Reports:
    """It always starts cold, and reports once: when the kernel ends."""
    matrices, terms, limit = qp.matrices, qp.terms, qp.ledger.iterations_left()
    gram = matrices.gram if matrices.reused else None
    if matrices.reused and gram is None:
        return
    batch = DenseBatch(*matrices.kernel_operands, gram, terms.g, terms.lower, terms.upper, limit)
    with qp.ledger.timing("solve"):
        found = qp.backend.dense_active_set(batch)
    yield from reports_on(found, limit)


def reports_on(found: DenseAnswers, limit: int | None) -> Reports:
    steps = int(found.steps)
    if steps == NOT_DEFINITE:
        return
    yield Report(found.x, found.multipliers, converged=True, definite=True, steps=steps)
    if steps == limit:
        yield Tick(1)  # the step that the limit forbade


def dual_active_set_batch(
    qp: StackedQP, gram: Array | None, sides: Array | None, *, follows: bool, shift: float = 0.0
) -> DenseAnswers:
    """The arguments are those of a `DenseBatch`."""
    _, g, lower, upper = qp.terms
    g = qp.backend.xp.asarray(g[:, : qp.n], copy=True)
    batch = DenseBatch(qp.H.array, qp.A.array, gram, g, lower, upper, qp.options.max_iter, sides, follows, shift)
    return qp.backend.dense_active_set(batch)
