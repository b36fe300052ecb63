"""An order of a batch's members in which each is near the one before, so that its answer is a good start."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._native import kernels
from ..backends.host.threads import blas_threads
from ..model.problem import INFINITE_BOUND
from ..model.types import Vector

# So many members show the scales and the principal directions, of which so many are kept.
_SAMPLE, _DIRECTIONS = 96, 8
_POWER_STEPS = 2
# Data that varies in few ways shows them all in so many columns of a part. Other data has no near neighbours.
_MOST_COLUMNS = 32
# An entry that varies by less than this share of its size differs only by rounding.
_ROUNDING = 1e-12
# An entry counts for at most this many of its standard deviations, so that an absent bound is merely far.
_FURTHEST = 8.0
# So many entries are converted at a time, which bounds the memory.
_BLOCK = 2**14


class _Scale(NamedTuple):
    """Of the columns that stand for one part."""

    columns: Vector
    mean: Vector
    deviation: Vector

    @classmethod
    def of(cls, sample: Vector) -> _Scale:
        low, high = sample.min(axis=0).astype(float), sample.max(axis=0).astype(float)
        columns = np.flatnonzero(high - low > _ROUNDING * np.minimum(np.abs(low), np.abs(high)))
        if columns.size > _MOST_COLUMNS:
            columns = columns[np.linspace(0, columns.size - 1, _MOST_COLUMNS).astype(np.int64)]
        sample = sample[:, columns]
        counted = np.abs(sample) < INFINITE_BOUND
        counts = np.maximum(counted.sum(axis=0), 1)
        mean = np.where(counted, sample, 0.0).sum(axis=0, dtype=float) / counts
        deviation = np.sqrt((np.where(counted, sample - mean, 0.0) ** 2).sum(axis=0) / counts)
        varies = deviation > 0
        return cls(columns[varies], mean[varies], deviation[varies])

    def applied(self, rows: Vector) -> Vector:
        """NaN becomes a number too: it is for a member's own check to report."""
        return np.fmin(np.fmax((rows[:, self.columns] - self.mean) / self.deviation, -_FURTHEST), _FURTHEST)


def neighbour_order(parts: Sequence[Vector]) -> Vector:
    """A permutation of the members. Each part, such as g or a bound, is a host array with a row for each member.

    The order depends on the data alone, and not on the units of any column.
    """
    with blas_threads(1), np.errstate(all="ignore"):
        return kernels.tour(_coordinates(parts))


def _coordinates(parts: Sequence[Vector]) -> Vector:
    """Where each member lies along the leading principal directions of a sample."""
    count = len(parts[0])
    chosen = np.random.default_rng(0).choice(count, min(count, _SAMPLE), replace=False)
    scales = [_Scale.of(part[chosen]) for part in parts]

    def scaled(rows: Vector | slice) -> Vector:
        return np.hstack([scale.applied(part[rows]) for scale, part in zip(scales, parts, strict=True)])

    sample = scaled(chosen)
    directions = sample[:_DIRECTIONS].T
    if not directions.size:
        return np.arange(count, dtype=float)[:, None]
    for _ in range(_POWER_STEPS):
        directions = np.linalg.qr(sample.T @ (sample @ directions)).Q
    step = max(1, _BLOCK // sample.shape[1])
    return np.vstack([scaled(slice(start, start + step)) @ directions for start in range(0, count, step)])
