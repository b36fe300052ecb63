"""Batches of small dense problems on the CPU. The kernels release the GIL, so threads can share a batch."""

from __future__ import annotations

from collections.abc import Sequence
from typing import cast

import numpy as np

from ...model.types import Vector
from ..twins.dual_active_set import DEPENDENT, FEASIBLE, NOT_DEFINITE, SINGULAR, DenseAnswers, DenseBatch
from .compiled import from_rank, kernel, pointer, select, to_rank, vector_kernel

_NO_GRAM = np.zeros((0, 0))
_WORK_VECTORS = 7  # as `_iterate` names them


def dense_active_set(batch: DenseBatch) -> DenseAnswers:
    members, n = batch.g.shape
    size, capacity = batch.lower.shape[1], batch.capacity
    answers = DenseAnswers(np.empty((members, n)), np.empty((members, size)), np.empty(members, np.int32))
    history = np.empty((capacity, size + n if batch.gram is None else size))
    work = np.empty((_WORK_VECTORS, max(size, capacity)))
    gram = _NO_GRAM if batch.gram is None else batch.gram
    H, A = np.ascontiguousarray(batch.H), np.ascontiguousarray(batch.A)
    arrays = H, A, gram, batch.g, batch.lower, batch.upper, history, work, *answers
    _solve_members(*cast("Sequence[Vector]", arrays))
    return answers


@vector_kernel
def _solve_members(
    H: Vector,
    A: Vector,
    gram: Vector,
    g: Vector,
    lower: Vector,
    upper: Vector,
    history: Vector,
    work: Vector,
    x: Vector,
    multipliers: Vector,
    steps: Vector,
) -> None:
    n, size = g.shape[1], lower.shape[1]
    state, side, squares, weights = work[0], work[1], work[2], work[3]
    for member in range(g.shape[0]):
        for k in range(size):
            state[k], side[k], squares[k] = 0.0, 0.0, gram[k, k] if gram.size else 0.0
        steps[member] = NOT_DEFINITE
        rows = 0 if gram.size else n
        if gram.size or _factorize(H[member % H.shape[0]], A[member % A.shape[0]], history):
            for j in range(n):
                row = pointer(gram, j * size) if gram.size else pointer(history, j * history.shape[1])
                amount = g[member, j]
                if not gram.size:
                    amount, weights[j] = 0.0, 1.0
                    for k in range(j + 1):
                        amount += row[k] * g[member, k]
                    for k in range(size):
                        squares[k] += row[k] * row[k]
                for k in range(size):
                    state[k] -= amount * row[k]
            steps[member] = _iterate(gram, lower[member], upper[member], history, rows, work)
            _residuals(H[member % H.shape[0]], A[member % A.shape[0]], g[member], lower[member], upper[member], work)
            _correct(gram, history, rows + steps[member], work, n, size)
        for k in range(size):
            has_multiplier = side[k] * state[k] > 0 or (side[k] != 0 and lower[member, k] == upper[member, k])
            multipliers[member, k] = -state[k] if has_multiplier else 0.0
        for k in range(n):
            x[member, k] = state[k] if not side[k] else lower[member, k] if side[k] < 0 else upper[member, k]


@vector_kernel
def _factorize(H: Vector, A: Vector, history: Vector) -> bool:
    """Make the first n rows L^-1 [I A' H], where H = LL'. Returns whether H is positive definite."""
    n, width = H.shape[0], history.shape[1]
    size = width - n
    for j in range(n):
        row = pointer(history, j * width)
        for k in range(n):
            row[k], row[size + k] = 1.0 * (k == j), H[j, k]
        for k in range(size - n):
            row[n + k] = A[k, j]
        for i in range(j):
            earlier = pointer(history, i * width)
            amount = earlier[size + j]
            for k in range(width if amount else 0):
                row[k] -= amount * earlier[k]
        if not row[size + j] > max(SINGULAR * H[j, j], 0.0):
            return False
        inverse = 1 / np.sqrt(row[size + j])
        for k in range(width):
            row[k] *= inverse
    return True


@vector_kernel
def _load_column(gram: Vector, history: Vector, rows: int, work: Vector, term: int, size: int) -> None:
    weights, column, unswept = work[3], pointer(work, 4 * work.shape[1]), work[5]
    width = history.shape[1]
    for k in range(size):
        column[k] = 0.0
    for k in range(size if gram.size and unswept[term] else 0):
        column[k] = gram[term, k] * unswept[k]
    # Four rows at a time, which reads and writes the column a quarter as often.
    for j in range(0, rows - 3, 4):
        row_0, row_1 = pointer(history, j * width), pointer(history, (j + 1) * width)
        row_2, row_3 = pointer(history, (j + 2) * width), pointer(history, (j + 3) * width)
        amount_0, amount_1 = weights[j] * row_0[term], weights[j + 1] * row_1[term]
        amount_2, amount_3 = weights[j + 2] * row_2[term], weights[j + 3] * row_3[term]
        for k in range(size):
            column[k] += amount_0 * row_0[k] + amount_1 * row_1[k] + amount_2 * row_2[k] + amount_3 * row_3[k]
    for j in range(rows - rows % 4, rows):
        row = pointer(history, j * width)
        amount = weights[j] * row[term]
        for k in range(size):
            column[k] += amount * row[k]


