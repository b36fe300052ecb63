"""The breakpoint search on the CPU: one pass that keeps only the breakpoints that could still matter.

Any subset of the breakpoints that stops the ray bounds the answer, since the others only add to the slope.
"""

from __future__ import annotations

import math

import numpy as np

from ..model.arrays import Vector
from .compiled import kernel, select
from .search import Ray

# Candidates are sorted, to tighten the bound, when this many have been kept; it grows if that frees too few.
_FIRST_ROOM, _GROWTH = 128, 8


def search(ray: Ray, slope: Vector, curvature: Vector) -> Vector:
    if ray.value.ndim > 1:
        return np.array([search(Ray(*member[2:]), *member[:2]) for member in zip(slope, curvature, *ray, strict=True)])
    linear, bend, found = slope.item(), curvature.item(), np.array([0.0, -1.0, 0.0, -1.0])
    if not (linear < 0 or (linear == 0 and bend < 0)):
        return found
    kept, count, term, limit = np.empty((_FIRST_ROOM, 3)), 0, 0, -linear / bend if bend > 0 else math.inf
    while True:
        term, count, limit = _collect(*ray, linear, bend, limit, term, kept, count)
        in_order = kept[kept[:count, 0].argsort(kind="stable")]
        passed = _scan(in_order, linear, bend, found)
        if term == ray.value.size:
            return found
        if passed < count:
            count, limit = passed + 1, min(limit, in_order[passed, 0])
        kept = np.empty((max(_FIRST_ROOM, _GROWTH * count), 3))
        kept[:count] = in_order[:count]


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
    for term in range(first, value.size):
        k = np.uint64(term)  # unsigned, which spares the test for a negative index
        rising = rate[k] > 0
        ahead = select(rising, region[k], -region[k])
        near, far = select(rising, lower[k], upper[k]), select(rising, upper[k], lower[k])
        earliest = (select(ahead < 0, near, far) - value[k]) / rate[k]
        if (earliest <= limit) & (earliest < np.inf) & (ahead <= 0) & (rate[k] != 0):
            if count + 2 > kept.shape[0]:
                return term, count, limit
            jump = weight[k] * abs(rate[k])
            for which in range(0 if ahead < 0 else 1, 2):
                time = max((select(which == 0, near, far) - value[k]) / rate[k], 0.0)
                if time <= limit and time < np.inf:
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
