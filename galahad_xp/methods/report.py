"""What a method tells the driver. A method is a generator of reports, and ends when it can do no more."""

from __future__ import annotations

from typing import NamedTuple

from ..backends.device_qp import Goal, Terms
from ..backends.fusion import Scalar, Vec, peak, total
from ..model.optimality import VANISHING
from ..model.types import Namespace

# A gap below this share of its terms cannot be told from 0 here, so the verifier is asked.
GAP_NOISE = 1e-14


class Estimate(NamedTuple):
    """The verifier's measures as a method sees them, in the user's units.

    `error` is in multiples of the tolerance, and `objective` lacks the constant.
    """

    error: Scalar
    objective: Scalar
    primal: Scalar
    dual: Scalar
    gap: Scalar


class Report(NamedTuple):
    """One iteration. The vectors are stacked, stay on the device, and must not be changed afterwards.

    `claims` offers the point as a solution. `doubts` claims that there is none, and offers the
    multipliers as a Farkas vector, or `ray` as a direction of unbounded descent. If
    neither proves it and the method `insists`, the driver looks into the matter itself.
    """

    x: Vec
    multipliers: Vec
    estimate: Estimate  # of floats
    claims: bool = False
    doubts: bool = False
    insists: bool = True
    ray: Vec = None
    steps: int = 1  # the iterations since the last report


def estimate(
    xp: Namespace, terms: Terms, goal: Goal, x: Vec, multipliers: Vec, direct: Vec, Aty: Vec
) -> tuple[Estimate, Scalar]:
    """`optimality.assess` for use in a fused formula, and the gap that would pass. `direct` is (Hx, Ax)."""
    row, units, per_objective = terms.row > 0, goal.term_units, goal.objective_unit
    value = xp.where(row, direct, x)
    Hx, z = xp.where(row, 0.0, direct), xp.where(row, 0.0, multipliers)
    bound = xp.where(multipliers > 0, terms.lower, terms.upper)
    finite = xp.isfinite(bound)
    bound = xp.where(finite, bound, 0.0)
    violation = xp.maximum(xp.maximum(terms.lower - value, value - terms.upper), 0.0)
    residual = Hx + terms.g - Aty - z
    imbalance = xp.maximum(xp.abs(residual), xp.where(finite, 0.0, xp.abs(multipliers)))
    # Summed term by term, the gap is free of the cancellation in its definition.
    gap = xp.abs(total(xp, value * residual + multipliers * (value - bound)))

    quadratic, linear = total(xp, value * Hx), total(xp, value * terms.g)
    gap_terms = xp.maximum(xp.maximum(xp.abs(quadratic), xp.abs(linear)), xp.abs(total(xp, bound * multipliers)))
    forces, reactions = xp.maximum(xp.abs(Hx), xp.abs(terms.g)), xp.maximum(xp.abs(Aty), xp.abs(z))
    size = xp.maximum(peak(xp, xp.abs(value)), VANISHING)
    force = peak(xp, forces) + VANISHING * xp.maximum(size, peak(xp, reactions))

    def allowed(user_terms: Vec, natural_terms: Scalar, unit: Vec) -> Vec:
        return goal.absolute / unit + goal.relative * xp.minimum((1 + user_terms) / unit, natural_terms)

    per_term = per_objective / units
    primal_terms, dual_terms = peak(xp, xp.abs(value) * units), peak(xp, xp.maximum(forces, reactions) * per_term)
    allowed_gap = allowed(per_objective * gap_terms, gap_terms + VANISHING * size * force, per_objective)
    errors = xp.maximum(
        violation / allowed(primal_terms, size, units), imbalance / allowed(dual_terms, force, per_term)
    )
    error = xp.maximum(peak(xp, errors), gap / xp.maximum(allowed_gap, GAP_NOISE * gap_terms))
    primal, dual = peak(xp, violation * units), peak(xp, imbalance * per_term)
    return Estimate(error, per_objective * (linear + quadratic / 2), primal, dual, per_objective * gap), allowed_gap
