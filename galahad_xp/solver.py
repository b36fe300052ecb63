"""Solve a sequence of related problems."""

from __future__ import annotations

from typing import TYPE_CHECKING, Unpack

from ._solve import as_problem, driver
from .model.options import Options, SolveOptions
from .model.problem import Changes, Problem
from .model.result import Result
from .model.types import Data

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
        H: Data | Problem,
        g: Data = None,
        A: Data = None,
        c_l: Data = None,
        c_u: Data = None,
        x_l: Data = None,
        x_u: Data = None,
        f: float = 0.0,
        **options: Unpack[SolveOptions],
    ) -> None:
        self._problem = as_problem(H, g, A, c_l, c_u, x_l, x_u, f)._detached()
        self._keywords = options
        self._options = Options.from_keywords(options)
        self._carryover: Carryover | None = None

    @property
    def problem(self) -> Problem:
        """A copy of the problem as it now stands. Only `update` changes the solver's own."""
        return self._problem._detached()

    def update(self, **changes: Unpack[Changes]) -> None:
        """Replace any of H, g, A, c_l, c_u, x_l, x_u and f with data of the same shape.

        None takes a bound, or H, away. If any of the data is refused, nothing is changed.
        """
        old = self._problem
        new = old._replaced(changes)
        if (new._H is not old._H or new._A is not old._A) and self._carryover:
            self._carryover.forget_matrices()
        self._problem = new

    def solve(self, **options: Unpack[SolveOptions]) -> Result:
        """Solve the problem as it now stands. Options given here hold for this solve alone."""
        chosen = Options.from_keywords(self._keywords | options) if options else self._options
        if chosen.device != self._options.device:
            return driver()(self._problem, chosen)
        if self._carryover is None:
            from .driver.carryover import Carryover  # late, to keep `import galahad_xp` quick

            self._carryover = Carryover()
        return driver()(self._problem, chosen, carryover=self._carryover)

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_carryover": None}
