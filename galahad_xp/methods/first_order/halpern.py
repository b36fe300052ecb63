"""The Halpern iteration between two restarts.

Its unknowns are x, y, and a vector w that stands in for x inside the coupled part of H. A step maps u = (x, w, y) to
a point ū, reflects that to û = 2ū - u, and pulls û back towards the anchor u⁰ by a share that falls as 1 / (t + 2).

All vectors are kept as differences from the anchor. So the pull is a `weight` on û, and the rounding of a product
shrinks with the steps, which lets float32 serve down to any tolerance.
"""

from __future__ import annotations

import math
from typing import Generic, NamedTuple, TypeVar

from ...backends.device_qp import DeviceQP
from ...backends.fusion import Scalar, Vec, fused, total
from ...model.types import Namespace
from .metric import Metric, Products, Split
from .point import Point, point_at

_Number = TypeVar("_Number")

# Sigma is sought within this factor of the last, to a few percent. Where only x or only y has moved, that side's
# steps are lengthened by the last factor.
_WIDEST_CHANGE, _BISECTIONS, _IF_ONE_SIDED = 1e4, 10, 10.0


class Setting(NamedTuple):
    """What stays the same from one restart to the next. Primal steps grow with `sigma`, and dual ones shrink."""

    products: Products
    split: Split
    metric: Metric
    sigma: float


class _Columns(NamedTuple):
    """What stays the same for each variable until the next restart. The bounds are relative to the anchor."""

    force: Vec
    step: Vec
    shrink: Vec
    lower: Vec
    upper: Vec


class _Rows(NamedTuple):
    anchor: Vec  # minus y
    step: Vec
    lower: Vec
    upper: Vec


class _Primal(NamedTuple):
    """The part of û on the variables, with its products."""

    x: Vec
    w: Vec
    Hw: Vec
    Aty: Vec


class Lengths(NamedTuple, Generic[_Number]):
    """The parts of a difference's squared length, in the norm in which the iteration never expands."""

    primal: _Number
    cross: _Number
    coupled: _Number
    bent: _Number
    dual: _Number


@fused
def _columns(
    _xp: Namespace, x: Vec, lower: Vec, upper: Vec, scale: Vec, curvature: Vec, sigma: float
) -> tuple[Vec, Vec, Vec, Vec]:
    step = sigma * scale
    return step, 1 / (1 + step * curvature), lower - x, upper - x


def _projected(xp: Namespace, at: _Columns, last: _Primal, weight: float) -> Vec:
    moved = weight * last.x + at.step * (at.force + weight * (last.Aty - last.Hw))
    return xp.minimum(xp.maximum(at.shrink * moved, at.lower), at.upper)


@fused
def _reflect_x(xp: Namespace, at: _Columns, last: _Primal, weight: float) -> Vec:
    return 2 * _projected(xp, at, last, weight) - weight * last.x


@fused
def _halfway_w(_xp: Namespace, coupled: Vec, lag: Vec, x: Vec, w: Vec, weight: float, stiffness: float) -> Vec:
    return (stiffness * weight * w + coupled * x + lag) * (1 / (1 + stiffness))


@fused
def _seen_by_the_rows(_xp: Namespace, step: Vec, x: Vec, Hw: Vec, H_halfway: Vec, weight: float) -> Vec:
    return x + step * (weight * Hw - H_halfway)


def _multiplier(xp: Namespace, at: _Rows, y: Vec, value: Vec, weight: float) -> Vec:
    """The anchor's own value here leaves a row with no multiplier."""
    least, most = weight * y + at.step * (at.lower - value), weight * y + at.step * (at.upper - value)
    return xp.minimum(xp.maximum(at.anchor, least), most)


@fused
def _reflect_y(xp: Namespace, at: _Rows, y: Vec, value: Vec, weight: float) -> Vec:
    return 2 * _multiplier(xp, at, y, value, weight) - weight * y


@fused
def _reflect_w(
    _xp: Namespace, coupled: Vec, step: Vec, halfway: Vec, last: _Primal, Aty: Vec, weight: float, stiffness: float
) -> Vec:
    return 2 * halfway + coupled * step * (Aty - weight * last.Aty) * (1 / (1 + stiffness)) - weight * last.w


@fused
def _blend(_xp: Namespace, new: _Primal, old: _Primal, weight: float) -> _Primal:
    return _Primal(*((ours + weight * theirs) / 2 for ours, theirs in zip(new, old, strict=True)))


@fused
def _primal_lengths(
    xp: Namespace, scale: Vec, d: _Primal, pushed: Vec, H_pushed: Vec, H_norm: float
) -> tuple[Scalar, Scalar, Scalar, Scalar]:
    cross = 2 * total(xp, d.x * (d.Aty - d.Hw))
    coupled = total(xp, (H_norm * d.w - 2 * pushed) * d.Hw)
    return total(xp, d.x * d.x / scale), cross, coupled, total(xp, pushed * H_pushed)


@fused
def _dual_length(xp: Namespace, scale: Vec, new: Vec, old: Vec, weight: float) -> Scalar:
    change = (new + weight * old) / 2
    return total(xp, change * change / scale)


@fused
def _new_x(xp: Namespace, at: _Columns, last: _Primal, weight: float, x: Vec, lower: Vec, upper: Vec) -> Vec:
    """It is exactly on a bound that the step has met."""
    change = _projected(xp, at, last, weight)
    inside = xp.minimum(xp.maximum(x + change, lower), upper)
    return xp.where(change <= at.lower, lower, xp.where(change >= at.upper, upper, inside))


