"""A solver for CVXPY."""

from __future__ import annotations

import warnings
from typing import Any, NamedTuple, Unpack

import numpy as np
import scipy.sparse as sp

from ..model.interrupts import raising_on_ctrl_c
from ..model.options import SolveOptions
from ..model.result import Result, Status
from ..model.types import Vector
from ..solver import Solver

try:
    from cvxpy import settings
    from cvxpy.reductions.solution import Solution, failure_solution
    from cvxpy.reductions.solvers import utilities
    from cvxpy.reductions.solvers.qp_solvers.qp_solver import QpSolver
except ImportError as error:
    raise ImportError(f"this needs CVXPY: pip install 'galahad-xp[cvxpy]' ({error})") from None

__all__ = ["GalahadXP"]

NAME = "GALAHAD_XP"
_STATUSES = {
    Status.OPTIMAL: settings.OPTIMAL,
    Status.LOCALLY_OPTIMAL: settings.OPTIMAL_INACCURATE,  # CVXPY took H for convex, and it is not quite
    Status.INFEASIBLE: settings.INFEASIBLE,
    Status.UNBOUNDED: settings.UNBOUNDED,
}
# A point that missed the tolerance is still offered, as inaccurate, if its relative residual is below this.
_USABLE = 1e-4
_CVXPY_OPTIONS = ("use_quad_obj",)


class _Seen(NamedTuple):
    """A matrix, in a form that is quick to compare."""

    shape: tuple[int, int]
    contents: tuple[bytes, ...]

    @classmethod
    def of(cls, matrix: sp.sparray) -> _Seen:
        columns = matrix.tocsc()
        return cls(columns.shape, (columns.indptr.tobytes(), columns.indices.tobytes(), columns.data.tobytes()))


class _Earlier(NamedTuple):
    solver: Solver
    H: _Seen
    A: _Seen
    F: _Seen


def _made_ready(data: dict[str, Any], earlier: _Earlier | None) -> _Earlier:
    """A solver for CVXPY's data, with Ax = b and Fx <= h. It is the earlier one if the shapes allow."""
    H, A, F = (_Seen.of(data[key]) for key in (settings.P, settings.A, settings.F))
    changes: dict[str, Any] = {"g": data[settings.Q]}
    b, h = data[settings.B], data[settings.G]
    changes |= {"c_l": np.concatenate([b, np.full(h.size, -np.inf)]), "c_u": np.concatenate([b, h])}
    changes |= {"x_l": data[settings.LOWER_BOUNDS], "x_u": data[settings.UPPER_BOUNDS]}
    if earlier and (earlier.A.shape, earlier.F.shape) != (A.shape, F.shape):
        earlier = None
    if not earlier or (earlier.A, earlier.F) != (A, F):
        changes["A"] = sp.vstack([data[settings.A], data[settings.F]], format="csr")
    if not earlier or earlier.H != H:
        changes["H"] = (data[settings.P] + data[settings.P].T) / 2
    if earlier:
        earlier.solver.update(**changes)
    return _Earlier(earlier.solver if earlier else Solver(**changes), H, A, F)


class GalahadXP(QpSolver):  # type: ignore[misc]
    """A solver for CVXPY: `problem.solve(solver=GalahadXP())`.

    Keywords, here or in `problem.solve`, are options of `galahad_xp.solve`.

    CVXPY keeps `method` for itself, so that one can only be given here. With `warm_start`, a problem
    whose parameters have changed reuses its set-up. `solver_stats.extra_stats` is the `Result`.
    """

    BOUNDED_VARIABLES = True

    def __init__(self, **options: Unpack[SolveOptions]) -> None:
        super().__init__()
        self._options = options
        # For a solver that takes bounds, CVXPY multiplies infinite ones by 0, and then discards the NaN.
        warnings.filterwarnings("ignore", "invalid value encountered", RuntimeWarning, "cvxpy.utilities.bounds")

    def name(self) -> str:
        return NAME

    def import_solver(self) -> None:
        """The solver is this package, so it is already here."""

    def cite(self, _data: object) -> str:
        return "@misc{galahad_xp, title = {galahad-xp}}"

    @raising_on_ctrl_c()
    def solve_via_data(
        self,
        data: dict[str, Any],
        warm_start: bool,
        verbose: bool,
        solver_opts: dict[str, Any],
        solver_cache: dict[str, _Earlier] | None = None,
    ) -> Result:
        given = {name: value for name, value in solver_opts.items() if name not in _CVXPY_OPTIONS}
        options: dict[str, Any] = {"verbose": bool(verbose), **self._options, **given}
        cache = {} if solver_cache is None else solver_cache
        ready = cache[NAME] = _made_ready(data, cache.get(NAME) if warm_start else None)
        return ready.solver.solve(**options)

    def invert(self, result: Result, inverse_data: dict[str, Any]) -> Solution:
        facts = {
            settings.SOLVE_TIME: result.timings["total"],
            settings.NUM_ITERS: result.iterations,
            settings.EXTRA_STATS: result,
        }
        status = _STATUSES.get(result.status, settings.USER_LIMIT)
        if result.status is Status.INACCURATE:
            status = settings.OPTIMAL_INACCURATE if result.residuals.relative <= _USABLE else settings.SOLVER_ERROR
        if status not in settings.SOLUTION_PRESENT:
            failure = failure_solution(status, facts)
            if result.certificate and result.certificate.y is not None:
                failure.dual_vars = self._duals(result.certificate.y, inverse_data)
            return failure
        duals = self._duals(result.y, inverse_data)
        return Solution(status, result.obj + inverse_data[settings.OFFSET], {self.VAR_ID: result.x}, duals, facts)

    def _duals(self, y: Vector, inverse_data: dict[str, Any]) -> dict[int, Vector]:
        constraints = inverse_data[self.EQ_CONSTR] + inverse_data[self.NEQ_CONSTR]
        return utilities.get_dual_values(-y, utilities.extract_dual_value, constraints)
