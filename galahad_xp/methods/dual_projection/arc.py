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
_FLAT = 1e-26
# A slope that has fallen to this share of the first one is 0 but for rounding.
_LEVEL = 1e-10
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


@fused
def _arc(xp: Namespace, terms: Terms, multipliers: Vec, rate: Vec) -> Arc:
    positive, ranged = xp.where(multipliers != 0, multipliers, rate) > 0, terms.lower < terms.upper
    bound, zero = xp.where(positive, terms.lower, terms.upper), xp.zeros_like(rate)
    limits = xp.where(ranged & positive, zero, -math.inf), xp.where(ranged & ~positive, zero, math.inf)
    return Arc(xp.where(xp.isfinite(bound), rate, 0.0), *limits, xp.where(xp.isfinite(bound), bound, 0.0))


@fused
def _advance(xp: Namespace, arc: Arc, multipliers: Vec, time: float) -> tuple[Vec, Vec]:
    """The multipliers at a time, and the rates of those that are still moving."""
    ray = Ray(multipliers, arc.rate, arc.lower, arc.upper, xp.zeros_like(multipliers), multipliers)
    stopped = breakpoint_times(xp, ray)[1] <= time
    return xp.where(stopped, 0.0, multipliers + time * arc.rate), xp.where(stopped, 0.0, arc.rate)


@fused
def _compare(xp: Namespace, arc: Arc, old: Dual, new: Dual) -> tuple[Scalar, Scalar, Vec]:
    """The change in the function, its slope at the new point, and what each multiplier adds to that by stopping."""
    gradient = new.values - arc.bound
    change = total(xp, (new.multipliers - old.multipliers) * (old.values - arc.bound + gradient)) / 2
    return change, total(xp, arc.rate * gradient), xp.maximum(xp.where(arc.rate > 0, -gradient, gradient), 0.0)


@fused
def _value(xp: Namespace, terms: Terms, point: Dual, direct: Vec) -> Scalar:
    bound = xp.where(point.multipliers > 0, terms.lower, xp.where(point.multipliers < 0, terms.upper, 0.0))
    return total(xp, point.multipliers * bound - (1 - terms.row) * point.values * direct / 2)


class DualFunction:
    def __init__(self, qp: DeviceQP) -> None:
        self._qp, self._inverse = qp, definite_solver(qp.H)
        self._zero, self._walls = qp.backend.full(qp.size, 0.0), qp.backend.full(qp.size, math.inf)

    def _force(self, multipliers: Vec) -> Vec:
        return (multipliers + self._qp.products(multipliers * self._qp.terms.row)[1])[: self._qp.n]

    def at(self, multipliers: Vec) -> Dual:
        qp = self._qp
        x = self._inverse(self._force(multipliers) - qp.terms.g[: qp.n])
        return Dual(multipliers, qp.backend.xp.concat([x, qp.A @ x]))

    def value(self, point: Dual) -> float:
        """The dual objective, which rises to the primal minimum."""
        qp = self._qp
        return qp.backend.read(_value(qp.backend, qp.terms, point, qp.products(point.values)[0]))[0]

    def is_diverging(self, point: Dual) -> bool:
        xp = self._qp.backend.xp
        return bool(xp.max(xp.abs(point.multipliers)) > _DIVERGING * (1 + xp.max(xp.abs(point.values))))

    def search(self, point: Dual, rate: Vec) -> tuple[Dual, bool, Vec]:
        with self._qp.ledger.timing("search"):
            return self._search(point, rate)

    def _search(self, point: Dual, rate: Vec) -> tuple[Dual, bool, Vec]:
        """A local minimiser on the arc, whether any multiplier stopped, and the rates if there is no minimiser.

        Within one segment the breakpoint search is exact. Across segments it only predicts, since a
        multiplier that stops changes the others' gradients; bisection guards those predictions.
        """
        backend, xp = self._qp.backend, self._qp.backend.xp
        arc = _arc(backend, self._qp.terms, point.multipliers, rate)
        _, slope, jumps = _compare(backend, arc, point, point)
        reach, bent, level = math.inf, False, _LEVEL * (steepness := backend.read(slope)[0])
        while steepness < min(level, 0.0):
            force = self._force(arc.rate)
            curvature = total(xp, force * self._inverse(force))
            curvature = xp.where(curvature > _FLAT * total(xp, arc.rate * arc.rate), curvature, 0.0)
            rays = (
                Ray(point.multipliers, arc.rate, arc.lower, arc.upper, self._zero, weight)
                for weight in (self._walls, jumps)
            )
            first = Stop(*backend.download(backend.search(next(rays), slope, curvature)).tolist())
            if not first.step < math.inf:  # also if it is NaN, which bisection would never get rid of
                return point, bent, arc.rate
            time = first.step
            if first.breakpoint >= 0:
                predicted = min(backend.download(backend.search(next(rays), slope, curvature))[0].item(), reach / 2)
                time = max(time, predicted) if predicted < math.inf else time
            while True:
                self._qp.ledger.check_time()
                multipliers, rate = _advance(backend, arc, point.multipliers, time)
                trial, rest = self.at(multipliers), arc._replace(rate=rate)
                change, slope, jumps = _compare(backend, rest, point, trial)
                change, steepness = backend.read(change, slope)
                if time == first.step or (change < 0 and steepness < 0):
                    break
                reach, time = time, max(first.step, time / 2)
            point, arc, reach = trial, rest, reach - time if reach > time else math.inf
            if first.breakpoint < 0:
                break
            bent = True
        return point, bent, None
