"""The entry points for one problem."""

from __future__ import annotations

import copy
import dataclasses
import functools
from typing import TYPE_CHECKING, Protocol, Unpack

import numpy as np
import scipy.sparse as sp

from .model.arrays import to_host
from .model.options import Options, SolveOptions, check_number
from .model.problem import QP, Problem
from .model.result import Result
from .model.types import Data

if TYPE_CHECKING:
    from .driver.carryover import Carryover


def solve(
    H: Data | Problem,
    g: Data = None,
    A: Data = None,
    c_l: Data = None,
    c_u: Data = None,
    x_l: Data = None,
    x_u: Data = None,
    f: float = 0.0,
    **options: Unpack[SolveOptions],
) -> Result:
    """Minimise f + g'x + x'Hx/2 subject to c_l <= Ax <= c_u and x_l <= x <= x_u.

    Parameters
    ----------
    H : (n, n) dense or sparse matrix, None, or Problem
        The whole symmetric matrix; None for a linear program. A `Problem` takes the place of all the data.
    g : (n,) vector, or None for zero
    A : (m, n) dense or sparse matrix, or None
    c_l, c_u, x_l, x_u : vector, scalar or None
        A scalar applies to every entry. None is no bound, as is a lower one of -1e20 or less, or an upper one of 1e20.
    f : float

    Returns
    -------
    Result
        `x` is the answer if `success` is true, and `message` says what to try if it is not. The multipliers have
        Hx + g = A'y + z, and are >= 0 at a lower bound. To maximise, or to name variables, pass a `Problem`.

    Other Parameters
    ----------------
    method : str, default "auto"
        "first_order", "dual_active_set", "interior_point", "active_set", "trust_region", "crossover" or
        "dual_projection". GALAHAD's names "cqp", "qpa", "qpb", "qpc" and "dqp" mean the last five.
    tol_abs, tol_rel : float, default 0 and 1e-8
        Each constraint and each optimality condition may miss by tol_abs + tol_rel * the size of its own terms, beyond
        its rounding. If neither is given, the solve goes on to the exact answer where that is cheap.
    max_iter : int, optional
        Over all the methods that run, the search for a certificate included.
    time_limit : float, optional
        In seconds.
    start : (n,) vector or Result, optional
        A point, or an earlier answer with its multipliers and active set.
    starts : int, default 1
        For a non-convex problem, try this many starting points and keep the best local minimiser.
    seed : int, default 0
        Of all that is random.
    scale : bool or int, default True
        True finds units in which entries are near one. GALAHAD's strategies are 1 to 7, before presolve if negative.
    presolve : bool, optional
        Take out the rows and variables that simple rules settle. By default, only where that pays.
    remove_dependencies : bool, default False
        Drop the equalities that follow from others. The methods tolerate them anyway.
    polish : bool, optional
        Go on to the exact answer, by a solve with the active bounds held. By default, if no tolerance is given.
        False forbids that solve.
    just_feasible : bool, default False
        Stop, as `interrupted`, at the first feasible point.
    indicator : str, default "primal_dual"
        When `x_stat` and `c_stat` call a bound active: if it is nearer than its multiplier is to 0. "primal": if it is
        within 1e-6, in the scaled units. "tapia": if an interior method's last step halved the distance.
    linear_solver : str, default "auto"
        "augmented" factorises the whole saddle-point system, "schur" its Schur complement, and "iterative" nothing.
    precision : "float64" or "float32"
        Of the factors; refinement keeps the answer accurate.
    device : "cpu", "cuda" or "cuda:N", optional
        By default, where the data is.
    threads : int, optional
        The most that BLAS, our own kernels and a batch may use. By default, all.
    verbose : bool, default False
        A line for each iteration, through the logger `galahad_xp`, or on standard output if logging is not set up.
    callback : callable, optional
        Gets a `Progress` after each iteration; a true return value stops the solve. The method for small problems,
        dual_active_set, reports only once, when it ends.
    preconditioner : str, default "auto"
        For active_set and trust_region: "identity", "diagonal", "band", or "full", which is H, shifted if need be.
    bandwidth : int, default 5
        That band's width on each side of the diagonal.
    max_sc : int, default 75
        For active_set: the largest Schur complement before a new factorisation.
    deletion : int, default 0
        For active_set: of the last this many constraints to join, the one with the worst multiplier leaves. 0 is all.
    working_set : str, default "auto"
        For active_set, the first one: "warm" (the start's), "active" (at the start), "empty", "equalities" or "most".
    randomize : bool, default True
        For active_set: perturb the bounds against degeneracy, and undo that before the end.

    Raises
    ------
    ValueError, TypeError
        If the problem or an option is malformed. Every outcome of a solve is a status instead.

    Examples
    --------
    >>> solve([[2, 0], [0, 2]], [-2, -4], A=[[1, 1]], c_u=1).x.round(6)
    array([0., 1.])
    """
    return driver()(as_problem(H, g, A, c_l, c_u, x_l, x_u, f), Options.from_keywords(options))


