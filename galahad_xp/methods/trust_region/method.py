"""Trust-region steps on a sequence of barrier problems. With v = (x, Ax), and for mu falling to 0,

    minimise g'x + x'Hx/2 - mu * sum(log(v - lower) + log(upper - v))   subject to the equalities,

where the sum is over the finite sides of the inequalities. H may be indefinite, and every iterate is feasible.
The model gives the barrier the primal-dual curvature z / s, and Lanczos minimises it within the radius.

Conn, Gould, Orban and Toint, "A primal-dual trust-region algorithm for non-convex nonlinear programming",
Mathematical Programming 87 (2000).
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator

from ...backends.device_qp import DeviceQP, Start
from ...backends.fusion import Vec
from ...linalg.lanczos import Solution, Subproblem, lanczos
from ...linalg.preconditioners import approximation
from ...linalg.saddle import SaddleSystem
from .. import barrier
from ..interior_point.indicators import guess_from_sizes
from ..interior_point.newton import Iterate
from ..polish import best_face
from ..report import Report, report_on
from . import formulas
from .formulas import Condition

# The first mu is this many times one that rivals the objective. A slow descent from high up finds lower minima.
_FIRST_MU = 10.0
# mu falls slowly on a non-convex problem, until it is down to a share of its first value, and otherwise fast.
_SLOW_REDUCTION = 0.5
_FAST_REDUCTION = 0.1
_FAST_FROM = 1e-5
# Polishing is tried from this share of the first mu,
_POLISH_FROM = 1e-7
# and nothing is left to gain below this one.
_LEAST_MU = 1e-18
# A barrier problem is solved when its squared Newton decrement is this many mu for each barrier term,
_DECREMENT_TOLERANCE = 0.01
# and no product of slack and multiplier is further than this share from mu.
_CENTRALITY_TOLERANCE = 2.0
# A barrier problem gets this many steps, and the method ends once this many problems have used them up.
_MOST_INNER_STEPS = 200
_MOST_UNSOLVED = 4
# A full step that achieves this share of the model's decrease lets the radius grow by this factor.
_GOOD_AGREEMENT = 0.5
_RADIUS_GROWTH = 2.0
# After any other, the radius is at least this share of the step that was tried.
_LEAST_RADIUS_SHARE = 0.25
# Lanczos iterations for a step, and for a quick look for negative curvature while mu is still large.
_MOST_LANCZOS = 200
_QUICK_LANCZOS = 30
# The preconditioner is M plus this, so that it defines a norm.
_PRECONDITIONER_SHIFT = 1e-8
# An eigenvalue above this may be negative by rounding alone.
_NEGATIVE_CURVATURE = -1e-9
# The equalities are restored once they miss by this share of the size of the point,
_DRIFT_TOLERANCE = 1e-12
# by a step that takes no more than this share of any slack.
_RESTORATION_SHARE = 0.5
# Once the point is this large, the problem is likely to be unbounded. At its square, the method ends.
_DIVERGING = 1e12
# Where there is no interior, the bounds are widened by this share; polishing undoes that.
_WIDENING = 1e-7


class TrustRegion:
    def __init__(self, qp: DeviceQP, point: Iterate) -> None:
        self.qp = qp
        backend = qp.backend
        options = qp.options
        kind = options.preconditioner
        if kind == "auto":
            kind = "full" if qp.convex else "diagonal"
        self._system = SaddleSystem(qp, approximation(qp.H, kind, options))
        qp.ledger.counts["modified"] += int(kind == "full" and not qp.convex)

        direct, _ = qp.products(point.u)
        rival_mu, self._barrier_terms = backend.read(*formulas.first_barrier(backend, qp.terms, point, direct))
        self.mu = options.tuning.initial_barrier or _FIRST_MU * rival_mu or 1.0
        self.radius = options.tuning.initial_radius or math.sqrt(self.mu * self._barrier_terms)
        self.point = formulas.centered(backend, qp.terms, point, self.mu)
        self.last_step = point.u

        self._variables = 1 - qp.terms.row
        self._equalities = backend.xp.astype(qp.terms.lower == qp.terms.upper, backend.xp.float64)
        self._has_inequality_rows = bool((qp.host.lower < qp.host.upper)[qp.n :].any())
        self._noise = self._variables * (backend.random(qp.size, options.seed) - 0.5)

    def measure(self) -> bool:
        """Set up the model at the point, and return whether the barrier problem is solved to first order."""
        qp = self.qp
        backend = qp.backend
        u, self._theta, diagonal = formulas.barrier_terms(backend, qp.terms, self.point, self.mu)
        gradient, self._gaps, on_device = formulas.barrier_gradient(
            backend, qp.terms, self.point, self.mu, *qp.products(u)
        )
        self._system.factorize(diagonal + _PRECONDITIONER_SHIFT * self._variables, backend.full(1, 1.0))
        # Twice: the first pass takes out the large part that the equalities' multipliers balance.
        for _ in range(2):
            projected, gradient, change = self._project(gradient)
            self.point = self.point._replace(u=self.point.u - change)
        self._projected = projected
        self._gradient = gradient

        product = backend.xp.sum(projected * gradient, keepdims=True)
        *condition, squared_decrement = backend.read(*on_device, product)
        self.condition = Condition(*condition)
        self._decrement = math.sqrt(max(squared_decrement, 0.0))
        stationary = squared_decrement <= _DECREMENT_TOLERANCE * self.mu * self._barrier_terms
        return stationary and self.condition.off_center <= _CENTRALITY_TOLERANCE

    def _project(self, residual: Vec) -> tuple[Vec, Vec, Vec]:
        """The preconditioned residual, the residual less what the equalities balance, and their multipliers for it."""
        solution = self._system.solve_once_refined(residual)
        change = solution * self._equalities
        _, balanced = self.qp.products(change)
        return solution * self._variables, residual - balanced, change

    def _precondition(self, residual: Vec) -> tuple[Vec, Vec]:
        projected, residual, _ = self._project(residual)
        return projected, residual

    def _multiply(self, vector: Vec) -> Vec:
        """The product with the model's Hessian: H + theta on the variables, plus A' theta A."""
        image, _ = self.qp.products(vector)
        product = self._variables * (image + self._theta * vector)
        if not self._has_inequality_rows:
            return product
        _, from_rows = self.qp.products(self._theta * image * self.qp.terms.row)
        return product + from_rows

    def descend(self) -> bool:
        """Take a trust-region step, and return whether the point moved."""
        if not self._decrement > 0:
            return False
        tuning = self.qp.options.tuning
        found = lanczos(
            self.qp,
            Subproblem(self._multiply, self._precondition, self.radius),
            (self._projected, self._gradient),
            self._decrement,
            accuracy=tuning.cg_relative,
            most=tuning.max_cg or _MOST_LANCZOS,
        )
        return self._take(found)

    def escape(self, most: int) -> bool:
        """Follow negative curvature, if Lanczos finds any from a random vector."""
        if self.qp.convex:
            return False
        self.radius = max(self.radius, math.sqrt(self.mu))
        _, residual = self._precondition(self._noise)  # twice, as for the gradient
        first = self._precondition(residual)
        subproblem = Subproblem(self._multiply, self._precondition, self.radius)
        found = lanczos(self.qp, subproblem, first, 0.0, accuracy=0.0, most=most)
        if not found.least_eigenvalue < _NEGATIVE_CURVATURE:
            return False
        return self._take(found)

    def _take(self, found: Solution) -> bool:
        """Go along a step as far as the barrier function agrees, and fit the radius to that."""
        qp = self.qp
        backend = qp.backend
        step = found.step
        image, _ = qp.products(step)
        slope, curvature, barrier_curvature = backend.read(
            *formulas.along(backend, qp.terms, self._theta, self._gradient, step, image)
        )
        if slope > 0:  # a direction of negative curvature comes with either sign
            step = -step
            image = -image
            slope = -slope
        line, shrinking = barrier.line_of(backend, qp.terms, self.point, step, image)
        longest = barrier.longest_step(backend.read(shrinking)[0])
        length, change = barrier.backtrack(qp, line, longest, slope=slope, curvature=curvature, mu=self.mu)

        predicted = slope + (curvature + barrier_curvature) / 2
        if length == 1 and change <= _GOOD_AGREEMENT * predicted:
            self.radius = max(self.radius, _RADIUS_GROWTH * found.length)
        elif length:
            self.radius = max(length, _LEAST_RADIUS_SHARE) * found.length

        self.point = formulas.move(backend, qp.terms, self.point, step, line, length, self.mu)
        self.last_step = step
        if self.condition.drift > _DRIFT_TOLERANCE * (1 + self.condition.size):
            self._restore()
        return length > 0

    def _restore(self) -> None:
        """Take out the error that has gathered in the equalities."""
        qp = self.qp
        step = self._system.solve_once_refined(self._gaps) * self._variables
        image, _ = qp.products(step)
        line, shrinking = barrier.line_of(qp.backend, qp.terms, self.point, step, image)
        length = _RESTORATION_SHARE / max(qp.backend.read(shrinking)[0], _RESTORATION_SHARE)
        moved = formulas.move(qp.backend, qp.terms, self.point, step, line, length, self.mu)
        self.point = moved._replace(z_l=self.point.z_l, z_u=self.point.z_u)


def trust_region(qp: DeviceQP, start: Start | None) -> Iterator[Report]:
    inner = qp
    point = yield from barrier.find_interior(qp, start)
    if point is None:
        inner = _widened(qp)
        point = yield from barrier.find_interior(inner, None)
    if point is not None:
        with contextlib.suppress(FloatingPointError):
            yield from _follow_path(qp, TrustRegion(inner, point))


def _widened(qp: DeviceQP) -> DeviceQP:
    """The problem with its inequalities a little looser."""
    lower = qp.host.lower
    upper = qp.host.upper
    share = _WIDENING * (lower < upper)
    largest = 1 / _WIDENING  # keeps the width of an infinite bound finite
    below = share * (1 + abs(lower).clip(None, largest))
    above = share * (1 + abs(upper).clip(None, largest))
    return qp.with_data(lower=lower - below, upper=upper + above)


def _follow_path(qp: DeviceQP, method: TrustRegion) -> Iterator[Report]:
    """Reports are on `qp`, though the method may be working on a widened copy."""
    first_mu = method.mu
    polishing_system = None if qp.options.polish is False else SaddleSystem(qp)
    steps = 0  # since the last report
    inner_steps = 0  # with this mu
    unsolved = 0
    while method.mu > _LEAST_MU * first_mu and unsolved < _MOST_UNSOLVED:
        solved = method.measure()
        u, multipliers = formulas.primal_dual(qp.backend, qp.terms, method.point)
        report = report_on(qp, u, multipliers, steps)
        diverging = method.condition.size > _DIVERGING
        yield report._replace(converged=False, ray=method.last_step if diverging else None, needs_diagnosis=diverging)
        if method.condition.size > _DIVERGING**2:
            return
        steps = 1
        inner_steps += 1

        near_end = method.mu <= _POLISH_FROM * first_mu or report.converged
        moved = False
        if not solved:
            moved = method.descend()
        if not moved:
            moved = method.escape(_MOST_LANCZOS if near_end else _QUICK_LANCZOS)
        if moved and inner_steps < _MOST_INNER_STEPS:
            continue

        # This barrier problem is done with. Offer what it gave, and go on to the next.
        if near_end and polishing_system is not None:
            polished = best_face(
                qp, polishing_system, method.point.u, guess_from_sizes(qp.backend, qp.terms, method.point)
            )
            if polished is not None:
                yield polished
        if report.converged:
            yield report._replace(steps=0)
        moved = method.descend() if solved else False
        if not moved:
            method.point = formulas.centered(qp.backend, method.qp.terms, method.point, method.mu)
        slowly = not qp.convex and method.mu > _FAST_FROM * first_mu
        method.mu *= _SLOW_REDUCTION if slowly else _FAST_REDUCTION
        if inner_steps >= _MOST_INNER_STEPS:
            unsolved += 1
        inner_steps = 0
