"""Analyse a pattern once, and then factorise any values on it."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from ....model.memory import require_memory
from ....model.types import Vector
from .ordering import choose_order
from .simplicial import factorize_columns, solve_columns
from .supernodal import MAX_WIDTH, factorize_panels, solve_panels
from .symbolic import find_supernodes, group_by_row

# Supernodes pay from this many flops for each entry of the factor.
_SUPERNODAL_FROM = 35
# Row indices, and the zeros in supernodes, make the factor this much larger than its values.
_OVERHEAD = 1.25


class HostLDL:
    def __init__(self, lower: sp.csr_array, real: type[np.floating] = np.float64) -> None:
        elimination = choose_order(lower)
        entries, self._order = int(elimination.counts.sum()), elimination.order
        require_memory(
            _OVERHEAD * np.dtype(real).itemsize * entries, "The sparse factor", "Try linear_solver='iterative'"
        )
        self._by_columns = elimination.flops < _SUPERNODAL_FROM * entries
        self._nodes, self._slots = find_supernodes(lower, elimination, 1 if self._by_columns else MAX_WIDTH)
        self._values, self._pivots = np.empty(self._nodes.panel_start[-1], real), np.empty(self._order.size, real)
        self.entries, self.flops = self._values.size, elimination.flops
        self.solves_per_factorization = elimination.flops / (4 * self.entries)
        if self._by_columns:
            row_starts, by_row = group_by_row(self._nodes.rows.astype(np.int64), self._order.size)
            owners = np.repeat(np.arange(self._order.size, dtype=np.int32), elimination.counts)[by_row]
            self._lists = by_row, row_starts, owners

    def factorize(self, values: Vector) -> bool:
        nodes = self._nodes
        self._values.fill(0.0)
        self._values[self._slots] = values
        if self._by_columns:
            work = np.zeros(self._order.size)
            self._negative = factorize_columns(
                nodes.row_start, nodes.rows, *self._lists, self._values, self._pivots, work
            )
        else:
            self._negative = factorize_panels(nodes, self._values, self._pivots)
        return self._negative >= 0

    def negative_pivots(self) -> int | None:
        return self._negative

    def pivots(self) -> Vector:
        """D, in the order of the matrix."""
        pivots = np.empty(self._order.size)
        pivots[self._order] = self._pivots
        return pivots

    def solve(self, rhs: Vector) -> Vector:
        nodes, solution = self._nodes, np.empty(rhs.size)
        if self._by_columns:
            rhs, work = np.ascontiguousarray(rhs), np.empty(rhs.size)
            solve_columns(nodes.row_start, nodes.rows, self._values, self._order, rhs, self._pivots, work, solution)
        else:
            layout = nodes.first, nodes.row_start, nodes.rows, nodes.panel_start
            solve_panels(*layout, self._values, self._pivots, self._order, rhs[self._order], solution)
        return solution
