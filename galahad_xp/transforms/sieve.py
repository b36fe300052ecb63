"""A wide problem with most of its variables held at a bound, and the choice of those to let go."""

from __future__ import annotations

import numpy as np

from ..backends.host import patterns
from ..model.problem import QP
from ..model.types import Vector
from .standard import StandardForm

# A round adds this many variables for each row, or this share of all, or as many as it has: whichever is most.
PER_ROW, _FIRST_SHARE = 4, 0.002


class Sieve:
    """A variable may rest if it is separable and has a bound that keeps it from 0, or at it. `working` do not.

    `y` are row multipliers by which to choose the first.
    """

    def __init__(self, qp: QP, y: Vector | None, seed: int) -> None:
        self._qp = qp
        lower, upper = qp.lower[: qp.n], qp.upper[: qp.n]
        self.rest = np.clip(0.0, lower, upper)
        self._inwards = np.where(lower >= 0, 1.0, -1.0)
        self._may_rest = ((lower >= 0) | (upper <= 0)) & (patterns.diagonal_and_rest(qp.H)[1] == 0)
        self._batch = max(PER_ROW * qp.m, int(_FIRST_SHARE * qp.n))
        self.working = ~self._may_rest
        gradient = qp.g + qp.H @ self.rest
        self.admit(gradient if y is None else gradient - qp.A.T @ y, least=-np.inf)
        # The most attractive variables tend to be alike, and a sample of the others helps to meet the rows.
        self.working[np.random.default_rng(seed).integers(qp.n, size=self._batch)] = True

    def part(self) -> StandardForm:
        """The problem in the working variables."""
        qp, resting = self._qp, ~self.working
        lower, upper = qp.lower.copy(), qp.upper.copy()
        np.copyto(lower[: qp.n], self.rest, where=resting)
        np.copyto(upper[: qp.n], self.rest, where=resting)
        return StandardForm(qp._replace(lower=lower, upper=upper))

    def misplaced(self, z: Vector) -> Vector:
        """The resting variables whose multipliers have the wrong sign."""
        return np.flatnonzero(~self.working & (self._inwards * z < 0))

    def share_moved(self, x: Vector, z: Vector) -> float:
        """Of the working variables that could rest, the share that has left its bound."""
        offered = np.flatnonzero(self._may_rest & self.working)
        return float(np.mean(np.abs(x[offered] - self.rest[offered]) > np.abs(z[offered])))

    def admit(self, z: Vector, least: float = 0.0) -> bool:
        """Let in the resting variables whose multipliers are most wrong, by more than `least`. False if none are."""
        gain = -self._inwards * z
        wanted = np.flatnonzero((gain > least) & ~self.working)
        most = max(self._batch, int((self.working & self._may_rest).sum()))
        if wanted.size > most:
            wanted = wanted[np.argpartition(gain[wanted], -most)[-most:]]
        self.working[wanted] = True
        return bool(wanted.size)

    def admit_for_rows(self, shortfall: Vector) -> bool:
        """Let in variables that help the rows which no working one touches."""
        return self.admit(-(self._qp.A.T @ np.sign(shortfall)))
