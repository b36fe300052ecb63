"""Tell a problem's data from rounding dust: the tiny numbers that stand where exact arithmetic would leave 0.

Dust is left out of the choice of units only. The problem that is solved keeps it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._native import kernels
from ..model.types import Vector
from ..model.units import DUST_SHARE, DUST_SIZE
from .sweeps import Sizes

# In this unit, every entry of a column stands out.
_BOUNDLESS = 1e100


class Magnitudes(NamedTuple):
    """What the units are found from."""

    A: Sizes
    curvature: Vector
    slope: Vector
    lower: Vector
    upper: Vector

    def largest_bounds(self) -> Vector:
        """For each variable, the larger of its finite bounds' sizes, or 0."""
        n = self.slope.size
        bounds = np.abs([self.lower[:n], self.upper[:n]])
        return np.where(bounds < np.inf, bounds, 0.0).max(axis=0)

    def unused_variables(self) -> Vector:
        in_rows = self.A.column_totals(np.ones(self.lower.size - self.slope.size))
        return in_rows + self.curvature + self.slope == 0


def may_have_dust(data: Magnitudes) -> bool:
    """A quick test, which most problems fail."""
    least, largest = data.A.extremes()
    if least < DUST_SHARE * largest:
        return True
    (least_curvature, curvature), (least_slope, slope) = kernels.extremes(data.curvature), kernels.extremes(data.slope)
    if min(least_curvature, least_slope) < max(DUST_SIZE, DUST_SHARE * curvature, DUST_SHARE * slope):
        return True
    return kernels.extremes(data.lower)[0] < DUST_SIZE or kernels.extremes(data.upper)[0] < DUST_SIZE


def without_tiny_parts(data: Magnitudes) -> Magnitudes:
    """Leave out the rows, bounds and parts of the objective that are wholly dust, judged in the user's units."""
    ones = np.ones(data.slope.size)
    peaks = data.A.row_peaks(ones)
    tiny_rows = peaks < _dust_beside(peaks)
    A = data.A.above(np.where(tiny_rows, np.inf, 0.0), ones)

    curvature, slope = data.curvature, data.slope
    if curvature.max() < _dust_beside(slope):
        curvature = np.zeros_like(curvature)
    curved = curvature > 0
    minimizers = slope[curved] / curvature[curved]
    values = np.abs(np.concatenate([data.lower, data.upper, minimizers]))
    least_value = _dust_beside(values[values < np.inf])
    if slope.max() < min(DUST_SIZE, least_value * curvature.max()):
        slope = np.zeros_like(slope)

    lower = np.where(np.abs(data.lower) < least_value, 0.0, data.lower)
    upper = np.where(np.abs(data.upper) < least_value, 0.0, data.upper)
    return Magnitudes(A, curvature, slope, lower, upper)


def without_small_entries(data: Magnitudes, columns: Vector) -> Magnitudes:
    """Leave out the entries that are dust beside the largest of their row, with the variables in these units."""
    floors = DUST_SHARE * data.A.row_peaks(columns)
    curvature, slope = data.curvature * columns * columns, data.slope * columns
    curved = curvature > DUST_SHARE * curvature.max()
    sloped = slope > DUST_SHARE * slope.max()
    A = data.A.above(floors, columns)

    # A variable with nothing else to show its size may be in very small units, and keeps its entries.
    bare = (A.column_totals(np.ones(floors.size)) == 0) & ~curved & ~sloped & (data.largest_bounds() == 0)
    if bare.any():
        A = data.A.above(floors, np.where(bare, _BOUNDLESS, columns))
    return data._replace(A=A, curvature=data.curvature * (curved | bare), slope=data.slope * (sloped | bare))


def _dust_beside(values: Vector) -> float:
    return DUST_SIZE * min(float(values.max(initial=0.0)), 1.0)
