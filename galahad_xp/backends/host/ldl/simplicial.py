"""LDL' one column at a time, for factors so sparse that supernodes would cost more than they save.

Column j is values[starts[j]:starts[j + 1]] on those rows, with its pivot first.
"""

from __future__ import annotations

import numpy as np

from ....model.types import Vector
from ..compiled import kernel, pointer


@kernel
def factorize_columns(
    starts: Vector,
    rows: Vector,
    by_row: Vector,
    row_starts: Vector,
    owners: Vector,
    values: Vector,
    pivots: Vector,
    work: Vector,
) -> int:
    """Return the number of negative pivots, or -1 at one that is zero or not finite.

    `by_row` lists the entries row by row, and `owners` their columns. `work` must be 0, and is left so.
    """
    row, value, total, start, pivot_of = (
        pointer(rows, 0),
        pointer(values, 0),
        pointer(work, 0),
        pointer(starts, 0),
        pointer(pivots, 0),
    )
    entries, owner, negative = pointer(by_row, 0), pointer(owners, 0), 0
    for column in range(pivots.size):
        for k in range(row_starts[column], row_starts[column + 1] - 1):
            entry, earlier = entries[k], owner[k]
            factor = value[entry] * pivot_of[earlier]
            for position in range(entry, start[earlier + 1]):
                total[row[position]] += factor * value[position]
        pivot_of[column] = pivot = value[start[column]] - total[column]
        inverse, total[column] = 1 / pivot, 0.0
        for position in range(start[column] + 1, start[column + 1]):
            value[position], total[row[position]] = (value[position] - total[row[position]]) * inverse, 0.0
        if not 0 < abs(pivot) < np.inf:
            return -1
        negative += pivot < 0
    return negative


@kernel
def solve_columns(
    starts: Vector,
    rows: Vector,
    values: Vector,
    order: Vector,
    rhs: Vector,
    pivots: Vector,
    work: Vector,
    solution: Vector,
) -> None:
    row, value, x, start = pointer(rows, 0), pointer(values, 0), pointer(work, 0), pointer(starts, 0)
    place, given, answer, pivot = pointer(order, 0), pointer(rhs, 0), pointer(solution, 0), pointer(pivots, 0)
    for column in range(order.size):
        x[column] = given[place[column]]
    for column in range(order.size):
        known = x[column]
        for position in range(start[column] + 1, start[column + 1]):
            x[row[position]] -= value[position] * known
    for column in range(order.size - 1, -1, -1):
        known = x[column] / pivot[column]
        for position in range(start[column] + 1, start[column + 1]):
            known -= value[position] * x[row[position]]
        x[column] = answer[place[column]] = known
