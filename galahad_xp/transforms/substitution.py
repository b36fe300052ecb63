"""Presolve by substitution: solve a row for one of its variables, and put that in the variable's place.

It does so where nothing can fill in: for an equality of two variables, and for a free variable that is in one row and
not in H. The row then carries the variable's bounds, so a later reduction merges or drops it. The variable stays as
an empty column, fixed at 0, for the standard form to drop.

Andersen and Andersen, "Presolving in linear programming", Mathematical Programming 71, 1995.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..model.problem import QP, Point
from ..model.types import Vector

# In the terms' own sizes, a pivot is at least this share of the other entries in its row.
_LEAST_PIVOT = 0.05
# An entry that has cancelled to this share of its terms is 0.
_CANCELLED = 1e-14


class Pivots(NamedTuple):
    """Row `rows[k]` is held at `sides[k]`, and solved for variable `columns[k]`, whose entry is `entries[k]`."""

    rows: Vector
    columns: Vector
    entries: Vector
    sides: Vector

    def only(self, chosen: Vector) -> Pivots:
        return Pivots(*(part[chosen] for part in self))


class _Shape(NamedTuple):
    row_lengths: Vector
    column_lengths: Vector  # in A and H together
    is_lone: Vector
    is_doubleton: Vector


def _shape_of(qp: QP, A: sp.csr_array) -> _Shape:
    n, lengths = qp.n, np.diff(A.indptr)
    in_A, in_H = np.bincount(A.indices, minlength=n), np.diff(sp.csr_array(qp.H).indptr)
    is_lone = (in_A == 1) & (in_H == 0) & np.isinf(qp.lower[:n]) & np.isinf(qp.upper[:n])
    return _Shape(lengths, in_A + in_H, is_lone, (lengths == 2) & (qp.lower[n:] == qp.upper[n:]))


def removable_share(qp: QP) -> float:
    """About what share of the terms would go, by substitution and by turning rows of one entry into bounds."""
    shape = _shape_of(qp, sp.csr_array(qp.A))
    pivots = np.count_nonzero(shape.is_lone) + np.count_nonzero(shape.is_doubleton)
    return float(2 * pivots + np.count_nonzero(shape.row_lengths == 1)) / qp.lower.size


def _candidates(qp: QP, A: sp.csr_array, sizes: Vector) -> Pivots:
    """At most one for each row: the one whose column is shortest."""
    n, (lengths, column_lengths, is_lone, is_doubleton) = qp.n, _shape_of(qp, A)
    places = np.flatnonzero(is_lone[A.indices] | np.repeat(is_doubleton, lengths))
    rows, columns, entries = np.searchsorted(A.indptr, places, side="right") - 1, A.indices[places], A.data[places]

    # A lone variable's cost is its row's multiplier, whose sign tells the side that the row is held at.
    lower, upper, push = qp.lower[n + rows], qp.upper[n + rows], qp.g[columns] * entries
    sides = np.where((push > 0) | ((push == 0) & np.isfinite(lower)), lower, upper)
    row_peaks = np.maximum.reduceat(np.abs(A.data) * sizes[A.indices], A.indptr[:-1])
    is_stable = np.abs(entries) * sizes[columns] >= _LEAST_PIVOT * row_peaks[rows]
    found = Pivots(rows, columns, entries, sides).only(is_stable & np.isfinite(sides))
    by_length = np.argsort(column_lengths[found.columns], kind="stable")
    _, firsts = np.unique(found.rows[by_length], return_index=True)
    return found.only(by_length[firsts])


def _independent(pivots: Pivots, A: sp.csr_array) -> Pivots:
    """Pivots of which none has its variable in another's row. Of two that clash, a random order keeps the first."""
    shuffled = pivots.only(np.random.default_rng(0).permutation(pivots.rows.size))
    _, firsts = np.unique(shuffled.columns, return_index=True)
    shuffled = shuffled.only(np.sort(firsts))
    clashes = sp.coo_array(A[shuffled.rows][:, shuffled.columns])
    is_kept = np.ones(shuffled.rows.size, dtype=bool)
    is_kept[np.maximum(clashes.row, clashes.col)[clashes.row != clashes.col]] = False
    return shuffled.only(is_kept)


def _without_dust(values: sp.csr_array, terms: sp.csr_array) -> sp.csr_array:
    kept = sp.csr_array(values.multiply(abs(values) > _CANCELLED * terms))
    kept.sort_indices()
    return kept


class Substitution:
    """The old x is `change` @ x + `offset`. `allowed` is in proportion to the size of each term."""

    farkas: Vector | None = None
    ray: Vector | None = None

    def __init__(self, original: QP, allowed: Vector) -> None:
        self._original = self.qp = original
        A = sp.csr_array(original.A)
        self.changed = False
        if original.m and (candidates := _candidates(original, A, allowed)).rows.size:
            self._pivots = _independent(candidates, A)
            self._substitute(A)
            self.changed = True

    def _substitute(self, A: sp.csr_array) -> None:
        (H, g, _, lower, upper, f, _), n, m = self._original, self._original.n, self._original.m
        rows, columns, entries, sides = self._pivots
        stays = np.ones(n)
        stays[columns] = 0.0
        solved = sp.csr_array((-1 / entries, (columns, rows)), shape=(n, m)) @ A
        change = self._change = sp.csr_array((sp.eye_array(n) + solved) @ sp.diags_array(stays))
        change.eliminate_zeros()
        offset = self._offset = np.zeros(n)
        offset[columns] = sides / entries

        # Each pivot's row gives way to its variable, as a term with that variable's bounds.
        terms = np.arange(n, n + m)
        terms[rows] = columns
        matrix = sp.vstack([sp.eye_array(n, format="csr"), A], format="csr")[terms]
        shift = matrix @ offset
        lower, upper = (np.r_[np.where(stays, bound[:n], 0.0), bound[terms] - shift] for bound in (lower, upper))
        H, sizes, pull = sp.csr_array(H), abs(change), H @ offset
        curvature = change.T @ H @ change
        self.qp = QP(
            _without_dust(sp.csr_array((curvature + curvature.T) / 2), sizes.T @ abs(H) @ sizes),
            change.T @ (g + pull),
            _without_dust(matrix @ change, abs(matrix) @ sizes),
            lower,
            upper,
            f + float(offset @ (g + pull / 2)),
        )

    def reduce(self, point: Point) -> Point:
        n, (rows, columns, _, _) = self._original.n, self._pivots
        x, multipliers = point.x.copy(), point.multipliers.copy()
        multipliers[n + rows] = multipliers[columns]
        x[columns] = multipliers[columns] = 0.0
        return Point(x, multipliers)

    def restore(self, point: Point, *, homogeneous: bool = False) -> Point:
        """A pivot's row takes the multiplier that balances its variable."""
        original, n, (rows, columns, entries, _) = self._original, self._original.n, self._pivots
        x, multipliers = self._change @ point.x + (0.0 if homogeneous else self._offset), point.multipliers.copy()
        multipliers[columns] = multipliers[n + rows]
        multipliers[n + rows] = 0.0
        gradient = 0.0 if homogeneous else original.H @ x + original.g
        multipliers[n + rows] = (gradient - original.A.T @ multipliers[n:] - multipliers[:n])[columns] / entries
        return Point(x, multipliers)
