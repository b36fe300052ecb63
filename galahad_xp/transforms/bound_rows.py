"""Rows of one variable, as modelling tools write them, are bounds: the same problem with fewer terms."""

from __future__ import annotations

from typing import NamedTuple, TypedDict

import numpy as np
import scipy.sparse as sp

from .._native import kernels
from ..model.arrays import HostMatrix, to_host
from ..model.options import Options
from ..model.problem import INFINITE_BOUND, Problem
from ..model.types import Data, Vector

# Taking them out pays if they are this share of the terms, and would fill this many places of a dense A.
_LEAST_SHARE, _FEWEST_PLACES = 0.2, 2000


class Bounds(NamedTuple):
    """Each has a leading batch axis. `sources` are the rows that set the bounds, and `ends` marks all that tie."""

    c_l: Vector
    c_u: Vector
    x_l: Vector
    x_u: Vector
    sources: Vector
    ends: Vector


class Duals(TypedDict):
    y: Vector
    z: Vector
    x_stat: Vector
    c_stat: Vector


def _are_enough(rows: int, n: int, m: int) -> bool:
    return rows * n >= _FEWEST_PLACES and rows >= _LEAST_SHARE * (n + m)


def may_have_bound_rows(problem: Problem, options: Options) -> bool:
    n, m = problem.g.size, problem.c_l.size
    is_left_open = options.presolve is not False and options.working_set == "auto"
    return _are_enough(m, n, m) and is_left_open and problem._origin.gpu is None


class BoundRows:
    """`others` are the rows that stay."""

    def __init__(self, A: HostMatrix, columns: Vector, factors: Vector) -> None:
        self._columns, self._factors, self._stays = columns, factors, columns < 0
        self.others = A[self._stays]
        self._rescales = bool((np.abs(factors[~self._stays]) != 1).any())

    @classmethod
    def of(cls, A: HostMatrix, options: Options) -> BoundRows | None:
        """None if there are too few. An absolute tolerance is in the row's units, so its entry must then be ±1."""
        count, columns, factors = kernels.rows_of_one_variable(A, options.tol_abs > 0)
        return cls(A, columns, factors) if _are_enough(count, A.shape[1], A.shape[0]) else None

    def bounds(self, c_l: Vector, c_u: Vector, x_l: Vector, x_u: Vector) -> Bounds | None:
        """None if any is malformed, or would be too large to count as a bound."""
        found = kernels.rows_into_bounds(self._columns, self._factors, c_l, c_u, x_l, x_u, INFINITE_BOUND)
        return found and Bounds(*found)

    def reduced(self, y: Data, z: Data, x_stat: Data, c_stat: Data) -> Duals:
        """Those of an earlier answer, or of a batch of them, for a start."""
        y, z, x_stat, c_stat = (np.asarray(to_host(part)) for part in (y, z, x_stat, c_stat))
        (rows,) = np.nonzero(~self._stays)
        single = sp.csr_array((self._factors[rows], (self._columns[rows], rows)), (z.shape[-1], y.shape[-1]))
        sides = np.sign(x_stat + (single.sign() @ c_stat.T).T).astype(np.int32)
        return Duals(y=y[..., self._stays], z=z + (single @ y.T).T, x_stat=sides, c_stat=c_stat[..., self._stays])

    def restored(self, bounds: Bounds, values: Data, multipliers: Data, sides: Data) -> tuple[Vector, ...]:
        """The three stacked vectors with all the rows, and a leading batch axis."""
        return kernels.bounds_into_rows(
            self._columns, self._factors, bounds.sources, bounds.ends, values, multipliers, sides
        )

    def origin_of(self, bounds: Bounds, term: int, sign: float) -> tuple[int, float]:
        """The user's term behind a limit of a single problem, and its sign: positive for a lower limit."""
        n = bounds.x_l.size
        if term >= n:
            return n + int(np.flatnonzero(self._stays)[term - n]), sign
        row = int(bounds.sources[0, 0 if sign > 0 else 1, term])
        return (term, sign) if row < 0 else (n + row, sign * self._factors[row])

    def violation(self, c: Vector, c_l: Vector, c_u: Vector) -> tuple[Vector, Vector] | None:
        """The worst of the rows', absolute and relative. None if it is in the bounds' units, and so already known."""
        if not self._rescales:
            return None
        worst = np.maximum(c_l - c, c - c_u).max(axis=-1, initial=0)
        return worst, worst / (1 + np.abs(c).max(axis=-1))
