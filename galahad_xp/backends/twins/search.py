"""The breakpoint search, as plain array-API code: the specification of the CPU and CUDA kernels.

It finds the first local minimiser, for t >= 0, of a function with the derivative

    slope + curvature * t + the sum of weight * |rate| over the breakpoints up to t.

A term has a breakpoint wherever value + t * rate meets a finite bound. Term k meets the nearer of
its bounds at breakpoint 2k, and the farther at 2k + 1. Breakpoints are passed in order of (time, id).
"""

from __future__ import annotations

import math
from typing import NamedTuple

from ...model.types import Array, Namespace
from ..fusion import Scalar, Vec


class Ray(NamedTuple):
    """Arrays of one shape, (..., size), and one precision.

    `region` is -1 below the lower bound, 1 above the upper and 0 between. It decides which bounds
    are still ahead, so a value that rounding has put on the wrong side only gives a step of 0.
    """

    value: Vec
    rate: Vec
    lower: Vec
    upper: Vec
    region: Vec
    weight: Vec


class Stop(NamedTuple):
    """The last axis of a search's result. An id of -1 means none, and an infinite step no minimiser."""

    step: float
    breakpoint: float
    passed_time: float  # of the last breakpoint that was passed
    passed: float


def breakpoint_times(xp: Namespace, ray: Ray) -> tuple[Vec, Vec]:
    """When each term meets its nearer and its farther bound; infinite if it does not."""
    rising, moving = ray.rate > 0, ray.rate != 0
    ahead, speed = xp.where(rising, ray.region, -ray.region), xp.where(moving, ray.rate, 1.0)
    near = xp.maximum((xp.where(rising, ray.lower, ray.upper) - ray.value) / speed, 0.0)
    far = xp.maximum((xp.where(rising, ray.upper, ray.lower) - ray.value) / speed, 0.0)
    return xp.where(moving & (ahead < 0), near, math.inf), xp.where(moving & (ahead <= 0), far, math.inf)


def search_by_sorting(xp: Namespace, ray: Ray, slope: Scalar, curvature: Scalar) -> Array:
    """A float64 array of shape (..., 4), whose last axis is a `Stop`."""
    zero = xp.zeros_like(xp.astype(slope, xp.float64))

    def by_id(near: Vec, far: Vec, sentinel: float) -> Vec:
        pairs = xp.reshape(xp.stack([near, far], axis=-1), (*near.shape[:-1], 2 * near.shape[-1]))
        return xp.concat([xp.astype(pairs, xp.float64), zero + sentinel], axis=-1)

    jump = xp.where(ray.rate != 0, ray.weight, 0.0) * xp.abs(ray.rate)
    return first_stop(xp, by_id(*breakpoint_times(xp, ray), math.inf), by_id(jump, jump, 0.0), slope, curvature)


def first_stop(xp: Namespace, times: Vec, jumps: Vec, slope: Scalar, curvature: Scalar) -> Array:
    """The search, from each breakpoint's time and jump in the order of their ids, and one more at infinity."""
    slope, curvature = (xp.astype(scalar, xp.float64) for scalar in (slope, curvature))
    zero = xp.zeros_like(slope)
    order = xp.argsort(times, axis=-1, stable=True)
    times, jumps = (xp.take_along_axis(vector, order, axis=-1) for vector in (times, jumps))
    finite = xp.isfinite(times)
    linear = xp.cumulative_sum(xp.concat([slope, jumps], axis=-1), axis=-1)
    stops = ~finite | (linear[..., 1:] + curvature * xp.where(finite, times, 0.0) >= 0)
    first = xp.argmax(xp.astype(stops, xp.int8), axis=-1, keepdims=True)

    def at(vector: Vec) -> Scalar:
        return xp.astype(xp.take_along_axis(vector, first, axis=-1), xp.float64)

    def before(vector: Vec, if_none: float) -> Scalar:
        earlier = xp.take_along_axis(vector, xp.maximum(first - 1, 0), axis=-1)
        return xp.where(first > 0, xp.astype(earlier, xp.float64), if_none)

    time, remaining, passed_time = at(times), at(linear), before(times, 0.0)
    reached = xp.isfinite(time)
    on_breakpoint = reached & (remaining + curvature * xp.where(reached, time, 0.0) <= 0)
    smooth = xp.where(curvature > 0, -remaining / xp.where(curvature > 0, curvature, 1.0), math.inf)
    step = xp.where(on_breakpoint, time, xp.minimum(xp.maximum(smooth, passed_time), time))
    found = xp.concat([step, xp.where(on_breakpoint, at(order), -1.0), passed_time, before(order, -1.0)], axis=-1)
    descends = (slope < 0) | ((slope == 0) & (curvature < 0))
    return xp.where(descends, found, xp.concat([zero, zero - 1, zero, zero - 1], axis=-1))
