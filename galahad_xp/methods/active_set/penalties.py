"""The penalties of the hard terms, which rise until those terms are met."""

from __future__ import annotations

import math

from ...backends.device_qp import DeviceQP, Start
from ...backends.fusion import Vec
from ...model.types import Vector
from .formulas import Measures

# The first penalties of rows and of bounds, in multiples of the size of the gradient. Steps that
# pass bounds cheaply only have to be undone, so those start high.
_FIRST = (100.0, 1e4)
# A start's multipliers show how high the penalties need to be: this many times the largest.
_ROOM = 2.0
# Progress is reviewed after this many iterations, or this many for each term if that is more.
_LEAST_INTERVAL, _INTERVAL_PER_TERM = 100, 0.25
# Past this multiple of the first penalties, the objective is lost in their rounding.
_HIGHEST = 1e13


class Penalties:
    def __init__(self, qp: DeviceQP, x: Vector, start: Start | None) -> None:
        host, backend = qp.host, qp.backend
        self._on_host = host.penalty
        self._xp, self._row, self._tuning = backend.xp, qp.terms.row, qp.options.tuning
        self._given = backend.full(qp.size, math.inf) if host.penalty is None else backend.upload(host.penalty)
        self.hard = backend.xp.astype(self._given == math.inf, backend.xp.float64)
        force = float(abs(host.g).max() + abs(host.H @ x).max()) or 1.0
        known = _ROOM * abs(start.multipliers).max() if start and start.multipliers is not None else 0.0
        self._levels = [float(known) or share * force for share in _FIRST]
        self._ceiling = _HIGHEST * max(_FIRST[0] * force, self._levels[0])
        self.interval = self._tuning.penalty_interval or max(_LEAST_INTERVAL, int(_INTERVAL_PER_TERM * qp.size))
        self._violations = (math.inf, math.inf)

    def is_hard(self, term: int) -> bool:
        return self._on_host is None or self._on_host[term] == math.inf

    def vector(self) -> Vec:
        rows, bounds = self._levels
        return self._xp.where(self.hard > 0, rows * self._row + bounds * (1 - self._row), self._given)

    def increase(self, rows: bool, bounds: bool) -> bool:
        """Return whether either could rise."""
        before = list(self._levels)
        for kind, rises in enumerate((rows, bounds)):
            if rises and self._levels[kind] < self._ceiling:
                self._levels[kind] *= self._tuning.penalty_growth[kind]
        return self._levels != before

    def review(self, measures: Measures) -> bool:
        """Raise the penalty of the rows, or of the bounds, if their violation has not fallen enough."""
        before, self._violations = self._violations, (measures.row_violation, measures.bound_violation)
        shares = self._tuning.penalty_progress
        return self.increase(
            *(now > share * old for now, share, old in zip(self._violations, shares, before, strict=True))
        )
