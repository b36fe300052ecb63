"""A dual active-set method (Goldfarb and Idnani, 1983) for batches of small, dense, convex problems.

This is its plain array-API form: the specification of the CPU and CUDA kernels. It minimises g'x + x'Hx/2 with
lower <= (x, Ax) <= upper.

With B = [I; A] and the Gram matrix G = B H^-1 B', the terms' values are G @ multipliers - G[:, :n] @ g.
From no multipliers, the most violated term has its own raised until it is met, while the active
terms are held. Sweeping G on the active terms gives a tableau whose column says how every inactive
value, and minus every active multiplier, responds. The kernels never form the tableau: they keep the
columns that were swept on, and rebuild any other from those.

Working with H^-1 loses digits in proportion to H's condition. A step or two of iterative refinement, each a product
with the last tableau, win them back.

A semidefinite H needs a `shift`, and G is then that of H + shift I. Refinement against the true H is now a step of
the proximal point method (Rockafellar, 1976), and is repeated, with any changes of the working set that it causes.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from ...model.types import Array, Namespace
from .dual_iteration import DualIteration

# The CUDA kernel's shared arrays hold this many terms.
MOST_TERMS = 512
# A pivot of H below this share of its diagonal entry is 0.
SINGULAR = 1e-11
# In natural units, this shift is below most curvature, and leaves the tableau most of its digits.
SHIFT = 1e-6
# Proximal steps end at the first relative error, or at the second once it no longer halves; or fail after this many.
_ROUNDING, _NEAR_ROUNDING, _MOST_ROUNDS = 2.0**-52, 1e-13, 30
# The shift makes some terms long, and so hides their violations. If the error stalls, they are looked at more finely.
_FINER = 1e-3
# A correction by more than this share of a variable calls for a second one.
_LARGE_CORRECTION = 1e-8
# A guess is given up if half of its multipliers, and this many more, have the wrong sign.
_FEW_WRONG = 2
_STEPS_PER_VARIABLE, _SPARE_STEPS = 4, 20
# In place of the number of steps: H is not definite, and if there is a shift, proximal steps found no solution.
NOT_DEFINITE = -1


def most_steps(n: int, m: int) -> int:
    """Enough for each variable to change sides a few times, and once more for each doubling of many rows."""
    return (_STEPS_PER_VARIABLE + (m // (2 * n)).bit_length()) * n + _SPARE_STEPS


class DenseBatch(NamedTuple):
    """H and A have a leading axis of 1 if they are shared, and `gram` is given if both are.

    A single problem may come with no leading axes. Its g may then be longer than n, and its steps are an int.

    `sides` is a guess at the working set. With `follows`, each member after the first may start from the answer
    of the one before it instead. A start that does not lead to a solution gives way to none.
    `shift` needs a problem in natural units, and a `gram` with the same shift.
    """

    H: Array
    A: Array
    gram: Array | None
    g: Array  # (members, n)
    lower: Array  # (members, n + m)
    upper: Array
    step_limit: int | None = None
    sides: Array | None = None  # like `lower`: -1 at the lower bound, 1 at the upper, and 0 if inactive
    follows: bool = False
    shift: float = 0.0

    @property
    def most_steps(self) -> int:
        n = self.H.shape[-1]
        enough = most_steps(n, max(self.lower.shape[-1] - n, 0))
        return enough if self.step_limit is None else min(enough, self.step_limit)

    @property
    def capacity(self) -> int:
        """The columns that a kernel may keep: one for each step, n for a guess, and n for the factor of H."""
        return self.most_steps + self.g.shape[1] * ((self.sides is not None) + (self.gram is None))


class DenseAnswers(NamedTuple):
    x: Array
    multipliers: Array
    steps: Array  # the changes to the working set, whether or not they led to a solution; or NOT_DEFINITE


class _Member(NamedTuple):
    H: Array
    A: Array
    g: Array
    lower: Array
    upper: Array


def solve_by_sweeping(xp: Namespace, batch: DenseBatch) -> DenseAnswers:
    answers: list[DenseAnswers] = []
    guess = None
    for k in range(batch.g.shape[0]):
        H, A = batch.H[k % batch.H.shape[0], ...], batch.A[k % batch.A.shape[0], ...]
        if not (k and batch.follows):
            guess = None if batch.sides is None else batch.sides[k, :]
        answer, guess = _solve(xp, batch, _Member(H, A, batch.g[k, :], batch.lower[k, :], batch.upper[k, :]), guess)
        answers.append(answer)
    return DenseAnswers(*(xp.stack(parts) for parts in zip(*answers, strict=True)))


def _solve(xp: Namespace, batch: DenseBatch, qp: _Member, guess: Array | None) -> tuple[DenseAnswers, Array | None]:
    """The answer, and its sides if it is a solution."""
    n, device = qp.g.shape[0], qp.g.device
    no_answer = DenseAnswers(xp.zeros_like(qp.g), xp.zeros_like(qp.lower), xp.asarray(NOT_DEFINITE, device=device))
    gram = _gram(xp, qp, batch.shift) if batch.gram is None else batch.gram
    if gram is None:
        return no_answer, None
    at = DualIteration(xp, gram, qp.lower, qp.upper, batch.most_steps)
    if guess is not None:
        at.hold(guess, n)
    is_warm = at.active > 0
    is_solved = _go_on(xp, qp, at, batch.shift)
    if is_warm and not is_solved:
        return _solve(xp, batch, qp, None)
    if batch.shift and not is_solved:
        return no_answer, None
    multipliers = xp.where((at.side != 0) & (at.wrong_signs == 0), -at.state, 0.0)
    return DenseAnswers(at.values[:n], multipliers, xp.asarray(at.steps, device=device)), at.side if is_solved else None


def _gram(xp: Namespace, qp: _Member, shift: float) -> Array | None:
    identity = xp.eye(qp.g.shape[0], dtype=qp.H.dtype, device=qp.H.device)
    H = qp.H + shift * identity
    diagonal = xp.linalg.diagonal(H)
    if not xp.min(diagonal) > 0:
        return None
    roots = xp.sqrt(diagonal)
    if not xp.min(xp.linalg.eigvalsh(H / roots / roots[:, None])) > SINGULAR:  # no pivot's share is below this
        return None
    half = xp.linalg.solve(xp.linalg.cholesky(H), xp.concat([identity, qp.A]).T)
    return half.T @ half


def _go_on(xp: Namespace, qp: _Member, at: DualIteration, shift: float) -> bool:
    """From the working set as it stands. Returns whether that led to a solution."""
    forces = xp.concat([-qp.g, xp.zeros_like(qp.lower[qp.g.shape[0] :])])
    at.state = at.tableau @ xp.where(at.side == 0, forces, at.values) + xp.where(at.side == 0, 0.0, forces)
    if xp.count_nonzero(at.wrong_signs) > at.active // 2 + _FEW_WRONG:
        return False
    at.release_wrong_signs()
    all_met = at.meet_terms()
    if shift:
        return _take_proximal_steps(xp, qp, at)
    if _refine(xp, qp, at):
        _refine(xp, qp, at)
    return all_met and (at.steps < at.most_steps or not xp.any(at.wrong_signs > 0))


def _find_causes(xp: Namespace, qp: _Member, at: DualIteration) -> Array:
    """An inactive variable needs the force that cancels its residual, and an active row the move onto its bound."""
    n, active, values = qp.g.shape[0], at.side != 0, at.values
    forces = -(qp.H @ values[:n] + qp.g + qp.A.T @ xp.where(active, at.state, 0.0)[n:])
    # An active variable's residual is all of its multiplier.
    at.state = xp.concat([xp.where(active[:n], forces, at.state[:n]), at.state[n:]])
    return xp.concat([xp.where(active[:n], 0.0, forces), xp.where(active[n:], values[n:] - qp.A @ values[:n], 0.0)])


def _refine(xp: Namespace, qp: _Member, at: DualIteration) -> bool:
    """Returns whether some variable moved so far, for its size, that it may still lack digits."""
    correction = at.tableau @ _find_causes(xp, qp, at)
    at.state = at.state + correction
    moved = (at.side == 0) & (xp.abs(correction) > _LARGE_CORRECTION * xp.abs(at.state))
    return bool(xp.any(moved[: qp.g.shape[0]]))


def _take_proximal_steps(xp: Namespace, qp: _Member, at: DualIteration) -> bool:
    """Refinement against the true H moves the proximal term's centre to x. Returns whether that came to an end."""
    last_error = math.inf
    for _ in range(_MOST_ROUNDS):
        causes, x = _find_causes(xp, qp, at), at.values[: qp.g.shape[0]]
        at.state = xp.where(at.side == 0, xp.concat([x, qp.A @ x]), at.state)
        largest = float(xp.max(xp.concat([xp.abs(causes), at.violations, at.wrong_signs])))
        scale = float(xp.max(xp.abs(xp.concat([at.state, at.values, qp.g]))))
        error = largest / scale if scale else math.inf if largest else 0.0
        has_stalled = error > last_error / 2
        if error <= (_NEAR_ROUNDING if has_stalled else _ROUNDING):
            return True
        if at.steps == at.most_steps or not math.isfinite(error):
            return False
        last_error = error
        at.state = at.state + at.tableau @ causes
        at.release_wrong_signs()
        at.meet_terms(_FINER if has_stalled else 1.0)
    return False
