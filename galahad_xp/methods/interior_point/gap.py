"""Close a duality gap that only rounding keeps open.

The gap sums x times the dual residual. Where the terms of A'y cancel, each residual can be at its rounding while that
sum is still far above an absolute tolerance, and no Newton step sees why. Scaling the multipliers by 1 + e lowers
the gap by e times the sum of bound * multiplier, and scaling x as well raises it by e times x'Hx instead. Either
moves each other residual by only e times its own terms.
"""

from __future__ import annotations

from ...backends.device_qp import DeviceQP, Goal, Measures, Terms
from ...backends.fusion import Vec, fused, total
from ...model.types import Namespace
from ..report import Report, report_on

# A gap above this share of its terms is not put down to rounding.
_MOST_CHANGE = 1e-11


def only_the_gap_is_left(measures: Measures[float], objective_unit: float) -> bool:
    """Whether the gap is the worst of the errors, and tiny beside its terms."""
    gap_error = measures.gap / (measures.allowed_gap * objective_unit)
    return measures.error > 1 and 2 * gap_error > measures.error and measures.gap < _MOST_CHANGE * measures.gap_terms


@fused
def _rescaled(
    xp: Namespace, terms: Terms, goal: Goal, u: Vec, multipliers: Vec, direct: Vec, gap: float
) -> tuple[Vec, Vec]:
    """`gap` is the size that the measure found, in the user's units. A plain sum is good enough for its sign."""
    row = terms.row > 0
    bound = xp.where(multipliers > 0, terms.lower, terms.upper)
    support = total(xp, xp.where(xp.isfinite(bound), bound, 0.0) * multipliers)
    quadratic = total(xp, xp.where(row, 0.0, u * direct))
    positive = quadratic + total(xp, u * terms.g) > support

    with_x = quadratic > xp.abs(support)
    rate = xp.where(with_x, quadratic, -support)
    change = gap / (goal.objective_unit * xp.where(positive, -rate, rate))
    change = xp.where(xp.abs(change) < 2 * _MOST_CHANGE, change, 0.0)
    return xp.where(row | with_x, u + change * u, u), multipliers + change * multipliers


def with_gap_closed(qp: DeviceQP, u: Vec, multipliers: Vec, gap: float) -> Report:
    direct, _ = qp.products(u)
    return report_on(qp, *_rescaled(qp.backend, qp.terms, qp.goal, u, multipliers, direct, gap), steps=0)
