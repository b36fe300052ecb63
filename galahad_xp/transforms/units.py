"""A problem's natural units: those in which its entries, and its likely solution, are about 1.

They follow any rescaling of the rows, the variables or the objective, so what is measured in them
does not depend on the units that the user chose.
Neither rounding dust nor an unrelated, very large variable sways them.
"""

from __future__ import annotations

import numpy as np

from .._native import kernels
from ..backends.base import Backend
from ..model.arrays import HostMatrix
from ..model.problem import QP
from ..model.resident import Resident
from ..model.types import Vector
from ..model.units import DUST_SHARE, FAR_GROUP, FAR_VALUE, Units
from .dust import Magnitudes, may_have_dust, spread, without_small_entries, without_tiny_parts
from .matrices import is_at_hand, times
from .sweeps import sizes_of

# A value below this share of the largest of its kind is taken for a rounded zero.
_NEGLIGIBLE = 1e-9
# Bounds that force less than this share of what they allow force nothing.
_LEAST_FORCED = 1e-16
# Dust is first told in the user's units, which may mislead. So it is told again in those that were found,
# until they move apart by less than this factor.
_DUST_ROUNDS = 3
_SETTLED = 1e3
# A variable between two bounds has a unit of at most this many times the larger.
_MOST_OVER_BOUNDS = 1024.0
# A far variable is set apart only if it costs this many times the others' unit of the objective, or nothing.
_FAR_COST = 1e3


def natural_units(qp: QP, backend: Backend | None = None) -> Units:
    data = Magnitudes(sizes_of(qp.A, backend), _curvatures(qp.H), np.abs(qp.g), qp.lower, qp.upper)
    terms, objective, _ = _units_with_far_variables(qp, data)
    return Units(kernels.nearest_powers_of_two(terms), kernels.nearest_power_of_two(objective))


def _units_with_far_variables(qp: QP, data: Magnitudes) -> Units:
    """A variable that is held far out, and takes no other with it, has its own unit and no say in theirs."""
    far_values = _farthest_values(qp, data)
    if far_values is None or far_values.all():
        return _units_despite_dust(data)

    n, far = qp.n, far_values > 0
    own = np.concatenate([far_values, data.A.row_peaks(far_values)])
    lower = np.where((own >= FAR_VALUE) & (np.abs(data.lower) >= FAR_VALUE), -np.inf, data.lower)
    upper = np.where((own >= FAR_VALUE) & (np.abs(data.upper) >= FAR_VALUE), np.inf, data.upper)
    lower[:n][far], upper[:n][far] = -np.inf, np.inf
    A = data.A.above(np.zeros(qp.m), np.where(far, 0.0, 1.0))
    others = _units_with_far_variables(qp, Magnitudes(A, data.curvature * ~far, data.slope * ~far, lower, upper))

    cost = (data.curvature * far_values + data.slope) * far_values
    if ((cost > 0) & (cost < _FAR_COST * others.objective)).any():
        return _units_despite_dust(data)
    terms = np.maximum(others.terms, own)
    terms[:n][far] = far_values[far]
    return others._replace(terms=terms)


def _farthest_values(qp: QP, data: Magnitudes) -> Vector | None:
    """|x| for the variables that their bounds and the objective hold farthest out, if no row objects; 0 elsewhere."""
    x = kernels.held_far_out(data.curvature, data.slope, qp.g, data.lower, data.upper, FAR_VALUE)
    if x is None:
        return None

    # A row objects to the variables that push it out of its bounds. Dust in their columns does not push that far.
    n, values = qp.n, times(qp.A, x)
    pushed_out = values - np.clip(values, np.minimum(qp.lower[n:], 0.0), np.maximum(qp.upper[n:], 0.0))
    objections = data.A.column_totals(np.where(np.abs(pushed_out) > 1, 1.0, 0.0))
    size = np.where(objections * np.abs(x) > 1, 0.0, np.abs(x))
    return np.where(size >= FAR_GROUP * size.max(), size, 0.0) if size.any() else None


def _units_despite_dust(data: Magnitudes) -> Units:
    if not may_have_dust(data):
        return _units(data)
    n = data.slope.size
    larger_parts = without_tiny_parts(data)
    clean, columns = larger_parts, kernels.filled(n, 1.0)
    for done in range(_DUST_ROUNDS):
        cleaned = without_small_entries(larger_parts, columns)
        if done and cleaned is clean:
            break
        clean = cleaned
        units = _units(clean)
        uses = clean.uses()
        if np.count_nonzero(uses) < n:
            bounds = clean.largest_bounds()
            np.putmask(units.terms[:n], (uses == 0) & (bounds > 0), bounds)
        change = units.terms[:n] / columns
        columns = units.terms[:n]
        if spread(kernels.extremes(change)) < _SETTLED:
            break

    # A row of dust takes the size of its entries, since it must hold like any other.
    if clean.A is not data.A:
        peaks = data.A.row_peaks(columns)
        np.putmask(units.terms[n:], ~clean.A.filled_rows() & (peaks > 0), peaks)
    return units


def _units(data: Magnitudes) -> Units:
    """Balance the entries, bring the likely solution to size 1, and then bound the entries."""
    A, curvature, slope, lower, upper = data
    terms = A.balance(curvature, slope)
    filled = A.filled_rows()
    kernels.resize_units(terms, _solution_size(data, terms, filled), filled)
    objective, relative_curvature = kernels.objective_unit(curvature, slope, terms, _NEGLIGIBLE, DUST_SHARE)
    terms = A.equilibrate(relative_curvature, terms)
    kernels.limit_by_bounds(terms, lower, upper, slope.size, _MOST_OVER_BOUNDS)
    return Units(terms, objective)


def _curvatures(H: HostMatrix) -> Vector:
    """The diagonal's sizes; where it is 0 beside other entries, as in an indefinite H, the row's largest."""
    if is_at_hand(H):
        return kernels.curvatures(H)
    diagonal = np.abs(H.diagonal())
    if isinstance(H, Resident) and not diagonal.all():
        return np.where(diagonal == 0, abs(H).max(axis=1), diagonal)
    return diagonal


def _solution_size(data: Magnitudes, terms: Vector, filled_rows: Vector) -> float:
    """What the bounds force the terms to be; failing that, what they or the objective allow.

    Each of the three is a median of the positive finite sizes, or 0 if there are none.
    """
    _, curvature, slope, lower, upper = data
    forced, allowed = kernels.typical_bounds(lower, upper, terms, filled_rows, _NEGLIGIBLE, 0.0)
    wanted = kernels.typical_minimizer(curvature, slope, terms, _NEGLIGIBLE)
    if 0 < forced < _NEGLIGIBLE * wanted:  # perhaps a rounded zero
        _, allowed = kernels.typical_bounds(lower, upper, terms, filled_rows, _NEGLIGIBLE, _NEGLIGIBLE)
        return forced if forced > _NEGLIGIBLE * allowed else min(allowed, wanted)
    if forced > _LEAST_FORCED * allowed:
        return forced
    return min(allowed or np.inf, wanted or np.inf) if allowed or wanted else 1.0
