"""Solve a sequence of related problems."""

from __future__ import annotations

import copy
from typing import TYPE_CHECKING, Any

from ._solve import as_problem, solve_problem
from .model.options import Options
from .model.problem import Problem
from .model.result import Result

if TYPE_CHECKING:
    from .driver.carryover import Carryover


class Solver:
    """Holds a problem, so that it can be changed and solved again without a fresh set-up.

    It takes the arguments of `solve`, and copies the data. Each solve starts from the last answer if
    the problem is convex, and reuses the scaling, the analysis and any factors that still hold.
    A pickle keeps the problem, as host data, and the options. One thread may use it at a time.
    """

    def __init__(
        self,
        H: Any,
        g: Any = None,
        A: Any = None,
        c_l: Any = None,
        c_u: Any = None,
        x_l: Any = None,
        x_u: Any = None,
        f: float = 0.0,
        **options: Any,
    ) -> None:
        self._problem = as_problem(H, g, A, c_l, c_u, x_l, x_u, f)._detached()
        self._keywords, self._options = options, Options.from_keywords(options)
        self._carryover: Carryover | None = None

    @property
    def problem(self) -> Problem:
        """The problem as it now stands. Change it only through `update`."""
        return copy.copy(self._problem)

    def update(self, **changes: Any) -> None:
        """Replace any of H, g, A, c_l, c_u, x_l, x_u and f with data of the same shape.

        None takes a bound, or H, away. If any of the data is refused, nothing is changed.
        """
        self._problem = self._problem._replaced(changes)
        if self._carryover and ("H" in changes or "A" in changes):
            self._carryover.forget_matrices()

    def solve(self, **options: Any) -> Result:
        """Solve the problem as it now stands. Options given here hold for this solve alone."""
        chosen = Options.from_keywords(self._keywords | options) if options else self._options
        if chosen.device != self._options.device:
            return solve_problem(self._problem, chosen)
        if self._carryover is None:
            from .driver.carryover import Carryover  # late, since it loads Numba

            self._carryover = Carryover()
        return solve_problem(self._problem, chosen, carryover=self._carryover)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_carryover": None}
