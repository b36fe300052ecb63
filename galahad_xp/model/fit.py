"""The objective of a least-squares problem."""

from __future__ import annotations

from typing import Any, NamedTuple, cast

import numpy as np
import scipy.sparse as sp

from .arrays import HostMatrix, Origin, as_matrix, as_vector, is_scipy_sparse, real_array, refuse_entries, to_host
from .operator import is_operator
from .resident import Resident
from .types import Data, Vector

# An operator with at most this many columns, and entries, is written out, which makes it as accurate as a matrix.
_MOST_COLUMNS, _MOST_ENTRIES = 1000, 20_000_000
_ADJOINT_ERROR = 1e-6


class LinearOperator:
    """diag(roots) @ R, for an R that is known only by its products, which take vectors of the caller's kind."""

    def __init__(self, given: Any, origin: Origin, roots: Vector, *, transposed: bool = False) -> None:
        self._given, self._origin, self._roots, self._transposed = given, origin, roots, transposed
        self.shape = tuple(given.shape)[:: -1 if transposed else 1]

    @property
    def T(self) -> LinearOperator:
        return LinearOperator(self._given, self._origin, self._roots, transposed=not self._transposed)

    def __matmul__(self, vector: Vector) -> Vector:
        convert, size = self._origin.convert, self.shape[0]
        if self._transposed:
            return as_vector("R.rmatvec(r)", self._given.rmatvec(convert(self._roots * vector)), size)
        return self._roots * as_vector("R.matvec(x)", self._given.matvec(convert(vector)), size)


class Fit(NamedTuple):
    """g'x + (|Rx - s|^2 + sum(ridge * x^2)) / 2, with the weights' roots already in R and s.

    `s` has a row for each member of a batch.
    """

    R: HostMatrix
    s: Vector
    ridge: Vector
    g: Vector
    is_batch: bool

    @property
    def is_operator(self) -> bool:
        return isinstance(self.R, LinearOperator)

    @classmethod
    def of(cls, R: Data, s: Data, weights: Data, ridge: Data, g: Data, origin: Origin) -> Fit:
        given: Any = R
        if not is_operator(R):
            given = Resident.of(R) or as_matrix("R", R)
        rows, n = given.shape
        if not rows or not n:
            raise ValueError(f"R has shape {given.shape}, but needs a row and a column")
        roots = np.sqrt(_not_negative("weights", 1.0 if weights is None else weights, rows))
        if is_operator(R):
            matrix = _from_an_operator(R, origin, roots)
        else:
            matrix = given if weights is None else _weighted(given, roots)
        targets, is_batch = _targets(s, rows)
        slope = _finite("g", 0.0 if g is None else g, n)
        return cls(matrix, targets * roots, _not_negative("ridge", ridge, n), slope, is_batch)


def _finite(name: str, value: Data, size: int) -> Vector:
    vector = as_vector(name, value, size, scalar_fills=True)
    refuse_entries(name, vector, np.isinf(vector), "it must be finite")
    return vector


def _not_negative(name: str, value: Data, size: int) -> Vector:
    vector = _finite(name, value, size)
    refuse_entries(name, vector, vector < 0, "it cannot be negative")
    return vector


def _targets(s: Data, rows: int) -> tuple[Vector, bool]:
    """A single column is one vector, as elsewhere."""
    array = real_array("s", to_host(s))
    if array.ndim < 2 or array.shape == (rows, 1):
        return _finite("s", array, rows)[None], False
    if array.shape[1:] not in ((rows,), (rows, 1)) or not array.size:
        raise ValueError(f"s has shape {array.shape}, but must be ({rows},), or (members, {rows}) for a batch")
    return np.array([_finite(f"s[{k}]", member, rows) for k, member in enumerate(array)]), True


def _weighted(R: HostMatrix, roots: Vector) -> HostMatrix:
    if isinstance(R, Resident):
        return R.scaled(roots, np.ones(R.shape[1]))
    return as_matrix("R", sp.diags_array(roots) @ R) if is_scipy_sparse(R) else R * roots[:, None]


def _from_an_operator(R: Any, origin: Origin, roots: Vector) -> HostMatrix:
    operator, (rows, n) = LinearOperator(R, origin, roots), R.shape
    if n <= _MOST_COLUMNS and rows * n <= _MOST_ENTRIES:
        return as_matrix("R", np.transpose([operator @ column for column in np.eye(n)]))
    rng = np.random.default_rng(0)
    x, r = rng.normal(size=n), rng.normal(size=rows)
    image = operator @ x
    try:
        pulled_back = operator.T @ r
    except (AttributeError, NotImplementedError):
        raise TypeError("an R that is an operator needs rmatvec, the product with its transpose") from None
    if not abs(r @ image - x @ pulled_back) <= _ADJOINT_ERROR * (np.abs(r) @ np.abs(image)):
        raise ValueError("R.rmatvec is not the transpose of R.matvec, or is not finite")
    return cast("HostMatrix", operator)
