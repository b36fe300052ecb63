"""Presolve reductions. Each only changes bounds; the standard form then drops what has become fixed or free.

`allowed` is the violation of each term that counts as rounding. A reduction that shows the problem
to have no solution sets `farkas` (row multipliers) or `ray`, in terms of the problem that it was given.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from ..model.problem import QP, Point
from ..model.types import Vector

# Rows whose entries agree to this share, once scaled, are parallel.
_PARALLEL = 1e-14
# A sum of bounds is uncertain by this share of its terms.
_ROUNDING = 1e-14


class Reduction:
    farkas: Vector | None = None
    ray: Vector | None = None

    def __init__(self, original: QP, allowed: Vector) -> None:
        self._original, self._A = original, sp.csr_array(original.A)
        self._rows = np.repeat(np.arange(original.m), np.diff(self._A.indptr))
        lower, upper = original.lower.copy(), original.upper.copy()
        self._tighten(lower, upper, allowed)
        self.qp = original._replace(lower=lower, upper=upper)
        self.changed = not (np.array_equal(lower, original.lower) and np.array_equal(upper, original.upper))

    def _tighten(self, lower: Vector, upper: Vector, allowed: Vector) -> None:
        raise NotImplementedError

    def _row_sums(self, entries: Vector) -> Vector:
        return np.bincount(self._rows, entries, self._original.m)

    def reduce(self, point: Point) -> Point:
        return point

    def restore(self, point: Point, *, homogeneous: bool = False) -> Point:
        return point


class ParallelTerms(Reduction):
    """A singleton row is parallel to a bound, and a duplicate to another row. One term takes the tightest bounds."""

    def _tighten(self, lower: Vector, upper: Vector, allowed: Vector) -> None:
        n, terms = self._original.n, np.arange(lower.size)
        leader, factor = self._leader, self._factor = self._find_leaders()
        low, high = np.where(factor > 0, lower, upper) / factor, np.where(factor > 0, upper, lower) / factor
        lower[:], upper[:] = -np.inf, np.inf
        np.maximum.at(lower, leader, low)
        np.minimum.at(upper, leader, high)
        # Where each bound came from; that term gets the multiplier back.
        self._sources = terms.copy(), terms.copy()
        for source, tightest in zip(self._sources, (low == lower[leader], high == upper[leader]), strict=True):
            source[leader[tightest]] = terms[tightest]
        slack = np.minimum(*((allowed / np.abs(factor))[source] for source in self._sources))
        excess = (lower - upper) / slack
        if excess.max() > 1:
            proof, worst = np.zeros(terms.size), excess.argmax()
            for source, sign in zip(self._sources, (1, -1), strict=True):
                proof[source[worst]] = sign / factor[source[worst]]
            self.farkas = proof[n:]
        crossed = lower > upper
        lower[crossed] = upper[crossed] = np.clip(upper, self._original.lower, self._original.upper)[crossed]

    def _find_leaders(self) -> tuple[Vector, Vector]:
        """For each term, the first that it is parallel to, and its factor over that one."""
        A, n, m = self._A, self._original.n, self._original.m
        leader, factor = np.arange(n + m), np.ones(n + m)
        if not m:
            return leader, factor
        starts, counts = A.indptr[:-1], np.diff(A.indptr)
        first = A.data[starts]
        scaled = A.data / first[self._rows]
        # Equal rows have equal fingerprints; the few others that do are weeded out entry by entry.
        fingerprints = self._row_sums(scaled * np.random.default_rng(0).uniform(1, 2, n)[A.indices]).astype(np.float32)
        layouts = counts + A.indices[starts] / n  # the row's length and its first column, in one number
        keys = fingerprints + 1j * layouts  # complex numbers sort as pairs
        _, firsts, group = np.unique(keys, return_index=True, return_inverse=True)
        twin = np.arange(A.nnz) + (starts[firsts[group]] - starts)[self._rows]
        differs = (A.indices != A.indices[twin]) | (np.abs(scaled - scaled[twin]) > _PARALLEL * np.abs(scaled))
        model = np.where(self._row_sums(differs) > 0, np.arange(m), firsts[group])
        leader[n:] = np.where(counts == 1, A.indices[starts], n + model)
        factor[n:] = np.where(counts == 1, first, first / first[model])
        return leader, factor

    def reduce(self, point: Point) -> Point:
        multipliers = point.multipliers
        return Point(point.x, np.bincount(self._leader, multipliers * self._factor, self._leader.size))

    def restore(self, point: Point, *, homogeneous: bool = False) -> Point:
        multipliers = point.multipliers
        source = np.where(multipliers > 0, *self._sources)
        return Point(point.x, np.bincount(source, multipliers / self._factor[source], source.size))


class RowActivity(Reduction):
    """The bounds on x limit each row. A side beyond that range is redundant; one at its end forces the variables."""

    def _tighten(self, lower: Vector, upper: Vector, allowed: Vector) -> None:
        A, n, rows = self._A, self._original.n, self._rows
        ends = A.data * lower[A.indices], A.data * upper[A.indices]
        least, most = self._row_sums(np.minimum(*ends)), self._row_sums(np.maximum(*ends))
        noise = [
            _ROUNDING * self._row_sums(np.nan_to_num(np.abs(end(*ends)), posinf=0)) for end in (np.minimum, np.maximum)
        ]
        over, under = least - upper[n:], lower[n:] - most
        excess = np.maximum(over - noise[0], under - noise[1]) / allowed[n:]
        if excess.max(initial=0) > 1:
            self.farkas = (np.arange(excess.size) == excess.argmax()) * np.where(over > under, -1.0, 1.0)
        # 1 for a row that must be at its greatest, which leans on its lower bound, and -1 for the opposite.
        self._push = np.where(under >= -noise[1], 1.0, np.where(over >= -noise[0], -1.0, 0.0))
        lower[n:][least >= lower[n:]], upper[n:][most <= upper[n:]] = -np.inf, np.inf

        # Rows that push a variable opposite ways conflict. One is applied now, and the next round finds the other.
        wanted, chosen = self._push[rows] * np.sign(A.data), np.zeros(n)
        chosen[A.indices[wanted != 0]] = wanted[wanted != 0]
        self._push[self._row_sums(wanted != chosen[A.indices]) > 0] = 0
        forced = self._push[rows] != 0
        columns = A.indices[forced]
        lower[columns] = upper[columns] = np.where(wanted[forced] > 0, upper[columns], lower[columns])
        lower[n:][self._push != 0], upper[n:][self._push != 0] = -np.inf, np.inf

    def restore(self, point: Point, *, homogeneous: bool = False) -> Point:
        """A forcing row takes the least multiplier that gives those of its variables the right signs."""
        A, n = self._A, self._original.n
        size = np.zeros(self._push.size)
        np.maximum.at(size, self._rows, self._push[self._rows] * point.multipliers[A.indices] / A.data)
        y = self._push * size
        return Point(point.x, np.concatenate([point.multipliers[:n] - A.T @ y, point.multipliers[n:] + y]))


class DominatedColumns(Reduction):
    """A variable that H couples to no other goes where its own cost wants it, if no row stands in the way."""

    def _tighten(self, lower: Vector, upper: Vector, allowed: Vector) -> None:
        A, (H, g, *_), n = self._A, self._original, self._original.n
        has_l, has_u = np.isfinite(lower[n:])[self._rows], np.isfinite(upper[n:])[self._rows]
        may_fall = np.bincount(A.indices, np.where(A.data > 0, has_l, has_u), n) == 0
        may_rise = np.bincount(A.indices, np.where(A.data > 0, has_u, has_l), n) == 0
        curvature = H.diagonal()
        alone = (np.diff(sp.csr_array(H).indptr) == (curvature != 0)) & (curvature >= 0)
        indifferent = np.where(may_fall & may_rise, 0.0, np.where(may_fall, -np.inf, np.inf))
        best = np.where((curvature == 0) & (g == 0), indifferent, -g / np.abs(curvature)).clip(lower[:n], upper[:n])
        settled = alone & (may_fall | (best == upper[:n])) & (may_rise | (best == lower[:n]))
        if (endless := settled & np.isinf(best) & (g != 0)).any():
            self.ray = (np.arange(n) == endless.argmax()) * -np.sign(g)
        settled &= np.isfinite(best)
        lower[:n][settled] = upper[:n][settled] = best[settled]
