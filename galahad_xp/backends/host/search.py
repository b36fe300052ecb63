"""The breakpoint search on the CPU: one pass that keeps only the breakpoints that could still matter.

Any subset of the breakpoints that stops the ray bounds the answer, since the others only add to the slope.
"""

from __future__ import annotations

import math
import sys
from typing import cast

import numpy as np

from ...model.types import Array, Vector
from ..twins.search import Ray
from .compiled import kernel, select

# Candidates are sorted, to tighten the bound, when this many have been kept; it grows if that frees too few.
_FIRST_ROOM, _GROWTH = 128, 8
# Terms are screened this many at a time.
_RUN = 64


def search(ray: Ray, slope: Array, curvature: Array) -> Vector:
    terms = cast("tuple[Vector, Vector, Vector, Vector, Vector, Vector]", ray)
    if ray.value.ndim > 1:
        members = (Ray(*vectors) for vectors in zip(*terms, strict=True))
        return np.array([search(member, slope[k], curvature[k]) for k, member in enumerate(members)])
    linear, bend = float(slope[0]), float(curvature[0])
    found = np.array([0.0, -1.0, 0.0, -1.0])
    if not (linear < 0 or (linear == 0 and bend < 0)):
        return found
    kept = np.empty((_FIRST_ROOM, 3))
    count = term = 0
    limit = min(-linear / bend if bend > 0 else math.inf, sys.float_info.max)
    while True:
        term, count, limit = _collect(*terms, linear, bend, limit, term, kept, count)
        in_order = kept[kept[:count, 0].argsort(kind="stable")]
        passed = _scan(in_order, linear, bend, found)
        if term == ray.value.size:
            return found
        if passed < count:
            count, limit = passed + 1, min(limit, in_order[passed, 0])
        kept = np.empty((max(_FIRST_ROOM, _GROWTH * count), 3))
        kept[:count] = in_order[:count]


@kernel
def _earliest(value: float, rate: float, lower: float, upper: float, region: float) -> float:
    rising = rate > 0
    ahead = select(rising, region, -region)
    time = (select(rising == (ahead < 0), lower, upper) - value) / rate
    return select((ahead <= 0) & (rate != 0), np.float64(time), np.inf)


@kernel
def _collect(
    value: Vector,
    rate: Vector,
    lower: Vector,
    upper: Vector,
    region: Vector,
    weight: Vector,
    linear: float,
    bend: float,
    limit: float,
    first: int,
    kept: Vector,
    count: int,
) -> tuple[int, int, float]:
    """Append (time, id, jump) to `kept` until it is full. Returns the next term, the count and the limit."""
    for start in range(first, value.size, _RUN):
        end, hits = min(start + _RUN, value.size), 0
        for term in range(start, end):  # with no branch, this loop is vectorised
            k = np.uint64(term)  # unsigned, which spares the test for a negative index
            hits += _earliest(value[k], rate[k], lower[k], upper[k], region[k]) <= limit
        for term in range(start, end if hits else start):
            if not _earliest(value[term], rate[term], lower[term], upper[term], region[term]) <= limit:
                continue
            if count + 2 > kept.shape[0]:
                return term, count, limit
            rising, jump = rate[term] > 0, weight[term] * abs(rate[term])
            for which in range(0 if region[term] * rate[term] < 0 else 1, 2):
                time = max(((lower[term] if rising == (which == 0) else upper[term]) - value[term]) / rate[term], 0.0)
                if time <= limit:
                    kept[count, 0], kept[count, 1], kept[count, 2] = time, 2 * term + which, jump
                    count += 1
                    if linear + jump + bend * time >= 0:
                        limit = time
    return value.size, count, limit


@kernel
def _scan(in_order: Vector, linear: float, bend: float, found: Vector) -> int:
    """Fill in the result for these breakpoints, and return how many are passed."""
    k = 0
    found[1], found[2], found[3] = -1.0, 0.0, -1.0
    while k < in_order.shape[0] and linear + in_order[k, 2] + bend * in_order[k, 0] < 0:
        linear += in_order[k, 2]
        found[2], found[3] = in_order[k, 0], in_order[k, 1]
        k += 1
    found[0] = max(-linear / bend, found[2]) if bend > 0 else np.inf
    if k < in_order.shape[0]:
        if linear + bend * in_order[k, 0] > 0:
            found[0] = min(found[0], in_order[k, 0])
        else:
            found[0], found[1] = in_order[k, 0], in_order[k, 1]
    return k