@fused
def _new_rows(xp: Namespace, at: _Rows, y: Vec, value: Vec, weight: float) -> Vec:
    return at.anchor - _multiplier(xp, at, y, value, weight)


class Halpern:
    def __init__(self, qp: DeviceQP, setting: Setting, anchor: Point) -> None:
        self._qp, self._setting, self._anchor = qp, setting, anchor
        self.steps = 0
        backend, terms, n, (products, split, metric, sigma) = qp.backend, qp.terms, qp.n, setting
        self._stiffness = sigma * metric.H_norm
        self._bounds = terms.lower[:n], terms.upper[:n]
        force = -(anchor.sums.direct[:n] + anchor.sums.adjoint[:n] + terms.g[:n])
        if not split.is_separable:
            force = force + products.H(anchor.lag)
        rest = _columns(backend, anchor.u[:n], *self._bounds, metric.steps[:n], split.curvature, sigma)
        self._columns = _Columns(force, *rest)
        zeros = backend.full(n, 0.0)
        self._primal = _Primal(zeros, zeros, zeros, zeros)
        if qp.m:
            value, step = anchor.sums.direct[n:], metric.steps[n:] / (sigma * metric.A_norm)
            self._rows = _Rows(anchor.u[n:], step, terms.lower[n:] - value, terms.upper[n:] - value)
            self._y = backend.full(qp.m, 0.0)

    def step(self) -> None:
        backend, (products, (_, coupled, is_separable), _, _) = self._qp.backend, self._setting
        weight = self._weight = self.steps / (self.steps + 1)
        last = self._last = self._primal
        _, w, Hw, Aty = last
        x = seen = _reflect_x(backend, self._columns, last, weight)
        if not is_separable:
            halfway = _halfway_w(backend, coupled, self._anchor.lag, x, w, weight, self._stiffness)
        if self._qp.m:
            if not is_separable:
                seen = _seen_by_the_rows(backend, self._columns.step, x, Hw, products.H(halfway), weight)
            self._last_y, self._value = self._y, products.A(seen)
            self._y = _reflect_y(backend, self._rows, self._y, self._value, weight)
            Aty = products.transposed(self._y)
        if not is_separable:
            w = _reflect_w(backend, coupled, self._columns.step, halfway, last, Aty, weight, self._stiffness)
            Hw = products.H(w)
        self._primal = _Primal(x, w, Hw, Aty)
        self.steps += 1

    def point(self) -> Point:
        """ū, of the last step."""
        qp, anchor, weight, split = self._qp, self._anchor, self._weight, self._setting.split
        u = x = _new_x(qp.backend, self._columns, self._last, weight, anchor.u[: qp.n], *self._bounds)
        if qp.m:
            u = qp.backend.xp.concat([x, _new_rows(qp.backend, self._rows, self._last_y, self._value, weight)])
        if split.is_separable:
            return point_at(qp, u, anchor.lag)
        moved = _blend(qp.backend, self._primal, self._last, weight)
        return point_at(qp, u, anchor.lag + split.coupled * moved.x - moved.w)

    def last_step(self) -> Lengths[Scalar]:
        """Of ū - u."""
        return self._lengths(-self._weight)

    def _lengths(self, weight: float) -> Lengths[Scalar]:
        backend, n, (products, split, metric, _) = self._qp.backend, self._qp.n, self._setting
        d = _blend(backend, self._primal, self._last, weight)
        pushed = H_pushed = d.w  # which is 0 if H is separable
        if not split.is_separable:
            pushed = split.coupled * metric.steps[:n] * d.Aty
            H_pushed = products.H(pushed)
        parts = _primal_lengths(backend, metric.steps[:n], d, pushed, H_pushed, metric.H_norm)
        if not self._qp.m:
            return Lengths(*parts, 0 * parts[0])
        return Lengths(*parts, _dual_length(backend, metric.steps[n:], self._y, self._last_y, weight))

    def norm(self, lengths: Lengths[float]) -> float:
        sigma = self._setting.sigma
        by_sigma = self._rising(lengths) + sigma * lengths.bent / (1 + self._stiffness)
        return math.sqrt(abs(lengths.primal / sigma + lengths.cross + sigma * by_sigma))

    def _rising(self, lengths: Lengths[float]) -> float:
        return self._setting.metric.A_norm * lengths.dual + lengths.coupled

    def best_sigma(self) -> float:
        """The one in whose norm ū is nearest to the anchor, within a factor of the present one."""
        (distance,) = self._qp.backend.read_groups((self._lengths(self._weight),))
        sigma, H_norm = self._setting.sigma, self._setting.metric.H_norm
        if not (distance.primal > 0 and self._rising(distance) + distance.bent > 0):  # one side has not moved
            return sigma * _IF_ONE_SIDED ** ((distance.primal > 0) - (distance.dual > 0))
        low, high = sigma / _WIDEST_CHANGE, sigma * _WIDEST_CHANGE
        for _ in range(_BISECTIONS):
            sigma = math.sqrt(low * high)
            stiffness = sigma * H_norm
            slope = self._rising(distance) + distance.bent * sigma * (2 + stiffness) / (1 + stiffness) ** 2
            low, high = (low, sigma) if slope * sigma * sigma > distance.primal else (sigma, high)
        return sigma
