"""The entry points for one problem."""

from __future__ import annotations

from typing import Any

import numpy as np

from .backends import select_backend
from .model.options import Options
from .model.problem import Problem
from .model.result import Result


def solve(
    H: Any,
    g: Any = None,
    A: Any = None,
    c_l: Any = None,
    c_u: Any = None,
    x_l: Any = None,
    x_u: Any = None,
    f: float = 0.0,
    **options: Any,
) -> Result:
    """Minimise f + g'x + x'Hx/2 subject to c_l <= Ax <= c_u and x_l <= x <= x_u.

    Pass the data as for `Problem`, or a `Problem` alone.

    Other Parameters
    ----------------
    method : "auto" or "interior_point"
    tol_abs, tol_rel : float, default 0 and 1e-8
        Each residual must be at most tol_abs + tol_rel * the size of its terms.
    max_iter : int, optional
    time_limit : float, optional
        In seconds.
    scale : bool, default True
        Solve in the problem's natural units.
    device : "cpu", "cuda" or "cuda:N"
        By default, where the data is.
    verbose : bool
        Log a line for each iteration.
    callback : callable, optional
        Gets a `Progress` after each iteration; a true return value stops the solve.

    Raises
    ------
    ValueError, TypeError
        If the problem or an option is malformed. Every outcome of a solve is a status instead.
    """
    return solve_problem(as_problem(H, g, A, c_l, c_u, x_l, x_u, f), Options.from_keywords(options))


def as_problem(H: Any, *rest: Any) -> Problem:
    if not isinstance(H, Problem):
        return Problem(H, *rest)
    if any(value is not None for value in rest[:-1]) or rest[-1] != 0:
        raise TypeError("a Problem holds all of its data; pass only options with it")
    return H


def solve_problem(problem: Problem, options: Options) -> Result:
    # Imported here so that `import galahad_xp` does not load Numba.
    from .driver.monitor import Monitor
    from .driver.outcome import conclude
    from .driver.run import Run

    backend = select_backend(options.device, problem._origin)
    monitor = Monitor(options, -1.0 if problem.maximize else 1.0)
    with backend.activated(), np.errstate(all="ignore"):
        return conclude(problem, Run(problem._minimization(), options, backend, monitor))
