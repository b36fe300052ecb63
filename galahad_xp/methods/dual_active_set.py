"""The dual active-set method, for a small convex problem.

    minimise g'x + x'Hx/2   subject to   lower <= (x, Ax) <= upper

From the unconstrained minimiser it meets the most violated term, again and again, and keeps every multiplier's sign
right. An H that is only semidefinite takes proximal steps.
The whole iteration is one kernel, which `backends/twins/dual_active_set.py` states in plain form.

Goldfarb and Idnani, "A numerically stable dual method for solving strictly convex quadratic programs",
Mathematical Programming 27, 1983.
"""

from __future__ import annotations

from ..backends.device_qp import DeviceQP, Start
from ..backends.stacks import StackedQP
from ..backends.twins.dual_active_set import MOST_TERMS, NOT_DEFINITE, SHIFT, DenseAnswers, DenseBatch
from ..model.types import Array
from .report import Report, Reports, Tick

# On any device, and in a batch. Past this many, the kernel's cubic cost loses to a factorisation that uses BLAS.
MOST_VARIABLES = 256
# On the host. Past these, a kernel that cannot be stopped would run for too long, or its history would fill the memory.
MOST_HOST_VARIABLES, MOST_HOST_ENTRIES = 1000, 2_000_000


def fits(n: int, m: int) -> bool:
    return n <= MOST_VARIABLES and n + m <= MOST_TERMS


def fits_the_host(n: int, m: int) -> bool:
    return n <= MOST_HOST_VARIABLES and n * (n + m) <= MOST_HOST_ENTRIES


def dual_active_set(qp: DeviceQP, start: Start | None) -> Reports:
    """It starts from the start's sides, and reports when the kernel ends."""
    matrices, limit = qp.matrices, qp.ledger.iterations_left()
    gram = matrices.gram if matrices.reused else None
    if gram is not None or not matrices.reused:
        x, multipliers, steps = _run(qp, start, gram, limit, 0.0)
        yield from reports_on(x, multipliers, int(steps), limit)
    if qp.convex:
        found = _run(qp, start, None, None, SHIFT)
        if found.steps != NOT_DEFINITE:
            yield Report(found.x, found.multipliers, converged=True, steps=int(found.steps))


def _run(qp: DeviceQP, start: Start | None, gram: Array | None, limit: int | None, shift: float) -> DenseAnswers:
    _, g, lower, upper = qp.terms
    sides = None if start is None or start.sides is None else qp.backend.upload(start.sides)
    batch = DenseBatch(*qp.matrices.kernel_operands, gram, g, lower, upper, limit, sides, shift=shift)
    with qp.ledger.timing("solve"):
        return qp.backend.dense_active_set(batch)


def reports_on(x: Array, multipliers: Array, steps: int, limit: int | None) -> Reports:
    if steps == NOT_DEFINITE:
        return
    yield Report(x, multipliers, converged=True, definite=True, steps=steps)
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
