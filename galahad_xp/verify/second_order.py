"""The weak second-order condition: H has no negative curvature on the null space of the active terms."""

from __future__ import annotations

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from ..backends.host import patterns
from ..backends.host.ldl.numeric import HostLDL
from ..model.arrays import HostMatrix, is_scipy_sparse
from ..model.problem import QP
from ..model.resident import Resident
from ..model.types import Vector
from ..model.units import Units
from ..transforms.scaling import Scaling

# A term this near a bound, beside its size, is active.
_ACTIVE = 1e-7
# Negative curvature below this share of H's largest entry is allowed, in natural units and the user's alike.
_CURVATURE, _ROUNDING = 5e-9, 1e-14
# Up to this many free variables, the null space is found outright.
_DENSE = 1500
# Beyond that: if H + A'A / e is definite for one of these e, so is H on the null space of A.
_WEIGHTS = (1e-2, 1e-4, 1e-6, 1e-8)
_EPSILON = 2.0**-52


def holds(qp: QP, values: Vector, units: Units) -> bool:
    n = qp.n
    distance = np.minimum(np.abs(values - qp.lower), np.abs(qp.upper - values))
    active = distance <= _ACTIVE * (np.minimum(units.terms, 1) + np.abs(values))
    free, scaled = ~active[:n], Scaling(qp, units).qp
    if not free.any():
        return True
    H, A = scaled.H[free][:, free], scaled.A[active[n:]][:, free]
    natural, user = abs(scaled.H).max(), abs(qp.H).max() * units.terms[:n][free] ** 2 / units.objective
    H = patterns.with_diagonal(
        H, H.diagonal() + np.maximum(_CURVATURE * np.minimum(natural, user), _ROUNDING * natural)
    )
    if free.sum() <= _DENSE or not sp.issparse(H):
        return _definite_on_null_space(H, A)
    lower = patterns.lower_triangle(H, A)
    factors, corner = HostLDL(lower), patterns.diagonal_slots(lower)[H.shape[0] :]
    for weight in _WEIGHTS:
        lower.data[corner] = -weight / natural
        if factors.factorize(lower.data) and factors.negative_pivots() == A.shape[0]:
            return True
    return False


def _definite_on_null_space(H: HostMatrix, A: HostMatrix) -> bool:
    H, A = (matrix.toarray() if is_scipy_sparse(matrix) else matrix for matrix in (H, A))
    if isinstance(H, Resident):
        return _definite_on_the_gpu(H, A)
    reduced, rows = np.asarray(H), np.asarray(A)
    if rows.size:
        basis = scipy.linalg.null_space(rows)
        reduced = basis.T @ reduced @ basis
    return not reduced.size or not scipy.linalg.lapack.dpotrf(reduced)[1]


def _definite_on_the_gpu(H: Resident, A: HostMatrix) -> bool:
    xp, reduced = H.xp, H.array
    with reduced.device:
        if A.shape[0]:
            _, sizes, right = xp.linalg.svd(A.array if isinstance(A, Resident) else xp.asarray(A))
            basis = right[int(xp.count_nonzero(sizes > max(A.shape) * _EPSILON * sizes[0])) :, :]
            reduced = basis @ reduced @ basis.T
        return not reduced.size or bool(xp.min(xp.linalg.eigvalsh(reduced)) > 0)
