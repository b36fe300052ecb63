"""Minimise a sequence of barrier functions, keeping the equalities, by trust-region steps."""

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
from ..face import report_on
from ..interior_point.newton import Iterate
from ..interior_point.polish import polish
from ..report import Report
from . import formulas
from .formulas import Condition

# The first mu is this many times the objective's pull. A slow descent from high up finds lower minima.
_FIRST_MU = 10.0
# mu falls by the first factor, and by the second once it is down to this share of its first value.
_SHRINK, _SHRINK_LATE, _LATE = 0.5, 0.1, 1e-5
# A barrier problem is solved when its squared Newton decrement is this many mu for each barrier term,
# and no product of slack and multiplier is further than this share from mu.
_DECREMENT, _OFF_CENTER = 0.01, 2.0
_TO_BOUNDARY = 0.99
# A step that achieves this share of the model's fall lets the radius grow by this factor.
_GOOD, _GROWTH = 0.5, 2.0
_MOST_LANCZOS, _PROBES = 200, 30
# The preconditioner is M plus this, so that it defines a norm.
_SHIFT = 1e-8
_NEGATIVE = -1e-9
_DRIFT = 1e-12
_DIVERGING = 1e12
# Polishing is tried from this share of the first mu, and nothing is left to gain below the second.
_POLISH_FROM, _LEAST_MU = 1e-7, 1e-18
# A barrier problem gets this many steps, and the method ends once this many have used them up.
_MOST_INNER, _MOST_UNSOLVED = 200, 4
# Where there is no interior, the bounds are widened by this share; polishing undoes that.
_WIDENING = 1e-7


class TrustRegion:
    def __init__(self, qp: DeviceQP, point: Iterate) -> None:
        self.qp, backend, options = qp, qp.backend, qp.options
        kind = options.preconditioner.replace("auto", "full" if qp.convex else "diagonal")
        self._system = SaddleSystem(qp, approximation(qp.H, kind, options.bandwidth))
        qp.ledger.counts["modified"] += kind == "full" and not qp.convex
        pull, self._count = backend.read(*formulas.first_barrier(backend, qp.terms, point, qp.products(point.u)[0]))
        self.mu = options.tuning.initial_barrier or _FIRST_MU * pull or 1.0
        self.radius = options.tuning.initial_radius or math.sqrt(self.mu * self._count)
        self.point = formulas.centered(backend, qp.terms, point, self.mu)
        self._variables = 1 - qp.terms.row
        self._equalities = backend.xp.astype(qp.terms.lower == qp.terms.upper, backend.xp.float64)
        self._has_inequality_rows = bool((qp.host.lower < qp.host.upper)[qp.n :].any())
        self._noise = self._variables * (backend.random(qp.size, options.seed) - 0.5)
        self.last_step = point.u

    def measure(self) -> bool:
        """Set up the model at the point, and return whether the barrier problem is solved to first order."""
        qp, backend = self.qp, self.qp.backend
        u, self._theta, diagonal = formulas.barrier_terms(backend, qp.terms, self.point, self.mu)
        gradient, self._gaps, on_device = formulas.barrier_gradient(
            backend, qp.terms, self.point, self.mu, *qp.products(u)
        )
        self._system.factorize(diagonal + _SHIFT * self._variables, backend.full(1, 1.0))
        # Twice: the first pass takes out the large part that the equalities' multipliers balance.
        for _ in range(2):
            projected, gradient, change = self._project(gradient)
            self.point = self.point._replace(u=self.point.u - change)
        self._first = projected, gradient
        *condition, product = backend.read(*on_device, backend.xp.sum(projected * gradient, keepdims=True))
        self.condition, self._norm = Condition(*condition), math.sqrt(max(product, 0.0))
        return product <= _DECREMENT * self.mu * self._count and self.condition.off_center <= _OFF_CENTER

    def _project(self, residual: Vec) -> tuple[Vec, Vec, Vec]:
        solution = self._system.solve_once_refined(residual)
        change = solution * self._equalities
        return solution * self._variables, residual - self.qp.products(change)[1], change

    def _multiply(self, vector: Vec) -> Vec:
        image = self.qp.products(vector)[0]
        product = self._variables * (image + self._theta * vector)
        return (
            product + self.qp.products(self._theta * image * self.qp.terms.row)[1]
            if self._has_inequality_rows
            else product
        )

    def _subproblem(self) -> Subproblem:
        return Subproblem(self._multiply, lambda residual: self._project(residual)[:2], self.radius)

    def descend(self) -> bool:
        tuning = self.qp.options.tuning
        most = tuning.max_cg or _MOST_LANCZOS
        return self._norm > 0 and self._take(
            lanczos(self.qp, self._subproblem(), self._first, self._norm, accuracy=tuning.cg_relative, most=most)
        )

    def escape(self, most: int) -> bool:
        """Follow negative curvature, if Lanczos finds any from a random vector."""
        if self.qp.convex:
            return False
        self.radius = max(self.radius, math.sqrt(self.mu))
        first = self._project(self._project(self._noise)[1])[:2]
        found = lanczos(self.qp, self._subproblem(), first, 0.0, accuracy=0.0, most=most)
        return found.least_eigenvalue < _NEGATIVE and self._take(found)

    def _take(self, found: Solution) -> bool:
        """Go along a step as far as the barrier function agrees, and fit the radius to that."""
        qp, backend, step = self.qp, self.qp.backend, found.step
        image = qp.products(step)[0]
        slope, curvature, barrier_curvature = backend.read(
            *formulas.along(backend, qp.terms, self._theta, self._first[1], step, image)
        )
        if slope > 0:
            step, image, slope = -step, -image, -slope
        line, shrinking = barrier.line_of(backend, qp.terms, self.point, step, image)
        longest = _TO_BOUNDARY / max(backend.read(shrinking)[0], _TO_BOUNDARY)
        length, change = barrier.backtrack(qp, line, longest, slope, curvature, self.mu)
        if length == 1 and change <= _GOOD * (slope + (curvature + barrier_curvature) / 2):
            self.radius = max(self.radius, _GROWTH * found.length)
        elif length:
            self.radius = max(length, 1 / _GROWTH**2) * found.length
        self.point, self.last_step = formulas.move(backend, qp.terms, self.point, step, line, length, self.mu), step
        if self.condition.drift > _DRIFT * (1 + self.condition.size):
            self._restore()
        return length > 0

    def _restore(self) -> None:
        """Take out the error that has gathered in the equalities."""
        qp, step = self.qp, self._system.solve_once_refined(self._gaps) * self._variables
        line, shrinking = barrier.line_of(qp.backend, qp.terms, self.point, step, qp.products(step)[0])
        length = _GOOD / max(qp.backend.read(shrinking)[0], _GOOD)
        moved = formulas.move(qp.backend, qp.terms, self.point, step, line, length, self.mu)
        self.point = moved._replace(z_l=self.point.z_l, z_u=self.point.z_u)


