"""Passes over a chunk of dense members, in plain form. An array that they share has a leading axis of 1."""

from __future__ import annotations

import math
from typing import NamedTuple

from ...model.problem import INFINITE_BOUND
from ...model.types import Array, Mask, Namespace
from ..matrix import Stack
from .rough_units import has_rough_units, rough_units


class MemberVectors(NamedTuple):
    """As they were given. A single column stands for all."""

    g: Array
    x_l: Array
    x_u: Array
    c_l: Array
    c_u: Array


class MemberTerms(NamedTuple):
    """Stacked, with a row for each member."""

    g: Array  # 0 on the rows
    lower: Array
    upper: Array
    sound: Mask  # g is finite, and no bound is NaN or infinite on the wrong side


class Survey(NamedTuple):
    """What one reading of H and A shows."""

    units: Array  # the rough ones
    has_units: Mask
    asymmetry: Array  # the largest entry of H - H', over the least on the diagonal; NaN if H or A may not be finite


def member_terms(xp: Namespace, given: MemberVectors, count: int, n: int, m: int) -> MemberTerms:
    def stacked(variables: Array, rows: Array) -> Array:
        return xp.concat([xp.broadcast_to(variables, (count, n)), xp.broadcast_to(rows, (count, m))], axis=1)

    g = stacked(given.g, xp.zeros_like(given.g[:, :1]))
    lower, upper = stacked(given.x_l, given.c_l), stacked(given.x_u, given.c_u)
    return MemberTerms(
        g=g,
        lower=xp.where(lower <= -INFINITE_BOUND, -math.inf, lower),
        upper=xp.where(upper >= INFINITE_BOUND, math.inf, upper),
        sound=xp.all(xp.isfinite(g) & (lower < math.inf) & (upper > -math.inf), axis=1),
    )


def survey_members(xp: Namespace, H: Array, A: Array) -> Survey:
    count, diagonal = max(H.shape[0], A.shape[0]), xp.linalg.diagonal(H)
    apart, least = xp.max(xp.abs(H - H.mT), axis=(1, 2)), xp.min(xp.abs(diagonal), axis=1)
    asymmetry = apart / xp.where(apart == 0, 1.0, xp.where(least > 0, least, apart))
    return Survey(
        units=rough_units(xp, diagonal, Stack(A * A).__matmul__),
        has_units=has_rough_units(xp, xp.broadcast_to(diagonal, (count, H.shape[1]))),
        asymmetry=xp.where(xp.isfinite(xp.sum(A, axis=(1, 2))), asymmetry, math.nan),
    )


def stacked_points(xp: Namespace, x: Array, multipliers: Array, lower: Array, upper: Array) -> Array:
    """Each x within its bounds, and then minus its row multipliers."""
    n = x.shape[1]
    return xp.concat([xp.minimum(xp.maximum(x, lower[:, :n]), upper[:, :n]), -multipliers[:, n:]], axis=1)