@kernel
def _highest(scores: Vector, size: int) -> float:
    """Ranks let the loop use SIMD. A NaN wins."""
    rank, entries = to_rank(-np.inf), pointer(scores, 0)
    for k in range(size):
        rank = max(rank, to_rank(entries[k]))
    return from_rank(rank)


@kernel
def _place_of(score: float, scores: Vector) -> int:
    place, entries = 0, pointer(scores, 0)
    while entries[place] != score:
        place += 1
    return place


@vector_kernel
def _iterate(gram: Vector, lower: Vector, upper: Vector, history: Vector, first: int, work: Vector) -> int:
    """`state` is the value of an inactive term, and minus the multiplier of an active one."""
    state, side, per_length, weights = work[0], work[1], work[2], work[3]
    column, unswept, scores = work[4], work[5], work[6]
    size = lower.size
    term = -1  # the one that is being met, if any
    sign = 1.0
    largest = multiplier = 0.0
    for k in range(size):
        per_length[k] = 1 / np.sqrt(per_length[k]) if per_length[k] > 0 else 0.0
        unswept[k] = 1.0
        largest = max(largest, abs(state[k]) * per_length[k])
    for rows in range(first, history.shape[0]):
        if term < 0:
            for k in range(size):
                scores[k] = select(
                    side[k] == 0, max(lower[k] - state[k], state[k] - upper[k], 0.0) * per_length[k], 0.0
                )
            worst = _highest(scores, size)
            if not worst > FEASIBLE * largest:
                return rows - first
            term = _place_of(worst, scores)
            largest = max(largest, worst)
            sign = 1.0 if state[term] < lower[term] else -1.0
            multiplier = 0.0
        _load_column(gram, history, rows, work, term, size)
        step, moved = np.inf, term
        if column[term] * per_length[term] ** 2 > DEPENDENT:
            step = sign * ((lower[term] if sign > 0 else upper[term]) - state[term]) / column[term]
        for k in range(size):
            fall = -side[k] * sign * column[k]
            blocks = (lower[k] < upper[k]) & (fall * per_length[term] > DEPENDENT * per_length[k])
            scores[k] = select(blocks, -max(side[k] * state[k], 0.0) / fall, -np.inf)
        room = -_highest(scores, size)
        if room < step:
            step, moved = room, _place_of(-room, scores)
        if not abs(step) < np.inf:
            return rows - first
        for k in range(size):
            state[k] += sign * step * column[k]
        multiplier += sign * step
        joins = moved == term
        if joins:
            state[moved] = -multiplier
            side[moved] = -sign
            term = -1
        else:
            state[moved] = lower[moved] if side[moved] < 0 else upper[moved]
            side[moved] = 0.0
            _load_column(gram, history, rows, work, moved, size)
        for j in range(rows):
            history[j, moved] = 0.0
        for k in range(size):
            history[rows, k] = column[k]
        history[rows, moved] = -1.0 if joins else 1.0
        weights[rows] = -1 / column[moved]
        unswept[moved] = 0.0
    return history.shape[0] - first


@vector_kernel
def _residuals(H: Vector, A: Vector, g: Vector, lower: Vector, upper: Vector, work: Vector) -> None:
    """Leave the causes of the twin's `_refined` in the last vector of `work`, and settle the active variables."""
    state, side, n = work[0], work[1], g.size
    x, causes = pointer(work, 4 * work.shape[1]), pointer(work, 6 * work.shape[1])
    for j in range(n):
        x[j] = state[j] if not side[j] else lower[j] if side[j] < 0 else upper[j]
    for j in range(n):
        row, total = pointer(H, j * n), 0.0
        for k in range(n):
            total += row[k] * x[k]
        causes[j] = -(total + g[j])
    for i in range(n, lower.size):
        causes[i] = 0.0
        if side[i]:
            row, total, multiplier = pointer(A, (i - n) * n), 0.0, -state[i]
            for k in range(n):
                total += row[k] * x[k]
                causes[k] += multiplier * row[k]
            causes[i] = (lower[i] if side[i] < 0 else upper[i]) - total
    for j in range(n):
        if side[j]:
            state[j] = causes[j]
            causes[j] = 0.0


@vector_kernel
def _correct(gram: Vector, history: Vector, rows: int, work: Vector, n: int, size: int) -> None:
    """Add the tableau times the causes to the state."""
    state, weights, width = pointer(work, 0), work[3], history.shape[1]
    change, unswept, causes = pointer(work, 4 * work.shape[1]), work[5], pointer(work, 6 * work.shape[1])
    for k in range(size):
        change[k] = 0.0
    for j in range(n if gram.size else 0):
        row, amount = pointer(gram, j * size), causes[j] * unswept[j]
        for k in range(n if amount else 0):  # an unswept row is inactive, and its value is not wanted
            change[k] += amount * row[k]
    for k in range(n):
        change[k] *= unswept[k]
    for j in range(rows):
        row, amount = pointer(history, j * width), 0.0
        for k in range(size):
            amount += row[k] * causes[k]
        amount *= weights[j]
        for k in range(size):
            change[k] += amount * row[k]
    for k in range(size):
        state[k] += change[k]
