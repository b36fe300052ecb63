"""The penalties of the hard terms, which rise until those terms are met."""

from __future__ import annotations

import math

from ...backends.device_qp import DeviceQP, Start
from ...backends.fusion import Vec
from ...model.types import Vector
from .formulas import Measures

# The first penalties, in multiples of the size of the gradient. Steps that pass bounds cheaply only have
# to be undone, so those start high.
_FIRST_ROW_PENALTY = 100.0
_FIRST_BOUND_PENALTY = 1e4
# A start's multipliers show how high the penalties need to be: this many times the largest.
_ABOVE_MULTIPLIERS = 2.0
# Progress is reviewed after this many iterations, or this many for each term if that is more.
_LEAST_INTERVAL = 100
_INTERVAL_PER_TERM = 0.25
# Past this multiple of the first penalties, the objective is lost in their rounding.
_MOST_GROWTH = 1e13


class Penalties:
    """One penalty for the hard rows and one for the hard bounds. Soft terms keep those that the user gave."""

    def __init__(self, qp: DeviceQP, x: Vector, start: Start | None) -> None:
        host = qp.host
        backend = qp.backend
        self._xp = backend.xp
        self._row = qp.terms.row
        self._tuning = qp.options.tuning
        self._trace = qp.ledger.trace
        self._given_on_host = host.penalty
        self._given = backend.full(qp.size, math.inf) if host.penalty is None else backend.upload(host.penalty)
        self.hard = backend.xp.astype(self._given == math.inf, backend.xp.float64)
        self.interval = self._tuning.penalty_interval or max(_LEAST_INTERVAL, int(_INTERVAL_PER_TERM * qp.size))

        gradient_scale = float(abs(host.g).max() + abs(host.H @ x).max()) or 1.0
        from_start = 0.0
        if start and start.multipliers is not None:
            from_start = float(_ABOVE_MULTIPLIERS * abs(start.multipliers).max())
        self._on_rows = from_start or _FIRST_ROW_PENALTY * gradient_scale
        self._on_bounds = from_start or _FIRST_BOUND_PENALTY * gradient_scale
        self._ceiling = _MOST_GROWTH * max(_FIRST_ROW_PENALTY * gradient_scale, self._on_rows)
        self._last_row_violation = math.inf
        self._last_bound_violation = math.inf

    def is_hard(self, term: int) -> bool:
        return self._given_on_host is None or self._given_on_host[term] == math.inf

    def vector(self) -> Vec:
        """The penalty of each term."""
        if self._trace:
            self._trace(f"penalties of {self._on_rows:.2e} on rows and {self._on_bounds:.2e} on bounds", None)
        if_hard = self._on_rows * self._row + self._on_bounds * (1 - self._row)
        return self._xp.where(self.hard > 0, if_hard, self._given)

    def increase(self, *, rows: bool, bounds: bool) -> bool:
        """Return whether either could rise."""
        before = (self._on_rows, self._on_bounds)
        row_growth, bound_growth = self._tuning.penalty_growth
        if rows and self._on_rows < self._ceiling:
            self._on_rows *= row_growth
        if bounds and self._on_bounds < self._ceiling:
            self._on_bounds *= bound_growth
        return (self._on_rows, self._on_bounds) != before

    def review(self, measures: Measures[float]) -> bool:
        """Raise the penalty of the rows, or of the bounds, if their violation has not fallen enough."""
        row_share, bound_share = self._tuning.penalty_progress
        rows_lag = measures.row_violation > row_share * self._last_row_violation
        bounds_lag = measures.bound_violation > bound_share * self._last_bound_violation
        self._last_row_violation = measures.row_violation
        self._last_bound_violation = measures.bound_violation
        return self.increase(rows=rows_lag, bounds=bounds_lag)
