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
# Of numbers within this factor, none is dust beside another, even after rounding.
_SAFE_SPREAD = 0.5 / DUST_SHARE


class Magnitudes(NamedTuple):
    """What the units are found from."""

    A: Sizes
    curvature: Vector
    slope: Vector
    lower: Vector
    upper: Vector

    def largest_bounds(self) -> Vector:
        """For each variable, the larger of its finite bounds' sizes, or 0."""
        return kernels.largest_bounds(self.lower, self.upper, self.slope.size)

    def uses(self) -> Vector:
        """For each variable, the sum of all its entries."""
        in_rows = self.A.column_totals(kernels.filled(self.lower.size - self.slope.size, 1.0))
        return in_rows + self.curvature + self.slope


def may_have_dust(data: Magnitudes) -> bool:
    """A quick test, which most problems fail."""
    least, largest = data.A.extremes
    if least < DUST_SHARE * largest:
        return True
    (least_curvature, curvature), (least_slope, slope) = kernels.extremes(data.curvature), kernels.extremes(data.slope)
    if min(least_curvature, least_slope) < max(DUST_SIZE, DUST_SHARE * curvature, DUST_SHARE * slope):
        return True
    return kernels.extremes(data.lower)[0] < DUST_SIZE or kernels.extremes(data.upper)[0] < DUST_SIZE


def without_tiny_parts(data: Magnitudes) -> Magnitudes:
    """Leave out the rows, bounds and parts of the objective that are wholly dust, judged in the user's units."""
    A, curvature, slope, lower, upper = data
    least_entry, largest_entry = A.extremes
    if least_entry < (least_peak := _dust_beside(largest_entry)):
        ones = np.ones(slope.size)
        A = A.above(np.where(A.row_peaks(ones) < least_peak, np.inf, 0.0), ones)

    (_, largest_curvature), (_, largest_slope) = kernels.extremes(curvature), kernels.extremes(slope)
    if largest_curvature < _dust_beside(largest_slope):
        curvature, largest_curvature = np.zeros(slope.size), 0.0
    least_value = _dust_beside(kernels.largest_value(curvature, slope, lower, upper))
    if largest_slope < min(DUST_SIZE, least_value * largest_curvature):
        slope = np.zeros(slope.size)
    lower, upper = kernels.zeroed_below(lower, least_value), kernels.zeroed_below(upper, least_value)
    return Magnitudes(A, curvature, slope, lower, upper)


def without_small_entries(data: Magnitudes, columns: Vector) -> Magnitudes:
    """Leave out the entries that are dust beside the largest of their row, with the variables in these units.

    If there are plainly none, the result is `data` itself.
    """
    if not _may_have_small_entries(data, columns):
        return data
    floors = DUST_SHARE * data.A.row_peaks(columns)
    curvature, slope = data.curvature * columns * columns, data.slope * columns
    curved = curvature > DUST_SHARE * kernels.extremes(curvature)[1]
    sloped = slope > DUST_SHARE * kernels.extremes(slope)[1]
    A = data.A.above(floors, columns)

    # A variable with nothing else to show its size may be in very small units, and keeps its entries.
    bare = (A.column_totals(np.ones(floors.size)) + data.largest_bounds() == 0) & ~(curved | sloped)
    if np.count_nonzero(bare):
        A = data.A.above(floors, np.where(bare, _BOUNDLESS, columns))
    return Magnitudes(A, data.curvature * (curved | bare), data.slope * (sloped | bare), data.lower, data.upper)


def _may_have_small_entries(data: Magnitudes, columns: Vector) -> bool:
    """Whether one could be, if the least entry of its kind had the least unit, and the largest the largest."""
    units = spread(kernels.extremes(columns))
    linear = max(spread(data.A.extremes), spread(kernels.extremes(data.slope))) * units
    quadratic = spread(kernels.extremes(data.curvature)) * units * units
    return not (linear < _SAFE_SPREAD and quadratic < _SAFE_SPREAD)


def spread(extremes: tuple[float, float]) -> float:
    """The largest over the least; 0 if there are none."""
    least, largest = extremes
    return largest / least


def _dust_beside(largest: float) -> float:
    return DUST_SIZE * min(largest, 1.0)
