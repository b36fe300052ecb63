"""Guess from an interior point which terms are active: -1 or 1 for a term on its lower or upper bound, else 0."""

from __future__ import annotations

from ...backends.device_qp import Terms
from ...backends.fusion import Vec, fused, indicator
from ...model.types import Namespace
from .newton import TINY, Iterate, rms, sides

_LEAST_SCALE = 1e-6


def _guessed(xp: Namespace, terms: Terms, point: Iterate, at_lower: Vec, at_upper: Vec, least: Vec) -> Vec:
    _, _, equality = sides(xp, terms)
    active = indicator(xp, xp.maximum(at_lower, at_upper) > least, point.u)
    return xp.where(equality, -1.0, xp.where(at_lower > at_upper, -active, active))


@fused
def guess_from_sizes(xp: Namespace, terms: Terms, point: Iterate) -> Vec:
    """A side is active if its multiplier is larger than its slack, each beside the others of its kind."""
    size = rms(xp, (1 - terms.row) * point.u) + _LEAST_SCALE
    force = rms(xp, point.z_l + point.z_u) + rms(xp, terms.g) + _LEAST_SCALE
    return _guessed(xp, terms, point, point.z_l / point.s_l, point.z_u / point.s_u, force / size)


@fused
def guess_from_trend(xp: Namespace, terms: Terms, point: Iterate, earlier: Iterate) -> Vec:
    """A side is active if its slack has shrunk by more than its multiplier: Tapia's indicator, which needs no scale."""
    at_lower = point.z_l * earlier.s_l / xp.maximum(earlier.z_l * point.s_l, TINY)
    at_upper = point.z_u * earlier.s_u / xp.maximum(earlier.z_u * point.s_u, TINY)
    return _guessed(xp, terms, point, at_lower, at_upper, xp.ones_like(point.u))
