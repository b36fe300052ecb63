"""The dual function, and an exact search along a projected arc.

For stacked multipliers m, x = H^-1 (B'm - g), where B x = (x, Ax). The function to minimise has
the gradient B x - (the bound that each multiplier leans on), and a multiplier stops when it reaches 0.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from ...backends.device_qp import DeviceQP, Terms
from ...backends.fusion import Scalar, Vec, fused, total
from ...backends.twins.search import Ray, Stop, breakpoint_times
from ...linalg.convexity import definite_solver
from ...model.types import Namespace

# Curvature below this share of the squared step, in natural units, is rounding.
_FLAT_CURVATURE = 1e-26
# A slope that has fallen to this share of the first one is 0 but for rounding.
_FLAT_SLOPE = 1e-10
# Multipliers this many times the values suggest that the problem is infeasible.
_DIVERGING = 1e7


class Dual(NamedTuple):
    multipliers: Vec
    values: Vec  # (x, Ax)


class Arc(NamedTuple):
    """Each multiplier moves at its rate, within its limits, and leans on its bound all the way."""

    rate: Vec
    lower: Vec
    upper: Vec
    bound: Vec


class Outcome(NamedTuple):
    """Where a search ended."""

    point: Dual
    bent: bool  # whether any multiplier stopped on the way
    ray: Vec | None  # the rates, if the function falls along them for ever


@fused
def _arc(xp: Namespace, terms: Terms, multipliers: Vec, rate: Vec) -> Arc:
    """An inequality's multiplier keeps the sign that it has, or that it is about to take."""
    positive = xp.where(multipliers != 0, multipliers, rate) > 0
    ranged = terms.lower < terms.upper
    bound = xp.where(positive, terms.lower, terms.upper)
    finite = xp.isfinite(bound)
    zero = xp.zeros_like(rate)
    return Arc(
        rate=xp.where(finite, rate, 0.0),
        lower=xp.where(ranged & positive, zero, -math.inf),
        upper=xp.where(ranged & ~positive, zero, math.inf),
        bound=xp.where(finite, bound, 0.0),
    )


@fused
def _advance(xp: Namespace, arc: Arc, multipliers: Vec, time: float) -> tuple[Vec, Vec]:
    """The multipliers at a time, and the rates of those that are still moving."""
    zero = xp.zeros_like(multipliers)
    _, stops_at = breakpoint_times(xp, Ray(multipliers, arc.rate, arc.lower, arc.upper, region=zero, weight=zero))
    stopped = stops_at <= time
    return xp.where(stopped, 0.0, multipliers + time * arc.rate), xp.where(stopped, 0.0, arc.rate)


@fused
def _compare(xp: Namespace, arc: Arc, old: Dual, new: Dual) -> tuple[Scalar, Scalar, Vec]:
    """The change in the function, its slope at the new point, and what each multiplier adds to that by stopping."""
    old_gradient = old.values - arc.bound
    gradient = new.values - arc.bound
    # The trapezoidal rule is exact for a quadratic, and avoids a difference of large values.
    change = total(xp, (new.multipliers - old.multipliers) * (old_gradient + gradient)) / 2
    slope = total(xp, arc.rate * gradient)
    jumps = xp.maximum(xp.where(arc.rate > 0, -gradient, gradient), 0.0)
    return change, slope, jumps


@fused
def _value(xp: Namespace, terms: Terms, point: Dual, direct: Vec) -> Scalar:
    bound = xp.where(point.multipliers > 0, terms.lower, xp.where(point.multipliers < 0, terms.upper, 0.0))
    return total(xp, point.multipliers * bound - (1 - terms.row) * point.values * direct / 2)


class DualFunction:
    def __init__(self, qp: DeviceQP) -> None:
        self._qp = qp
        self._inverse = definite_solver(qp.H)
        self._zero = qp.backend.full(qp.size, 0.0)
        self._infinite = qp.backend.full(qp.size, math.inf)

    def _transposed_product(self, multipliers: Vec) -> Vec:
        """B'm, which is z + A'y."""
        qp = self._qp
        return multipliers[: qp.n] + qp.A.T @ multipliers[qp.n :]

    def at(self, multipliers: Vec) -> Dual:
        qp = self._qp
        x = self._inverse(self._transposed_product(multipliers) - qp.terms.g[: qp.n])
        return Dual(multipliers, qp.backend.xp.concat([x, qp.A @ x]))

    def value(self, point: Dual) -> float:
        """The dual objective, which rises to the primal minimum."""
        qp = self._qp
        direct, _ = qp.products(point.values)
        return qp.backend.read(_value(qp.backend, qp.terms, point, direct))[0]

    def is_diverging(self, point: Dual) -> bool:
        xp = self._qp.backend.xp
        return bool(xp.max(xp.abs(point.multipliers)) > _DIVERGING * (1 + xp.max(xp.abs(point.values))))

    def search(self, point: Dual, rate: Vec) -> Outcome:
        """A local minimiser on the arc that leaves the point at these rates."""
        with self._qp.ledger.timing("search"):
            return self._search(point, rate)

    def _search(self, point: Dual, rate: Vec) -> Outcome:
        """Within one segment the breakpoint search is exact. Across segments it only predicts, since a
        multiplier that stops changes the others' gradients; bisection guards those predictions.
        """
        backend = self._qp.backend
        arc = _arc(backend, self._qp.terms, point.multipliers, rate)
        _, slope_on_device, jumps = _compare(backend, arc, point, point)
        (slope,) = backend.read(slope_on_device)
        flat_slope = min(_FLAT_SLOPE * slope, 0.0)
        too_far = math.inf  # the least time that is known to overshoot
        bent = False
        while slope < flat_slope:
            curvature = self._curvature(arc.rate)
            # With infinite weights, the search cannot pass a breakpoint.
            ray = Ray(point.multipliers, arc.rate, arc.lower, arc.upper, region=self._zero, weight=self._infinite)
            first = self._stop(ray, slope_on_device, curvature)
            if not first.step < math.inf:  # also if it is NaN, which bisection would never get rid of
                return Outcome(point, bent, ray=arc.rate)
            time = first.step
            if first.breakpoint >= 0:
                predicted = self._stop(ray._replace(weight=jumps), slope_on_device, curvature)
                further = min(predicted.step, too_far / 2)
                if further < math.inf:
                    time = max(time, further)

            while True:
                self._qp.ledger.check_time()
                multipliers, rate = _advance(backend, arc, point.multipliers, time)
                trial = self.at(multipliers)
                rest = arc._replace(rate=rate)
                change_on_device, slope_on_device, jumps = _compare(backend, rest, point, trial)
                change, slope = backend.read(change_on_device, slope_on_device)
                if time == first.step or (change < 0 and slope < 0):
                    break
                too_far = time
                time = max(first.step, time / 2)

            point = trial
            arc = rest
            too_far = too_far - time if too_far > time else math.inf
            if first.breakpoint < 0:
                break
            bent = True
        return Outcome(point, bent, ray=None)

    def _curvature(self, rate: Vec) -> Scalar:
        """rate' B H^-1 B' rate."""
        xp = self._qp.backend.xp
        product = self._transposed_product(rate)
        curvature = total(xp, product * self._inverse(product))
        return xp.where(curvature > _FLAT_CURVATURE * total(xp, rate * rate), curvature, 0.0)

    def _stop(self, ray: Ray, slope: Scalar, curvature: Scalar) -> Stop:
        backend = self._qp.backend
        return Stop(*backend.search(ray, slope, curvature).tolist())
