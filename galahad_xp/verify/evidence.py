"""Make a certificate of a method's approximate one: drop its negligible entries, and project it onto its equations.

All of this is heuristic. Whatever comes of it must pass the tests in `certificates.py`. A refined one is tested
with the entries that `_without_dust` drops taken for 0.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..model.arrays import HostMatrix, largest
from ..model.problem import QP
from ..model.resident import on_host
from ..model.types import Vector
from ..model.units import Units
from .certificates import CANCELLED, EPSILON, descent_ray, farkas_vector, fixed_variables, leaned_on
from .least_norm import least_norm_solution

# Entries below each of these shares of the largest, in natural units, are tried as 0. The sparsest comes first.
_NEGLIGIBLE = (1e-4, 1e-8, 1e-12, 0.0)
# Evidence is not worth refining if its equations miss by more than this share of their largest terms.
_HOPELESS = 1e-3
# A sum or an entry that has fallen to this share of its terms is meant to be 0.
_VANISHING = 1e-7
# A projection can give another sum the wrong sign, which then joins the equations of the next.
_MOST_PROJECTIONS = 8
# One that leaves this share of the residual has stalled.
_STALLED = 0.5


class _Cone(NamedTuple):
    """The vectors v for which the stacked (v, matrix @ v) has only the signs that are allowed."""

    matrix: sp.csr_array
    may_be_positive: Vector
    may_be_negative: Vector

    def has_wrong_sign(self, stacked: Vector) -> Vector:
        return ((stacked > 0) & ~self.may_be_positive) | ((stacked < 0) & ~self.may_be_negative)


def proof_of_infeasibility(qp: QP, x: Vector, y: Vector, units: Units, *, refine: bool = True) -> Vector | None:
    """A stacked Farkas vector near the row multipliers y, which came with the point x. All terms must be hard."""
    n = qp.n
    y = np.where(np.isfinite(np.where(y > 0, qp.lower[n:], qp.upper[n:])), y, 0.0)
    trimmed = list(_trimmed(y, np.abs(y) * units.terms[n:]))
    for attempt in trimmed:
        proof = farkas_vector(qp, attempt)
        if proof is not None:
            return proof

    hopeful = [attempt for attempt in trimmed if refine and _is_nearly_farkas(qp, x, attempt, units)]
    if not hopeful:
        return None
    qp = qp._replace(A=_without_dust(qp.A, qp, units))
    rows_first = np.roll(np.arange(qp.lower.size), -n)
    cone = _Cone(sp.csr_array(-qp.A.T), np.isfinite(qp.lower)[rows_first], np.isfinite(qp.upper)[rows_first])
    for attempt in hopeful:
        proof = farkas_vector(qp, _projected(cone, attempt))
        if proof is not None:
            return proof
    return None


def proof_of_unboundedness(
    qp: QP, x: Vector, ray: Vector, units: Units, *, convex: bool, refine: bool = True
) -> Vector | None:
    """A ray of unbounded descent from x, near the given one."""
    n, hard = qp.n, qp.hard_part()
    ray = np.where(np.isfinite(np.where(ray > 0, hard.upper[:n], hard.lower[:n])), 0.0, ray)
    trimmed = list(_trimmed(ray, np.abs(ray) / units.terms[:n]))
    for attempt in trimmed:
        proof = descent_ray(qp, x, attempt, convex=convex)
        if proof is not None:
            return proof

    hopeful = [attempt for attempt in trimmed if refine and _is_nearly_ray(hard, attempt, units, convex=convex)]
    if not hopeful:
        return None
    qp = qp._replace(A=_without_dust(qp.A, qp, units), H=_without_dust(qp.H, qp, units))
    open_cone = _Cone(sp.csr_array(qp.A), np.isinf(hard.upper), np.isinf(hard.lower))
    may_bend = fixed_variables(qp) & convex
    flat_cone = _Cone(
        sp.csr_array(sp.vstack([qp.A, qp.H])),
        np.concatenate([open_cone.may_be_positive, may_bend]),
        np.concatenate([open_cone.may_be_negative, may_bend]),
    )
    for cone in [flat_cone] if convex else [open_cone, flat_cone]:
        for attempt in hopeful:
            proof = descent_ray(qp, x, _projected(cone, attempt), convex=convex)
            if proof is not None:
                return proof
    return None


def _trimmed(vector: Vector, sizes: Vector) -> Iterator[Vector]:
    """The vector without its small entries, for each meaning of small that makes a difference."""
    count = 0
    for share in _NEGLIGIBLE:
        kept = sizes > share * largest(sizes)
        if np.count_nonzero(kept) > count:
            count = int(np.count_nonzero(kept))
            yield np.where(kept, vector, 0.0)


def _is_nearly_farkas(qp: QP, x: Vector, y: Vector, units: Units) -> bool:
    """Whether A'y + z is small, and x on the whole violates the bounds leaned on, as every point must."""
    n, column_units = qp.n, units.terms[: qp.n]
    z = -(qp.A.T @ y)
    column_terms = abs(qp.A).T @ np.abs(y)
    z[np.abs(z) <= _VANISHING * column_terms] = 0.0
    vector = np.concatenate([z, y])
    bounds, finite = leaned_on(qp, vector)
    unbalanced = largest((z * column_units)[~finite[:n]])
    violation = vector[finite] @ (bounds - qp.values(x))[finite]
    return bool(violation > 0 and unbalanced <= _HOPELESS * largest(column_terms * column_units))


