"""The working set of the dual active-set method, and the steps that change it; see `dual_active_set.py`."""

from __future__ import annotations

import math

from ...model.types import Array, Namespace

# A pivot of the tableau below this share of its diagonal entry is 0.
DEPENDENT = 1e-11
# A violation below this share of the largest value or violation seen is rounding.
FEASIBLE = 1e-12


class DualIteration:
    """`state` is the value of an inactive term, and minus the multiplier of an active one."""

    def __init__(self, xp: Namespace, gram: Array, lower: Array, upper: Array, most_steps: int) -> None:
        self.xp, self.tableau, self.lower, self.upper, self.most_steps = xp, gram, lower, upper, most_steps
        self.state, self.side = xp.zeros_like(lower), xp.zeros_like(lower)
        self.length = xp.sqrt(xp.abs(xp.linalg.diagonal(gram)))
        self.per_length = 1 / xp.where(self.length > 0, self.length, math.inf)
        self.steps = 0

    @property
    def active(self) -> int:
        return int(self.xp.count_nonzero(self.side))

    @property
    def values(self) -> Array:
        xp = self.xp
        return xp.where(self.side == 0, self.state, xp.where(self.side < 0, self.lower, self.upper))

    @property
    def violations(self) -> Array:
        xp = self.xp
        outside = xp.maximum(xp.maximum(self.lower - self.state, self.state - self.upper), 0.0)
        return xp.where(self.side == 0, outside, 0.0)

    @property
    def wrong_signs(self) -> Array:
        """The sizes of the multipliers that have the wrong sign."""
        return self.xp.where(self.lower < self.upper, self.xp.maximum(-self.side * self.state, 0.0), 0.0)

    def hold(self, guess: Array, n: int) -> None:
        """Make active those of the guessed terms that have a bound, and do not depend on the ones before them."""
        for term in range(guess.shape[0]):
            side = -1.0 if guess[term] < 0 else 1.0 if guess[term] > 0 else 0.0
            bound = float((self.lower if side < 0 else self.upper)[term])
            if side and math.isfinite(bound) and self.active < n and self._is_independent(term):
                self._sweep(term, side)

    def release_wrong_signs(self) -> None:
        """Let go of the terms whose multipliers have the wrong sign, the worst first."""
        while self.steps < self.most_steps and self.xp.any(self.wrong_signs > 0):
            term = int(self.xp.argmax(self.wrong_signs * self.length))
            bound, move = self.values[term], -self.state[term] / self.tableau[term, term]
            self.state = self.state + move * self.tableau[:, term]
            self.state[term] = bound + move
            self._sweep(term, 0.0)
            self.steps += 1

    def meet_terms(self, share: float = 1.0) -> bool:
        """Meet the most violated term, again and again. Returns whether all are met, to this share of the usual."""
        xp = self.xp
        largest = share * float(xp.max(xp.abs(self.values) * self.per_length))
        while True:
            violations = self.violations * self.per_length
            term = int(xp.argmax(violations))
            if not violations[term] > FEASIBLE * largest:
                return True
            largest = max(largest, float(violations[term]))
            if not self._meet(term):
                return False

    def _meet(self, term: int) -> bool:
        """Raise the term's multiplier until it is met. An active term whose own falls to 0 leaves."""
        xp, multiplier = self.xp, 0.0
        sign = 1.0 if self.state[term] < self.lower[term] else -1.0
        while self.steps < self.most_steps:
            column = self.tableau[:, term]
            gap = (self.lower if sign > 0 else self.upper)[term] - self.state[term]
            full_step = sign * float(gap / column[term]) if self._is_independent(term) else math.inf
            fall = -self.side * sign * column
            blocks = (self.lower < self.upper) & (fall * self.length > DEPENDENT * self.length[term])
            room = xp.where(blocks, xp.maximum(self.side * self.state, 0.0) / xp.where(blocks, fall, 1.0), math.inf)
            partial_step = float(xp.min(room))
            step = sign * min(full_step, partial_step)
            if math.isinf(step):
                return False
            self.state = self.state + step * column
            multiplier += step
            self.steps += 1
            if full_step <= partial_step:
                self.state[term] = -multiplier
                self._sweep(term, -sign)
                return True
            leaving = int(xp.argmin(room))
            self.state[leaving] = self.values[leaving]
            self._sweep(leaving, 0.0)
        return False

    def _is_independent(self, term: int) -> bool:
        return bool(self.tableau[term, term] * self.per_length[term] ** 2 > DEPENDENT)

    def _sweep(self, term: int, side: float) -> None:
        """The term joins the active ones on this side, or leaves them if that is 0."""
        column = self.xp.asarray(self.tableau[:, term], copy=True)
        column[term] = -1.0 if side else 1.0
        rest = self.xp.asarray(self.tableau, copy=True)
        rest[term, :] = 0.0
        rest[:, term] = 0.0
        self.tableau = rest - column[:, None] * column / self.tableau[term, term]
        self.side[term] = side
