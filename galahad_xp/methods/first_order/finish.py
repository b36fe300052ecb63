"""Minimise on the face that the iteration has settled on, by a Krylov method, which is far faster on one face.

The optimality conditions there are one symmetric system. MINRES takes it whole, since conjugate gradients on the null
space of the rows would need a factor, or an inner iteration, for each projection.
"""

from __future__ import annotations

from collections.abc import Generator

from ...backends.device_qp import DeviceQP, Terms
from ...backends.fusion import Vec, fused
from ...linalg.minres import Minres
from ...model.types import Namespace
from ..report import Tick
from .halpern import Setting
from .point import Point, point_at

# The residual is looked at after this many steps, or this share of those so far.
_CHECK_INTERVAL, _CHECK_SHARE = 20, 0.1
# Products in float32 give no more than this reduction in one run.
_GREATEST_REDUCTION = 1e-5
# A face that is not known to be right is given up once the later half of the steps leaves this share of the residual.
_STAGNANT = 0.9


@fused
def _system(xp: Namespace, terms: Terms, side: Vec, steps: Vec, direct: Vec, adjoint: Vec) -> tuple[Vec, Vec]:
    """The preconditioner, and the right-hand side."""
    row = terms.row > 0
    is_unknown = (row & (side != 0)) | (~row & (side == 0))
    rhs = xp.where(row, xp.where(side < 0, terms.lower, terms.upper) - direct, -(direct + terms.g + adjoint))
    return xp.where(is_unknown, steps, 0.0), xp.where(is_unknown, rhs, 0.0)


def _minres_on_face(qp: DeviceQP, setting: Setting, point: Point) -> Minres:
    xp, n, (products, split, metric, sigma) = qp.backend.xp, qp.n, setting
    stiffness = sigma * metric.H_norm
    steps = sigma * metric.steps[:n]
    steps = steps / (1 + steps * split.curvature + stiffness * split.coupled)
    if qp.m:
        steps = xp.concat([steps, metric.steps[n:] * ((1 + stiffness) / (sigma * metric.A_norm))])

    def multiply(u: Vec) -> Vec:
        if not qp.m:
            return products.H(u)
        return xp.concat([products.H(u[:n]) + products.transposed(u[n:]), products.A(u[:n])])

    system = _system(qp.backend, qp.terms, point.side, steps, point.sums.direct, point.sums.adjoint)
    return Minres(qp.backend, multiply, *system)


def finished(
    qp: DeviceQP, setting: Setting, point: Point, reduction: float, most_steps: float, *, patient: bool
) -> Generator[Tick, None, tuple[Point, int]]:
    """The point with its residual on its own face so much reduced, as far as can be, and the steps that took."""
    minres = _minres_on_face(qp, setting, point)
    residuals = [*qp.backend.read(minres.residual)]
    target, done = max(reduction, _GREATEST_REDUCTION) * residuals[0], 0
    while done < most_steps and residuals[-1] > target:
        steps = qp.ledger.within_the_limit(max(_CHECK_INTERVAL, int(_CHECK_SHARE * done)))
        for _ in range(steps):
            qp.ledger.count_cg()
            minres.step()
        done += steps
        residuals += qp.backend.read(minres.residual)
        yield Tick(steps)
        if not patient and residuals[-1] > _STAGNANT * residuals[(len(residuals) - 1) // 2]:
            break
    return point_at(qp, point.u + minres.solution), done