def _is_nearly_ray(qp: QP, ray: Vector, units: Units, *, convex: bool) -> bool:
    """Whether the ray hardly drifts toward a bound, and the objective could fall along it."""
    change = qp.values(ray) / units.terms
    drift = largest(change[leaned_on(qp, -change)[1]])
    if drift > _HOPELESS * largest(change):
        return False
    g = qp.g + qp.H @ np.where(fixed_variables(qp), qp.lower[: qp.n], 0.0)
    if convex and g @ ray >= _HOPELESS * (np.abs(g) @ np.abs(ray)):
        return False
    curvature_terms = float(np.abs(ray) @ (abs(qp.H) @ np.abs(ray)))
    natural_curvature = units.objective * largest(change) ** 2
    return bool(ray @ (qp.H @ ray) <= _HOPELESS * max(curvature_terms, natural_curvature))


def _without_dust(matrix: HostMatrix, qp: QP, units: Units) -> sp.csr_array:
    """Drop the entries that are lost in the rounding of their row: as given, in natural units, and at their bounds."""
    n = qp.n
    cleaned = sp.csr_array(on_host(matrix), copy=True)
    rows = np.repeat(np.arange(cleaned.shape[0]), np.diff(cleaned.indptr))
    sizes = abs(cleaned.copy())
    bounds = np.abs([qp.lower[:n], qp.upper[:n]])
    extent = np.maximum(units.terms[:n], np.where(np.isfinite(bounds), bounds, 0.0).max(axis=0))
    lost_as_given = sizes.data <= EPSILON * (sizes @ np.ones(n))[rows]
    lost_in_use = sizes.data * extent[sizes.indices] <= EPSILON * (sizes @ units.terms[:n])[rows]
    cleaned.data[lost_as_given & lost_in_use] = 0.0
    cleaned.eliminate_zeros()
    return cleaned


def _projected(cone: _Cone, vector: Vector) -> Vector:
    """Bring the sums that have a wrong sign, or nearly vanish, to 0 by the least relative change.

    The change counts that of the other sums whose sign matters, so that they seldom lose it.
    """
    size = vector.size
    sizes = abs(cone.matrix)
    sign_matters = ~(cone.may_be_positive & cone.may_be_negative)[size:]
    must_vanish = np.zeros_like(sign_matters)
    vector = vector.copy()
    for _ in range(_MOST_PROJECTIONS):
        sums = cone.matrix @ vector
        terms = sizes @ np.abs(vector)
        must_vanish |= cone.has_wrong_sign(np.concatenate([vector, sums]))[size:]
        must_vanish |= np.abs(sums) <= _VANISHING * terms
        if not (np.abs(sums) > CANCELLED / 2 * terms)[must_vanish].any():
            break
        rows = np.flatnonzero((must_vanish | sign_matters) & (terms > 0))
        entries = np.flatnonzero(vector)
        shares = sums[rows] / terms[rows]
        by_entries = sp.diags_array(1 / terms[rows]) @ cone.matrix[rows][:, entries] @ sp.diags_array(vector[entries])
        by_slacks = sp.diags_array(-shares, format="csc")[:, ~must_vanish[rows]]
        system = sp.csr_array(sp.hstack([by_entries, by_slacks]))
        residual = shares * must_vanish[rows]
        change = least_norm_solution(system, residual, cutoff=CANCELLED)
        if not largest(residual - system @ change) <= _STALLED * largest(residual):
            break
        factors = 1 - change[: entries.size]
        vector[entries] *= np.where(np.abs(factors) > _VANISHING, factors, 0.0)
        vector[cone.has_wrong_sign(np.concatenate([vector, sums]))[:size]] = 0.0
    return vector
