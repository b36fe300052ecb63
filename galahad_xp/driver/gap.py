"""Spend spare dual accuracy on the duality gap.

With a large objective, a gap that is all rounding can still exceed an absolute tolerance. The gap
is linear in each multiplier, so a tiny change to one that leans on a large bound removes it.
"""

from __future__ import annotations

import numpy as np

from ..model.optimality import leaned_on
from ..model.problem import Point
from .verifier import Verdict, Verifier

# Only a gap below this share of the objective is treated as rounding.
_ROUNDING = 1e-12
# The change is itself rounded when the gap is summed, so it may have to be repeated.
_ATTEMPTS = 4


def close_gap(verifier: Verifier, verdict: Verdict) -> Verdict:
    """A verified point nearby if there is one, or else the same verdict."""
    qp, first = verifier.qp, verdict.assessment
    if first.primal_error > 1 or not 0 < abs(first.signed_gap) <= _ROUNDING * first.gap_terms:
        return verdict
    x, multipliers = verdict.point
    bounds, finite = leaned_on(qp, multipliers)
    reach = np.concatenate([np.ones(qp.n), abs(qp.A) @ np.ones(qp.n)])
    usable = finite & (reach > 0) & (np.abs(multipliers * bounds) > _ATTEMPTS * abs(first.signed_gap))
    if not usable.any():
        return verdict
    term, trial = np.where(usable, np.abs(bounds) / reach, 0).argmax(), verdict
    for _ in range(_ATTEMPTS):
        multipliers = multipliers.copy()
        multipliers[term] += trial.assessment.signed_gap / bounds[term]
        trial = verifier.judge(Point(x, multipliers))
        if trial.status:
            return trial
    return verdict
