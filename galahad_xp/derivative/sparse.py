"""Differentiate sparse problems on the host, one at a time, with gradients on the patterns of their matrices."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, cast

import numpy as np
import scipy.sparse as sp

from ..model.arrays import as_matrix, is_sparse, to_host
from ..model.types import Array, Data, Vector
from .arguments import Place, Point, matrices_of
from .shifted import solve_least_norm
from .systems import hessian_gradient, jacobian_gradient


def differentiate_sparsely(H: Data, A: Data, point: Point, dx: Array, place: Place) -> tuple[Array, Array, Any, Any]:
    """The adjoints, the forces on the bounds, and in the caller's kind the gradients of H and A."""
    x, y, free, held = (cast("Vector", part) for part in (point.x, point.y, point.free, point.held))
    n, m = x.shape[-1], y.shape[-1]
    hessians, jacobians = _for_each_member("H", H, (n, n), place), _for_each_member("A", A, (m, n), place)
    adjoints, forces = np.empty((place.members, n + m)), np.empty((place.members, n))
    dH, dA = [], []
    for k, (hessian, jacobian) in enumerate(zip(hessians, jacobians, strict=True)):
        adjoints[k], forces[k] = _solve_adjoint(hessian, jacobian, free[k], held[k], cast("Vector", dx[k]))
        p, q = adjoints[k, :n], adjoints[k, n:]
        dH.append(_hessian_gradient(hessian, x[k], p))
        dA.append(_jacobian_gradient(jacobian, x[k], y[k], p, q))
    return adjoints, forces, _returned(dH, place), _returned(dA, place)


def _for_each_member(name: str, given: Data, shape: tuple[int, int], place: Place) -> list[Any]:
    matrices = [sp.csr_array(shape)] if given is None else matrices_of(given)
    if not any(map(is_sparse, matrices)):
        matrices = list(cast("Vector", place.matrices(name, given, *shape)))
    if len(matrices) not in (1, place.members) or any(matrix.shape != shape for matrix in matrices):
        raise ValueError(f"{name} must be one matrix of shape {shape}, or one for each member of the result")
    return matrices * (place.members // len(matrices))


def _solve_adjoint(hessian: Any, jacobian: Any, free: Vector, held: Vector, dx: Vector) -> tuple[Vector, Vector]:
    H, A = sp.csr_array(as_matrix("H", hessian)), sp.csr_array(as_matrix("A", jacobian))
    adjoint = np.zeros(free.size + held.size)
    if free.any():
        active_H, active_A = H[free][:, free], A[held][:, free]
        rhs = np.concatenate([dx[free], np.zeros(active_A.shape[0])])
        adjoint[np.concatenate([free, held])] = solve_least_norm(active_H, active_A, rhs)
    p, q = adjoint[: free.size], adjoint[free.size :]
    return adjoint, np.where(free, 0.0, dx - H @ p - q @ A)


def _hessian_gradient(H: Any, x: Vector, p: Vector) -> Any:
    return _on_pattern(H, lambda i, j: -(p[i] * x[j] + x[i] * p[j]) / 2) if is_sparse(H) else hessian_gradient(x, p)


def _jacobian_gradient(A: Any, x: Vector, y: Vector, p: Vector, q: Vector) -> Any:
    return _on_pattern(A, lambda i, j: y[i] * p[j] - q[i] * x[j]) if is_sparse(A) else jacobian_gradient(x, y, p, q)


def _on_pattern(given: Any, entries: Callable[[Vector, Vector], Vector]) -> Any:
    """A matrix with entries(rows, columns) in each place that this one stores, even as a 0."""
    matrix = to_host(given)
    gradient = matrix.copy() if matrix.format in ("csr", "csc", "coo") else matrix.tocsr()
    merged = gradient.copy()
    merged.sum_duplicates()
    if merged.nnz < gradient.nnz:  # otherwise the entries keep their order
        gradient = merged
    gradient.data = entries(*gradient.tocoo(copy=False).coords)
    return gradient if matrix is given else type(given)(gradient)


def _returned(matrices: list[Any], place: Place) -> Any:
    if not any(map(is_sparse, matrices)):
        return place.returned(np.stack(matrices))
    return matrices if place.is_batch else matrices[0]
