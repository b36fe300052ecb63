"""Gradient projection on the dual, for a positive definite H. With B = [I; A] and stacked multipliers m,

    minimise (B'm - g)' H^-1 (B'm - g) / 2 - lower' max(m, 0) - upper' min(m, 0),

and then x = H^-1 (B'm - g). An iteration searches along the projected gradient, and then minimises on the face
that it has reached, where the multipliers that are 0 stay so.

Gould and Robinson, "A dual gradient-projection method for large-scale strictly convex quadratic problems",
Computational Optimization and Applications 67 (2017).
"""

from __future__ import annotations

import math
from collections.abc import Iterator

from ...backends.device_qp import DeviceQP, Start, Terms
from ...backends.fusion import Vec, fused, indicator
from ...backends.matrix import Matrix
from ...linalg.iterative import IterativeSchur
from ...linalg.saddle import SaddleSystem
from ...model.types import Namespace
from ..face import measured_face, step_on_face
from ..report import Report, report_on
from . import uses_cg
from .arc import Dual, DualFunction

# On a face, CG may leave this share of the residual.
_CG_INEXACTNESS = 0.3
# A face may hold dependent rows, so it is regularised: by this much at first, and less as the error falls.
_REGULARIZATION = 1e-6
_CG_REGULARIZATION = 1.0
_LEAST_REGULARIZATION = 1e-12
# While the step on a face keeps stopping multipliers, the smaller face is solved in turn, this many times.
_MOST_FACES = 20
# The method has stalled when this many iterations have not raised the dual objective by this share.
_PATIENCE = 10
_LEAST_RISE = 1e-14
# It also ends after this many that have not halved the error, however the objective creeps.
_MOST_WITHOUT_HALVING = 300


@fused
def _steepest_descent(xp: Namespace, terms: Terms, point: Dual, scale: Vec) -> Vec:
    """The scaled rates of the multipliers. One that is 0 moves only if its term is violated."""
    to_lower = terms.lower - point.values
    to_upper = terms.upper - point.values
    from_zero = xp.maximum(to_lower, 0.0) + xp.minimum(to_upper, 0.0)
    return scale * xp.where(point.multipliers > 0, to_lower, xp.where(point.multipliers < 0, to_upper, from_zero))


@fused
def _face(xp: Namespace, terms: Terms, point: Dual) -> tuple[Vec, Vec]:
    """The point as (x, minus the row multipliers), and the side that each term is held at."""
    u = xp.where(terms.row > 0, -point.multipliers, point.values)
    at_lower = indicator(xp, point.multipliers > 0, point.values)
    at_upper = indicator(xp, point.multipliers < 0, point.values)
    return u, xp.where(terms.lower < terms.upper, at_upper - at_lower, -1.0)


@fused
def _best_bound_multipliers(xp: Namespace, terms: Terms, point: Dual, curvature: Vec) -> Vec:
    """With a diagonal H, the dual is separable in the bounds' multipliers."""
    unbounded_x = point.values - point.multipliers / curvature
    x = xp.minimum(xp.maximum(unbounded_x, terms.lower), terms.upper)
    return xp.where(terms.row > 0, point.multipliers, curvature * (x - unbounded_x))


class _Progress:
    """Watches the dual objective and the error for a stall."""

    def __init__(self) -> None:
        self.stalled = False
        self._best_value = -math.inf
        self._least_error = math.inf
        self._error_to_halve = math.inf
        self._without_progress = 0
        self._without_halving = 0

    def record(self, value: float, error: float) -> None:
        if value > self._best_value + _LEAST_RISE * abs(value) or error < self._least_error / 2:
            self._without_progress = 0
        else:
            self._without_progress += 1
        if error < self._error_to_halve / 2:
            self._error_to_halve = error
            self._without_halving = 0
        else:
            self._without_halving += 1
        self._best_value = max(self._best_value, value)
        self._least_error = min(self._least_error, error)
        self.stalled = self._without_progress >= _PATIENCE or self._without_halving >= _MOST_WITHOUT_HALVING


def _diagonal_scaling(qp: DeviceQP) -> Vec:
    """One over the diagonal of the dual's Hessian, B H^-1 B', with H replaced by its own diagonal."""
    squares = Matrix(qp.A.host * qp.A.host, qp.backend)
    on_rows = 1 / (squares @ (1 / qp.H.diagonal))
    return qp.backend.xp.concat([qp.H.diagonal, on_rows])


def _first_multipliers(qp: DeviceQP, start: Start | None) -> Vec:
    """Those of the start, but for any whose sign belongs to an infinite bound."""
    if start is None or start.multipliers is None:
        return qp.backend.full(qp.size, 0.0)
    xp = qp.backend.xp
    multipliers = qp.backend.upload(start.multipliers)
    bound = xp.where(multipliers > 0, qp.terms.lower, qp.terms.upper)
    return xp.where(xp.isfinite(bound), multipliers, 0.0)


def dual_projection(qp: DeviceQP, start: Start | None) -> Iterator[Report]:
    backend = qp.backend
    terms = qp.terms
    dual = DualFunction(qp)
    if uses_cg(qp):
        inexactness = _CG_INEXACTNESS
        most_regularization = _CG_REGULARIZATION
        tuning = qp.options.tuning
        stops = tuning.face_reduction or _CG_INEXACTNESS**2, tuning.face_residual, tuning.max_cg
        system = SaddleSystem(qp, forms=[lambda: IterativeSchur(qp.H, qp.A, qp.ledger, *stops)])
    else:
        inexactness = 0.0
        most_regularization = _REGULARIZATION
        system = SaddleSystem(qp)
    scale = _diagonal_scaling(qp)
    tolerance = max(qp.options.tol_rel, qp.options.tol_abs)

    point = dual.at(_first_multipliers(qp, start))
    progress = _Progress()
    steps = 0  # since the last report
    while not progress.stalled:
        u, _ = _face(backend, terms, point)
        report = report_on(qp, u, point.multipliers, steps)
        yield report
        steps = 1
        error = report.error  # in multiples of the tolerance
        progress.record(dual.value(point), error)
        regularization = max(_LEAST_REGULARIZATION, min(1.0, error * tolerance) * most_regularization)

        point, _bent, farkas = dual.search(point, _steepest_descent(backend, terms, point, scale))
        for _face_count in range(_MOST_FACES):
            if farkas is not None:
                break
            u, side = _face(backend, terms, point)
            face = measured_face(qp, step_on_face(qp, system, u, side, regularization, inexactness))
            if face.report.converged:
                yield face.report._replace(steps=1)
            point, bent, farkas = dual.search(point, face.multipliers - point.multipliers)
            if qp.H.is_diagonal:  # and so `scale` holds H on the variables
                point = dual.at(_best_bound_multipliers(backend, terms, point, scale))
            if not bent:
                break

        if farkas is None and dual.is_diverging(point):
            farkas = point.multipliers
        if farkas is not None:
            yield report._replace(converged=False, farkas=farkas, needs_diagnosis=True, steps=0)
