"""Which terms are on their bounds."""

from __future__ import annotations

from collections.abc import Callable
from typing import cast

import numpy as np

from ..backends.device_qp import DeviceQP
from ..backends.fusion import Vec, indicator
from ..model.types import Namespace, Vector
from .verdict import Verdict

# A term this near a bound, beside its size, is on it whatever its multiplier.
_ON_BOUND = 1e-13
# The primal indicator takes a term this near a bound, in natural units, to be active. Tapia's takes
# one whose distance fell to this share of itself in the last step.
_NEAR, _CLOSING = 1e-6, 0.5


def sides_within(
    xp: Namespace, lower: Vec, upper: Vec, value: Vec, multiplier: Vec, unit: Vec, below: Vec, above: Vec
) -> Vec:
    """-1 for a term within `below` of its lower bound, 1 within `above` of its upper, and otherwise 0.

    An equality is on the side that its multiplier leans on.
    """
    noise = _ON_BOUND * (unit + xp.abs(value))
    to_lower, to_upper = value - lower, upper - value
    at_upper = to_upper <= xp.maximum(above, noise)
    at_lower = (to_lower <= xp.maximum(below, noise)) & (~at_upper | (to_lower <= to_upper))
    sides = xp.where(at_lower, -1.0, indicator(xp, at_upper, value))
    return xp.where(lower == upper, 2 * indicator(xp, multiplier < 0, value) - 1, sides)


def indicated_sides(qp: DeviceQP, verdict: Verdict, values_before: Callable[[], Vector | None]) -> Vector:
    """The sides by the options' indicator. The measure has already given those of the usual one."""
    kind, tolerance = qp.options.indicator, qp.options.tuning.indicator_tolerance
    lower, upper, multipliers = qp.host.lower, qp.host.upper, verdict.point.multipliers
    if kind == "primal":
        below = above = _NEAR * qp.natural.terms if tolerance is None else np.full(qp.size, tolerance)
    elif kind == "tapia" and (before := values_before()) is not None:
        share = _CLOSING if tolerance is None else tolerance
        below = np.nan_to_num(share * (before - lower), posinf=0)
        above = np.nan_to_num(share * (upper - before), posinf=0)
    elif kind == "primal_dual" and tolerance is not None:
        below, above = tolerance * multipliers, -tolerance * multipliers
    else:
        return verdict.sides
    xp = cast("Namespace", np)
    sides = sides_within(xp, lower, upper, verdict.values, multipliers, qp.natural.terms, below, above)
    return np.asarray(sides)
