"""Find the convex members of a batch that have one sparse pattern, and are alike enough to share their units."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from ..backends import select_backend
from ..backends.analyses import Analyses
from ..backends.device_qp import Convexity
from ..backends.host.ldl.ordering import choose_order
from ..backends.matrix import Matrix
from ..backends.sparse_stacks import Pattern
from ..driver.carryover import DRIFT, vector_sizes
from ..linalg.convexity import convexity_of
from ..model.arrays import HOST, entries_of, is_scipy_sparse
from ..model.options import EIGENVALUE_ROUNDING
from ..model.problem import QP
from ..model.types import Vector
from ..transforms.sweeps import sizes_of
from ..transforms.units import natural_units
from .members import Members

# Fewer members than this do not pay for the analysis of their joint system.
_FEWEST = 8
# This many groups are looked for. Members that are in none are solved one by one.
_MOST_GROUPS = 8


class Group:
    """`places` are in the batch. The other arrays have a row for each of those, unless all share it.

    The interior-point method takes no fixed variable, so the `extended` pattern has a row for each of the `fixed`.
    """

    def __init__(self, places: Vector, problems: list[QP], *, shared: bool) -> None:
        self.places = places
        self.g, self.lower, self.upper, self.f = (
            np.array([getattr(qp, name) for qp in problems]) for name in ("g", "lower", "upper", "f")
        )
        H, A, n = sp.csr_array(problems[0].H), sp.csr_array(problems[0].A), problems[0].n
        self._values = _values(problems[0]) if shared else np.array([_values(qp) for qp in problems])
        self.natural = natural_units(problems[0])
        self.pattern = self.extended = Pattern(H, A)

        self.fixed = np.flatnonzero((self.lower[:, :n] == self.upper[:, :n]).any(axis=0))
        self.extended_units = units = np.concatenate([self.natural.terms, self.natural.terms[self.fixed]])
        if self.fixed.size:
            A = sp.vstack([A, sp.eye_array(n, format="csr")[self.fixed]], format="csr")
            self.extended = Pattern(H, A)
        of_H = np.repeat(units[:n] / self.natural.objective, np.diff(H.indptr)) * units[H.indices]
        self._scales = np.concatenate([of_H, np.repeat(1 / units[n:], np.diff(A.indptr)) * units[A.indices], [0.0]])
        _, self.factor_entries, self.factor_flops = choose_order(self.extended.triangle)

    def values_of(self, chosen: Vector) -> Vector:
        """H's entries, A's and a 0."""
        return self._values if self._values.ndim == 1 else self._values[chosen]

    def scaled_values(self, chosen: Vector) -> Vector:
        """Those of the extended pattern, in natural units."""
        values = self.values_of(chosen)
        extended = np.ones((*values.shape[:-1], self._scales.size))
        extended[..., : values.shape[-1] - 1] = values[..., :-1]
        return extended * self._scales


def _values(qp: QP) -> Vector:
    return np.concatenate([entries_of(qp.H), entries_of(qp.A).ravel(), [0.0]])


def may_form_groups(members: Members) -> bool:
    H, A = members.first._H, members.first._A
    return members.count >= _FEWEST and is_scipy_sparse(H) and (is_scipy_sparse(A) or not members.m)


def groups_among(members: Members, places: Vector) -> Iterator[Group]:
    shared = not members.own_matrices
    problems = [_member(members, k) for k in places.tolist()]
    sizes = np.array([vector_sizes(qp) for qp in problems])
    left = np.flatnonzero([not qp.has_crossed_bounds() for qp in problems])
    for _ in range(_MOST_GROUPS):
        if left.size < _FEWEST:
            return
        first = problems[left[0]]
        alike = left[_are_alike(sizes[left], sizes[left[0]]).all(axis=1)]
        if not shared:
            alike = alike[[_has_like_matrices(problems[k], first) for k in alike]]
        left = np.setdiff1d(left, alike)
        if alike.size >= _FEWEST:
            convex = _convex_members([problems[k] for k in (alike if "H" in members.batched else alike[:1])])
            alike = alike[np.broadcast_to(convex, alike.shape)]
        if alike.size >= _FEWEST:
            yield Group(places[alike], [problems[k] for k in alike], shared=shared)


def _member(members: Members, k: int) -> QP:
    """What all the members share has been checked with the first."""
    own = {name: value for name, value in members.data(k).items() if name != "start"}
    try:
        return members.first._replaced(own)._minimization()
    except (ValueError, TypeError):
        members.problem(k)  # which names the member, if it is at fault by itself
        raise


def _are_alike(sizes: Vector, others: Vector) -> Vector:
    return (sizes <= DRIFT * others) & (others <= DRIFT * sizes)


def _has_like_matrices(qp: QP, first: QP) -> bool:
    """Whether the patterns are the same, and the rows are of like sizes."""
    for matrix, other in ((qp.H, first.H), (qp.A, first.A)):
        if matrix is other or not matrix.shape[0]:
            continue
        if not (is_scipy_sparse(matrix) and is_scipy_sparse(other)):
            return False
        if not (np.array_equal(matrix.indptr, other.indptr) and np.array_equal(matrix.indices, other.indices)):
            return False
        if not _are_alike(sizes_of(matrix).row_peaks(np.ones(qp.n)), sizes_of(other).row_peaks(np.ones(qp.n))).all():
            return False
    return True


def _convex_members(problems: list[QP]) -> Vector:
    host = select_backend("cpu", HOST)
    host.analyses = Analyses()
    found = []
    for qp in problems:
        host.analyses.begin_solve()
        found.append(convexity_of(Matrix(qp.H, host), EIGENVALUE_ROUNDING) is Convexity.PROVED)
    return np.array(found)