def trust_region(qp: DeviceQP, start: Start | None) -> Iterator[Report]:
    inner, point = qp, (yield from barrier.find_interior(qp, start))
    if point is None:
        lower, upper = qp.host.lower, qp.host.upper
        widths = [_WIDENING * (lower < upper) * (1 + abs(bound).clip(None, 1 / _WIDENING)) for bound in (lower, upper)]
        inner = qp.with_data(lower=lower - widths[0], upper=upper + widths[1])
        inner.convex, point = qp.convex, (yield from barrier.find_interior(inner, None))
    if point is not None:
        with contextlib.suppress(FloatingPointError):
            yield from _follow_path(qp, TrustRegion(inner, point))


def _follow_path(qp: DeviceQP, method: TrustRegion) -> Iterator[Report]:
    first_mu, steps, inner, unsolved = method.mu, 0, 0, 0
    exact = None if qp.options.polish is False else SaddleSystem(qp)
    while method.mu > _LEAST_MU * first_mu and unsolved < _MOST_UNSOLVED:
        solved = method.measure()
        report = report_on(qp, *formulas.primal_dual(qp.backend, qp.terms, method.point), steps)
        diverging = method.condition.size > _DIVERGING
        yield report._replace(claims=False, doubts=diverging, ray=method.last_step if diverging else None)
        if method.condition.size > _DIVERGING**2:
            return
        steps, inner = 1, inner + 1
        late = method.mu <= _POLISH_FROM * first_mu or report.claims
        moved = (not solved and method.descend()) or method.escape(_MOST_LANCZOS if late else _PROBES)
        if moved and inner < _MOST_INNER:
            continue
        if late and exact and (polished := polish(qp, exact, method.point)):
            yield polished
        if report.claims:
            yield report._replace(steps=0)
        if not (solved and method.descend()):
            method.point = formulas.centered(qp.backend, method.qp.terms, method.point, method.mu)
        method.mu *= _SHRINK if method.mu > _LATE * first_mu and not qp.convex else _SHRINK_LATE
        inner, unsolved = 0, unsolved + (inner >= _MOST_INNER)
