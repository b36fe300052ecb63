"""The curvature of H on the null space of some rows: densely, from sparse factors, or on a GPU."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from ..backends.host import patterns
from ..backends.host.ldl.numeric import HostLDL
from ..model.arrays import HostMatrix, is_scipy_sparse
from ..model.resident import Resident, row_counts
from ..model.types import Vector

# Up to this many variables, the null space is found outright.
_DENSE = 1500
# Beyond that: if H + A'A / e is definite for one of these e, so is H on the null space of A.
_WEIGHTS = (1e-2, 1e-4, 1e-6, 1e-8)
_REFINEMENTS = 2
# A tall matrix is made dense this many rows at a time.
_STRIP = 2000
# A normal depends on others if less than this share of it lies outside their span.
_DEPENDENT = 1e-9
_EPSILON = 2.0**-52


class Face(NamedTuple):
    """The directions that move only the `free` variables, and keep the `held` rows as they are. Both are masks."""

    H: HostMatrix
    A: HostMatrix
    free: Vector
    held: Vector

    def blocks(self) -> tuple[HostMatrix, HostMatrix]:
        return self.H[self.free][:, self.free], self.A[self.held][:, self.free]

    @property
    def is_large_and_sparse(self) -> bool:
        return sp.issparse(self.H) and self.free.sum() > _DENSE


class Edges(NamedTuple):
    """Each column of `directions` lets one term go at a unit rate, with the least curvature that can do so.

    A combination t of them is feasible if t >= 0 and `limits` @ t >= 0. Unless `complete`, some terms were left out.
    """

    directions: Vector
    limits: Vector
    complete: bool


def is_definite_on(face: Face) -> bool:
    if not face.free.any():
        return True
    H, A = face.blocks()
    if isinstance(H, Resident):
        return _is_definite_on_the_gpu(H, A)
    if face.is_large_and_sparse:
        return _definite_factors(H, A, _WEIGHTS) is not None
    reduced, _ = _reduced(H, A)
    return not reduced.size or not scipy.linalg.lapack.dpotrf(reduced)[1]


def least_curved(face: Face) -> Vector | None:
    """The direction of least curvature, if the face is small enough to find it."""
    if face.is_large_and_sparse or isinstance(face.H, Resident):
        return None
    reduced, basis = _reduced(*face.blocks())
    _, vectors = scipy.linalg.eigh(reduced, subset_by_index=(0, 0))
    direction = np.zeros(face.free.size)
    direction[face.free] = basis @ vectors[:, 0]
    return direction


def edges(face: Face, terms: Vector, signs: Vector) -> Edges:
    """The ways off a face on which H is definite, if these of its active terms may each move with their sign."""
    if face.is_large_and_sparse:
        return _sparse_edges(face, terms, signs)
    n = face.free.size
    is_row = terms >= n
    wider = face._replace(free=face.free.copy(), held=face.held.copy())
    wider.free[terms[~is_row]] = True
    wider.held[terms[is_row] - n] = False
    reduced, basis = _reduced(*wider.blocks())

    normals = np.zeros((terms.size, basis.shape[0]))
    normals[~is_row, np.searchsorted(np.flatnonzero(wider.free), terms[~is_row])] = 1.0
    normals[is_row] = _dense(face.A[terms[is_row] - n][:, wider.free])
    lengths = np.linalg.norm(normals, axis=1)
    rates = (signs / np.where(lengths > 0, lengths, 1.0))[:, None] * normals @ basis
    rates = rates[np.linalg.norm(rates, axis=1) > _DEPENDENT]

    orthogonal, triangle, order = scipy.linalg.qr(rates.T, pivoting=True)
    rank = np.count_nonzero(np.abs(triangle.diagonal()) > _DEPENDENT)
    leaving = scipy.linalg.solve_triangular(triangle[:rank, :rank], orthogonal[:, :rank].T).T
    within = orthogonal[:, rank:]
    leaving = leaving - within @ np.linalg.solve(within.T @ reduced @ within, within.T @ reduced @ leaving)
    directions = np.zeros((n, rank))
    directions[wider.free] = basis @ leaving
    return Edges(directions, rates[order[rank:]] @ leaving, complete=True)


def _sparse_edges(face: Face, terms: Vector, signs: Vector) -> Edges:
    """A term that cannot move while all the others stay is left out."""
    n = face.free.size
    H, A = face.blocks()
    rows = face.A[face.held]
    free_count = H.shape[0]
    row_places = np.cumsum(face.held) - 1
    factors = _definite_factors(H, A, _WEIGHTS[::-1])
    found = []
    for term, sign in zip(terms, signs, strict=True):
        direction = np.zeros(n)
        rates = np.zeros(A.shape[0])
        if term < n:
            direction[term] = sign
        else:
            rates[row_places[term - n]] = sign
        multipliers = np.zeros(A.shape[0])
        for _ in range(_REFINEMENTS + 1):
            gradient = (face.H @ direction)[face.free] + A.T @ multipliers
            residual = np.concatenate([-gradient, rates - rows @ direction])
            if factors is None or not residual.any():
                break
            change = factors.solve(residual)
            direction[face.free] += change[:free_count]
            multipliers += change[free_count:]
        if np.abs(rates - rows @ direction).max(initial=0.0) <= _DEPENDENT:
            found.append(direction)
    directions = np.reshape(found, (len(found), n)).T
    return Edges(directions, np.zeros((0, len(found))), complete=len(found) == terms.size)


def _definite_factors(H: HostMatrix, A: HostMatrix, weights: tuple[float, ...]) -> HostLDL | None:
    lower = patterns.lower_triangle(H, A)
    factors = HostLDL(lower)
    corner = patterns.diagonal_slots(lower)[H.shape[0] :]
    for weight in weights:
        lower.data[corner] = -weight
        if factors.factorize(lower.data) and factors.negative_pivots() == A.shape[0]:
            return factors
    return None


def _dense(matrix: HostMatrix) -> Vector:
    return matrix.toarray() if is_scipy_sparse(matrix) else np.asarray(matrix)


def _reduced(H: HostMatrix, A: HostMatrix) -> tuple[Vector, Vector]:
    """Z'HZ, and Z: an orthonormal basis of the null space of A."""
    n = H.shape[0]
    rows = np.flatnonzero(row_counts(A))
    if not rows.size:
        return _dense(H), np.eye(n)
    spanning = np.zeros((0, n))
    for start in range(0, rows.size, _STRIP):
        spanning = np.vstack([spanning, _dense(A[rows[start : start + _STRIP]])])
        if len(spanning) > n:  # the triangle has the same null space, and spares the SVD an m by m factor
            spanning = scipy.linalg.qr(spanning, mode="r")[0][:n]
    basis = scipy.linalg.null_space(spanning, rcond=max(A.shape) * _EPSILON)
    return basis.T @ _dense(H) @ basis, basis


def _is_definite_on_the_gpu(H: Resident, A: HostMatrix) -> bool:
    xp, reduced = H.xp, H.array
    m, n = A.shape
    with reduced.device:
        if m:
            rows = A.array if isinstance(A, Resident) else xp.asarray(_dense(A))
            _, sizes, right = xp.linalg.svd(rows, full_matrices=m < n)
            basis = right[int(xp.count_nonzero(sizes > max(m, n) * _EPSILON * sizes[0])) :, :]
            reduced = basis @ reduced @ basis.T
        return not reduced.size or bool(xp.min(xp.linalg.eigvalsh(reduced)) > 0)
