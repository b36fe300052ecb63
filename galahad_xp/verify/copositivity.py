"""Look for t >= 0, with limits @ t >= 0, for which t'Qt < 0.

The least t'Qt on the unit sphere lies inside some face of the cone, where it is an eigenvector of the least
eigenvalue. So a search of the faces is exact (Kaplan, "A test for copositive matrices", 2000). There are up to 2^k of
them, and the question is NP-hard, so cheap guesses come first and the search has a budget.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.sparse.csgraph import connected_components

from ..model.types import Vector

# The budget covers every face of a cone with this many sides.
_ALWAYS_EXACT = 12
# A face of this dimension costs twice what a tiny one does, and the cost grows with the square.
_COSTLY_DIMENSION = 15
# However large the cone, the budget covers this many faces of its own dimension.
_LEAST_FACES = 3
# Projected gradient descent takes this many steps, from up to this many edges at once.
_DESCENT_STEPS = 100
_DESCENT_STARTS = 50
# A unit direction may pass a side of the cone by this much.
_FEASIBILITY_TOLERANCE = 1e-10


class Search(NamedTuple):
    """With no `direction`, `exhaustive` says whether that proves that there is none."""

    direction: Vector | None
    exhaustive: bool = True


def search_cone(Q: Vector, limits: Vector) -> Search:
    found = _search_orthant(Q)
    if not limits.size or (found.direction is None and found.exhaustive):
        return found
    sides = np.vstack([np.eye(len(Q)), limits / np.linalg.norm(limits, axis=1, keepdims=True)])
    guesses = np.eye(len(Q))[Q.diagonal() < 0]
    if found.direction is not None:
        guesses = np.vstack([found.direction / np.linalg.norm(found.direction), guesses])
    feasible = (guesses @ sides.T >= -_FEASIBILITY_TOLERANCE).all(axis=1)
    if feasible.any():
        return Search(guesses[feasible.argmax()])
    return _search_faces(Q, sides)


def _search_orthant(Q: Vector) -> Search:
    """Only negative entries can make t'Qt negative, so each group that they join is searched on its own."""
    direction = np.zeros(len(Q))
    for edge in np.flatnonzero(Q.diagonal() < 0):
        if Q[edge] @ direction <= 0:  # all that do not hinder one another go at once
            direction[edge] = 1.0
    if direction.any():
        return Search(direction)

    scale = 1 / np.sqrt(np.where(Q.diagonal() > 0, Q.diagonal(), 1.0))
    Q = Q * scale * scale[:, None]
    exhaustive = True
    _, groups = connected_components(Q < 0, directed=False)
    for group in np.flatnonzero(np.bincount(groups) > 1):
        members = np.flatnonzero(groups == group)
        block = Q[np.ix_(members, members)]
        found = _guess(block) or _search_supports(block)
        exhaustive = exhaustive and found.exhaustive
        if found.direction is not None and found.direction @ Q[members] @ direction <= 0:
            direction[members] = found.direction
    return Search(direction * scale) if direction.any() else Search(None, exhaustive)


def _guess(Q: Vector) -> Search | None:
    """Try the best pair of edges, and then descend from some. The diagonal is 1."""
    pair = np.zeros(len(Q))
    pair[list(np.unravel_index(Q.argmin(), Q.shape))] = 1.0
    if pair @ Q @ pair < 0:
        return Search(pair)
    if len(Q) <= _ALWAYS_EXACT:
        return None
    step_length = 0.5 / np.abs(Q).sum(axis=1).max()
    points = np.eye(len(Q))[np.argsort(Q.min(axis=1))[:_DESCENT_STARTS]]
    for _ in range(_DESCENT_STEPS):
        points = np.maximum(points - step_length * points @ Q, 0.0)
        points /= np.linalg.norm(points, axis=1, keepdims=True)
    curvatures = (points @ Q * points).sum(axis=1)
    return Search(points[curvatures.argmin()]) if curvatures.min() < 0 else None


def _search_supports(Q: Vector) -> Search:
    """The faces of the orthant, each named by the entries that may be positive on it."""
    faces = _Faces(frozenset(range(len(Q))), len(Q))
    is_negative, negative_part = Q < 0, np.minimum(Q, 0.0) + np.diag(Q.diagonal())
    while faces.remain():
        support = np.array(sorted(faces.pop()))
        faces.charge(support.size)
        support = support[_on(is_negative, support).any(axis=1)]
        block = _on(Q, support)
        if not support.size or _is_definite(block) or _is_definite(_on(negative_part, support)):
            continue
        vector = np.linalg.eigh(block)[1][:, 0]
        whole = frozenset(support.tolist())
        for entry in whole:
            faces.push(whole - {entry})
        for part in (np.maximum(vector, 0.0), np.maximum(-vector, 0.0)):
            if part @ block @ part < 0:
                direction = np.zeros(len(Q))
                direction[support] = part
                return Search(direction)
            if part.any():
                faces.push(frozenset(support[part > 0].tolist()))
    return Search(None, faces.all_seen)


def _search_faces(Q: Vector, sides: Vector) -> Search:
    """The faces of any cone, each named by the sides that it lies on."""
    faces = _Faces(frozenset(), len(Q))
    while faces.remain():
        on = sorted(faces.pop())
        faces.charge(len(Q))
        basis = scipy.linalg.null_space(sides[on], rcond=_FEASIBILITY_TOLERANCE) if on else np.eye(len(Q))
        values, vectors = np.linalg.eigh(basis.T @ Q @ basis)
        if not values.size or values[0] >= 0:
            continue
        direction = basis @ vectors[:, 0]
        rates = sides @ direction
        if -rates.min() > rates.max():
            direction = -direction
            rates = -rates
        if rates.min() >= -_FEASIBILITY_TOLERANCE:
            return Search(direction)
        lies_on = np.linalg.norm(sides @ basis, axis=1) <= _FEASIBILITY_TOLERANCE
        face = frozenset(np.flatnonzero(lies_on).tolist())
        for side in np.argsort(-rates).tolist():  # the most violated is tried first
            if not lies_on[side]:
                faces.push(face | {side})
    return Search(None, faces.all_seen)


def _on(matrix: Vector, support: Vector) -> Vector:
    return matrix.take(support, axis=0).take(support, axis=1)


def _is_definite(matrix: Vector) -> bool:
    return not scipy.linalg.lapack.dpotrf(matrix)[1]


class _Faces:
    """The faces still to be searched, depth first, and the budget that is left for them."""

    def __init__(self, whole_cone: frozenset[int], dimension: int) -> None:
        self._waiting = [whole_cone]
        self._pushed = {whole_cone}
        self._budget = 2**_ALWAYS_EXACT * self._cost(_ALWAYS_EXACT) + _LEAST_FACES * self._cost(dimension)

    @staticmethod
    def _cost(dimension: int) -> float:
        return 1 + (dimension / _COSTLY_DIMENSION) ** 2

    @property
    def all_seen(self) -> bool:
        return not self._waiting

    def remain(self) -> bool:
        return bool(self._waiting) and self._budget > 0

    def push(self, face: frozenset[int]) -> None:
        if face not in self._pushed:
            self._pushed.add(face)
            self._waiting.append(face)

    def pop(self) -> frozenset[int]:
        return self._waiting.pop()

    def charge(self, dimension: int) -> None:
        self._budget -= self._cost(dimension)
