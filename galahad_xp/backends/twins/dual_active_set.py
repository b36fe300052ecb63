"""A dual active-set method (Goldfarb and Idnani, 1983) for batches of small, dense, strictly convex problems.

This is its plain array-API form: the specification of the CPU and CUDA kernels.

With B = [I; A] and the Gram matrix G = B H^-1 B', the terms' values are G @ multipliers - G[:, :n] @ g.
From no multipliers, the most violated term has its own raised until it is met, while the active
terms are held. Sweeping G on the active terms gives a tableau whose column says how every inactive
value, and minus every active multiplier, responds. The kernels never form the tableau: they keep the
columns that were swept on, and rebuild any other from those.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from ...model.types import Array, Namespace

# The kernel's shared arrays hold this many terms.
MOST_TERMS = 512
# A pivot of H, or of the tableau, below this share of its diagonal entry is 0.
SINGULAR = DEPENDENT = 1e-11
# A violation below this share of the largest seen is rounding.
FEASIBLE = 1e-12
NOT_DEFINITE, FAILED = -1, -2


class DenseBatch(NamedTuple):
    """H and A have a leading axis of 1 if they are shared, and `gram` is given if both are."""

    H: Array
    A: Array
    gram: Array | None
    g: Array  # (members, n)
    lower: Array  # (members, n + m)
    upper: Array

    @property
    def capacity(self) -> int:
        """The columns that may be kept: n for H's factor, and enough for each variable to change a few times."""
        return 4 * self.g.shape[1] + 20


class DenseAnswers(NamedTuple):
    x: Array
    multipliers: Array
    steps: Array  # the sweeps made, or NOT_DEFINITE, or FAILED


def solve_by_sweeping(xp: Namespace, batch: DenseBatch) -> DenseAnswers:
    members, n = batch.g.shape
    answers = []
    for k in range(members):
        H, A = (matrix[k % matrix.shape[0], ...] for matrix in batch[:2])
        lower, upper, gram = batch.lower[k, :], batch.upper[k, :], batch.gram
        if gram is None and xp.min(xp.linalg.eigvalsh(H)) > SINGULAR * xp.max(xp.abs(H)):
            terms = xp.concat([xp.eye(n, dtype=H.dtype, device=H.device), A])
            gram = terms @ xp.linalg.solve(H, terms.T)
        state, side, steps = xp.zeros_like(lower), xp.zeros_like(lower), NOT_DEFINITE
        if gram is not None:
            state, side, steps = _iterate(xp, gram, -gram[:, :n] @ batch.g[k, :], lower, upper, batch.capacity)
        values = xp.where(side == 0, state, xp.where(side < 0, lower, upper))
        answers.append((values[:n], xp.where(side == 0, 0.0, -state), xp.asarray(steps, device=H.device)))
    return DenseAnswers(*(xp.stack(parts) for parts in zip(*answers, strict=True)))


def _iterate(
    xp: Namespace, tableau: Array, state: Array, lower: Array, upper: Array, capacity: int
) -> tuple[Array, Array, int]:
    length, side = xp.sqrt(xp.abs(xp.linalg.diagonal(tableau))), xp.zeros_like(state)
    per_length = 1 / xp.where(length > 0, length, math.inf)
    reach, term = float(xp.max(xp.abs(state) * per_length)), None
    for steps in range(capacity):
        if term is None:
            miss = xp.where(side == 0, xp.maximum(xp.maximum(lower - state, state - upper), 0.0) * per_length, 0.0)
            term, multiplier = int(xp.argmax(miss)), 0.0
            if not miss[term] > FEASIBLE * reach:
                return state, side, steps
            reach, push = max(reach, float(miss[term])), 1.0 if state[term] < lower[term] else -1.0
        column, gap = tableau[:, term], (lower if push > 0 else upper)[term] - state[term]
        full = push * float(gap / column[term]) if column[term] > DEPENDENT * length[term] ** 2 else math.inf
        fall = -side * push * column
        blocks = (lower < upper) & (fall * length > DEPENDENT * length[term])
        room = xp.where(blocks, xp.maximum(side * state, 0.0) / xp.where(blocks, fall, 1.0), math.inf)
        joins = full <= float(xp.min(room))
        step, moved = push * min(full, float(xp.min(room))), term if joins else int(xp.argmin(room))
        if math.isinf(step):
            break
        state, multiplier = state + step * column, multiplier + step
        state[moved] = -multiplier if joins else (lower if side[moved] < 0 else upper)[moved]
        side[moved], term = (-push, None) if joins else (0.0, term)
        tableau = _swept(xp, tableau, moved, -1.0 if joins else 1.0)
    return state, side, FAILED


def _swept(xp: Namespace, tableau: Array, term: int, sign: float) -> Array:
    column, rest = xp.asarray(tableau[:, term], copy=True), xp.asarray(tableau, copy=True)
    column[term], rest[term, :], rest[:, term] = sign, 0.0, 0.0
    return rest - column[:, None] * column / tableau[term, term]
