"""Alternate a search along the projected gradient with minimisation on the face that it reaches."""

from __future__ import annotations

import math
from collections.abc import Iterator

from ...backends.device_qp import DeviceQP, Start, Terms
from ...backends.fusion import Vec, fused, indicator
from ...backends.matrix import Matrix
from ...linalg.iterative import IterativeSchur
from ...linalg.saddle import SaddleSystem
from ...model.types import Namespace
from ..face import report_on, solve_face
from ..report import Report
from .arc import Dual, DualFunction

# With a diagonal H and this many terms, faces are solved by CG, and only this accurately.
_FACTOR_FREE, _INEXACTNESS = 50_000, 0.3
# A face may hold dependent rows, so it is made this soft; less as the end comes near.
_SOFTEST, _SOFTEST_FOR_CG, _HARDEST = 1e-6, 1.0, 1e-12
# While the step on a face keeps stopping multipliers, the smaller face is solved in turn, this many times.
_MOST_FACES = 20
# The method has stalled when this many iterations have not raised the dual objective.
_PATIENCE, _PROGRESS = 10, 1e-14
# It also ends after this many that have not halved the error, however the objective creeps.
_CRAWL = 300


@fused
def _steepest(xp: Namespace, terms: Terms, point: Dual, scale: Vec) -> Vec:
    below, above = terms.lower - point.values, terms.upper - point.values
    idle = xp.maximum(below, 0.0) + xp.minimum(above, 0.0)
    return scale * xp.where(point.multipliers > 0, below, xp.where(point.multipliers < 0, above, idle))


@fused
def _face(xp: Namespace, terms: Terms, point: Dual) -> tuple[Vec, Vec]:
    """The point as (x, minus the row multipliers), and the side that each term leans on."""
    side = indicator(xp, point.multipliers < 0, point.values) - indicator(xp, point.multipliers > 0, point.values)
    return xp.where(terms.row > 0, -point.multipliers, point.values), xp.where(terms.lower < terms.upper, side, -1.0)


@fused
def _best_bound_multipliers(xp: Namespace, terms: Terms, point: Dual, curvature: Vec) -> Vec:
    """With a diagonal H, the dual is separable in the bounds' multipliers."""
    free = point.values - point.multipliers / curvature
    x = xp.minimum(xp.maximum(free, terms.lower), terms.upper)
    return xp.where(terms.row > 0, point.multipliers, curvature * (x - free))


def dual_projection(qp: DeviceQP, start: Start | None) -> Iterator[Report]:
    backend, terms, xp, dual = qp.backend, qp.terms, qp.backend.xp, DualFunction(qp)
    huge = qp.options.linear_solver == "auto" and qp.H.is_diagonal and qp.size > _FACTOR_FREE
    inexactness = _INEXACTNESS * (huge or qp.options.linear_solver == "iterative")
    system = SaddleSystem(
        qp, forms=[lambda: IterativeSchur(qp.H, qp.A, qp.ledger, inexactness**2)] if inexactness else None
    )
    scale = xp.concat([qp.H.diagonal, 1 / (Matrix(qp.A.host * qp.A.host, backend) @ (1 / qp.H.diagonal))])
    multipliers = (
        backend.full(qp.size, 0.0) if start is None or start.multipliers is None else backend.upload(start.multipliers)
    )
    point = dual.at(xp.where(xp.isfinite(xp.where(multipliers > 0, terms.lower, terms.upper)), multipliers, 0.0))
    best, least_error, idle, steps = -math.inf, math.inf, 0, 0
    mark, crawling = math.inf, 0
    while idle < _PATIENCE and crawling < _CRAWL:
        report = report_on(qp, _face(backend, terms, point)[0], point.multipliers, steps)
        yield report
        value, error = dual.value(point), report.estimate.error
        idle = 0 if value > best + _PROGRESS * abs(value) or error < least_error / 2 else idle + 1
        mark, crawling = (error, 0) if error < mark / 2 else (mark, crawling + 1)
        best, least_error, steps = max(best, value), min(least_error, error), 1
        distance = min(1.0, error * max(qp.options.tol_rel, qp.options.tol_abs))
        softness = max(_HARDEST, distance * (_SOFTEST_FOR_CG if inexactness else _SOFTEST))
        point, _, farkas = dual.search(point, _steepest(backend, terms, point, scale))
        for _ in range(_MOST_FACES * (farkas is None)):
            face = solve_face(qp, system, *_face(backend, terms, point), softness, inexactness)
            if face.report.claims:
                yield face.report._replace(steps=1)
            point, bent, farkas = dual.search(point, face.multipliers - point.multipliers)
            if qp.H.is_diagonal:
                point = dual.at(_best_bound_multipliers(backend, terms, point, scale))
            if not bent or farkas is not None:
                break
        if farkas is not None or dual.is_diverging(point):
            yield report._replace(
                multipliers=point.multipliers if farkas is None else farkas, claims=False, doubts=True, steps=0
            )