def solve_l1(
    H: Data | Problem,
    g: Data = None,
    A: Data = None,
    c_l: Data = None,
    c_u: Data = None,
    x_l: Data = None,
    x_u: Data = None,
    f: float = 0.0,
    *,
    rho_g: float | None = 1.0,
    rho_b: float | None = 1.0,
    **options: Unpack[SolveOptions],
) -> Result:
    """Minimise f + g'x + x'Hx/2 + rho_g * (the rows' violations) + rho_b * (the bounds' violations).

    A weight of None makes those constraints hard. The data and options are as for `solve`, and the
    method is the working-set one. The result's `obj` includes the penalties, and each multiplier
    is at most its weight in size. So a constraint that is worth more than its weight is violated, even if it could
    hold. For the point of least violation, leave out the objective: pass H=None and g=None.
    """
    problem = as_problem(H, g, A, c_l, c_u, x_l, x_u, f)
    chosen = Options.from_keywords(options)
    if chosen.method not in ("auto", "active_set"):
        raise ValueError(f"solve_l1 uses the method active_set, and cannot use {chosen.method}")
    qp = penalized(problem._minimization(), rho_g, rho_b)
    return driver()(problem, dataclasses.replace(chosen, method="active_set"), qp=qp)


def analytic_center(
    A: Data | Problem,
    c_l: Data = None,
    c_u: Data = None,
    x_l: Data = None,
    x_u: Data = None,
    **options: Unpack[SolveOptions],
) -> Result:
    """The point that meets the equalities and minimises the potential, -sum(log(slack)) over the inequalities.

    Pass the constraints as for `solve`, or a `Problem`, whose objective is ignored. The result's `obj`
    is the potential. A region that is unbounded gives `unbounded`, and one with no interior `infeasible`.
    """
    from .driver.center import plan_for_center
    from .driver.run import solve_problem
    from .verify.center import judge_center

    chosen = Options.from_keywords(options)
    if chosen.presolve or chosen.method != "auto":
        raise ValueError("analytic_center has one method, and takes no presolve, which would move the centre")
    if isinstance(A, Problem):
        problem = copy.copy(as_problem(A, None, None, c_l, c_u, x_l, x_u, 0))
        problem.maximize = False
    else:
        # With no rows, only a bound can tell the number of variables.
        shapes = [np.shape(to_host(bound)) for bound in (x_l, x_u) if A is None]
        g = next((np.zeros(shape) for shape in shapes if shape), None)
        problem = Problem(None, g, A, c_l, c_u, x_l, x_u)
    qp = problem._minimization()._replace(H=sp.csr_array((problem.n, problem.n)), g=np.zeros(problem.n), f=0.0)
    return solve_problem(problem, chosen, qp=qp, plan=plan_for_center, judge=judge_center)


def penalized(qp: QP, rho_g: float | None, rho_b: float | None) -> QP:
    on_bounds = np.inf if rho_b is None else check_number("rho_b", rho_b)
    on_rows = np.inf if rho_g is None else check_number("rho_g", rho_g)
    penalty = np.repeat([on_bounds, on_rows], [qp.n, qp.m])
    # Between crossed bounds both are violated, by a constant in all.
    crossed = (qp.lower > qp.upper) & (penalty < np.inf)
    lower = np.where(crossed, qp.upper, qp.lower)
    upper = np.where(crossed, qp.lower, qp.upper)
    return qp._replace(lower=lower, upper=upper, f=qp.f + penalty[crossed] @ (upper - lower)[crossed], penalty=penalty)


def as_problem(H: Data | Problem, g: Data, A: Data, c_l: Data, c_u: Data, x_l: Data, x_u: Data, f: float) -> Problem:
    if not isinstance(H, Problem):
        return Problem(H, g, A, c_l, c_u, x_l, x_u, f)
    if any(value is not None for value in (g, A, c_l, c_u, x_l, x_u)) or f != 0:
        raise TypeError("a Problem holds all of its data; pass only options with it")
    return H


class _Driver(Protocol):
    def __call__(
        self, problem: Problem, options: Options, *, qp: QP | None = None, carryover: Carryover | None = None
    ) -> Result: ...


@functools.cache
def driver() -> _Driver:
    """`solve_problem`, imported late so that `import galahad_xp` stays quick."""
    from .driver.run import solve_problem

    return solve_problem
