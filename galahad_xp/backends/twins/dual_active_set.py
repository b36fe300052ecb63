"""A dual active-set method (Goldfarb and Idnani, 1983) for batches of small, dense, strictly convex problems.

This is its plain array-API form: the specification of the CPU and CUDA kernels. It minimises g'x + x'Hx/2 with
lower <= (x, Ax) <= upper.

With B = [I; A] and the Gram matrix G = B H^-1 B', the terms' values are G @ multipliers - G[:, :n] @ g.
From no multipliers, the most violated term has its own raised until it is met, while the active
terms are held. Sweeping G on the active terms gives a tableau whose column says how every inactive
value, and minus every active multiplier, responds. The kernels never form the tableau: they keep the
columns that were swept on, and rebuild any other from those.

Working with H^-1 loses digits in proportion to H's condition. One step of iterative refinement, which is a product
with the last tableau, wins them back.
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
_STEPS_PER_VARIABLE, _SPARE_STEPS = 4, 20
# In place of the number of steps.
NOT_DEFINITE = -1


def most_steps(n: int) -> int:
    """Enough for each variable to change sides a few times."""
    return _STEPS_PER_VARIABLE * n + _SPARE_STEPS


class DenseBatch(NamedTuple):
    """H and A have a leading axis of 1 if they are shared, and `gram` is given if both are.

    A single problem may come with no leading axes. Its g may then be longer than n, and its steps are an int.
    """

    H: Array
    A: Array
    gram: Array | None
    g: Array  # (members, n)
    lower: Array  # (members, n + m)
    upper: Array
    step_limit: int | None = None

    @property
    def most_steps(self) -> int:
        enough = most_steps(self.H.shape[-1])
        return enough if self.step_limit is None else min(enough, self.step_limit)

    @property
    def capacity(self) -> int:
        """The columns that a kernel may keep: one for each step, and n for the factor of H."""
        return self.most_steps + (self.g.shape[1] if self.gram is None else 0)


class DenseAnswers(NamedTuple):
    x: Array
    multipliers: Array
    steps: Array  # the sweeps made, whether or not they led to a solution; or NOT_DEFINITE


def solve_by_sweeping(xp: Namespace, batch: DenseBatch) -> DenseAnswers:
    answers = [_solve_member(xp, batch, k) for k in range(batch.g.shape[0])]
    return DenseAnswers(*(xp.stack(parts) for parts in zip(*answers, strict=True)))


def _solve_member(xp: Namespace, batch: DenseBatch, k: int) -> DenseAnswers:
    n = batch.g.shape[1]
    H = batch.H[k % batch.H.shape[0], ...]
    A = batch.A[k % batch.A.shape[0], ...]
    lower, upper = batch.lower[k, :], batch.upper[k, :]
    gram = batch.gram
    if gram is None and xp.min(xp.linalg.eigvalsh(H)) > SINGULAR * xp.max(xp.abs(H)):
        terms = xp.concat([xp.eye(n, dtype=H.dtype, device=H.device), A])
        half = xp.linalg.solve(xp.linalg.cholesky(H), terms.T)
        gram = half.T @ half
    if gram is None:
        state = side = xp.zeros_like(lower)
        steps = NOT_DEFINITE
    else:
        unconstrained = -gram[:, :n] @ batch.g[k, :]
        state, side, tableau, steps = _iterate(xp, gram, unconstrained, lower, upper, batch.most_steps)
        state = _refined(xp, H, A, batch.g[k, :], xp.where(side < 0, lower, upper), state, side, tableau)
    values = xp.where(side == 0, state, xp.where(side < 0, lower, upper))
    has_multiplier = (side != 0) & ((side * state > 0) | (lower == upper))
    return DenseAnswers(values[:n], xp.where(has_multiplier, -state, 0.0), xp.asarray(steps, device=H.device))


def _refined(
    xp: Namespace, H: Array, A: Array, g: Array, held_at: Array, state: Array, side: Array, tableau: Array
) -> Array:
    """An inactive variable gets the force that cancels its residual, and an active row moves onto its bound."""
    n, active = g.shape[0], side != 0
    x = xp.where(active, held_at, state)[:n]
    multipliers = xp.where(active, -state, 0.0)
    residual = H @ x + g - A.T @ multipliers[n:] - multipliers[:n]
    errors = xp.concat([-residual, held_at[n:] - A @ x])
    is_variable = xp.arange(side.shape[0], device=side.device) < n
    causes = xp.where(is_variable & ~active, errors, xp.where(~is_variable & active, errors, 0.0))
    # An active variable's residual only adds to its multiplier.
    return state + tableau @ causes + xp.where(is_variable & active, errors, 0.0)


def _iterate(
    xp: Namespace, tableau: Array, state: Array, lower: Array, upper: Array, most_steps: int
) -> tuple[Array, Array, Array, int]:
    """`state` is the value of an inactive term, and minus the multiplier of an active one."""
    side = xp.zeros_like(state)
    length = xp.sqrt(xp.abs(xp.linalg.diagonal(tableau)))
    per_length = 1 / xp.where(length > 0, length, math.inf)
    largest = float(xp.max(xp.abs(state) * per_length))
    term = None
    for steps in range(most_steps):
        if term is None:
            violation = xp.maximum(xp.maximum(lower - state, state - upper), 0.0)
            violation = xp.where(side == 0, violation * per_length, 0.0)
            term = int(xp.argmax(violation))
            if not violation[term] > FEASIBLE * largest:
                return state, side, tableau, steps
            largest = max(largest, float(violation[term]))
            sign = 1.0 if state[term] < lower[term] else -1.0
            multiplier = 0.0

        # The term's multiplier grows until the term is met, or until an active one's multiplier falls to 0.
        column = tableau[:, term]
        gap = (lower if sign > 0 else upper)[term] - state[term]
        independent = column[term] > DEPENDENT * length[term] ** 2
        full_step = sign * float(gap / column[term]) if independent else math.inf
        fall = -side * sign * column
        blocks = (lower < upper) & (fall * length > DEPENDENT * length[term])
        room = xp.where(blocks, xp.maximum(side * state, 0.0) / xp.where(blocks, fall, 1.0), math.inf)
        partial_step = float(xp.min(room))
        step = sign * min(full_step, partial_step)
        if math.isinf(step):
            return state, side, tableau, steps
        state = state + step * column
        multiplier += step
        if full_step <= partial_step:
            state[term] = -multiplier
            side[term] = -sign
            tableau = _swept(xp, tableau, term, -1.0)
            term = None
        else:
            leaving = int(xp.argmin(room))
            state[leaving] = (lower if side[leaving] < 0 else upper)[leaving]
            side[leaving] = 0.0
            tableau = _swept(xp, tableau, leaving, 1.0)
    return state, side, tableau, most_steps


def _swept(xp: Namespace, tableau: Array, term: int, sign: float) -> Array:
    column = xp.asarray(tableau[:, term], copy=True)
    column[term] = sign
    rest = xp.asarray(tableau, copy=True)
    rest[term, :] = 0.0
    rest[:, term] = 0.0
    return rest - column[:, None] * column / tableau[term, term]
