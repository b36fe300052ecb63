"""The solution of a convex problem as its data move along a line."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from ._solve import solve_problem
from .model.arrays import as_vector, refuse_entries
from .model.options import Options
from .model.problem import Point, Problem
from .model.result import Result, Status
from .model.types import Array, Vector

_ENDS = {
    Status.INFEASIBLE: "the problem is infeasible",
    Status.UNBOUNDED: "the problem is unbounded",
    Status.INACCURATE: "the path could not be followed",
    Status.TIME_LIMIT: "time_limit was reached",
    Status.ITERATION_LIMIT: "max_iter was reached",
    Status.INTERRUPTED: "the solve was interrupted",
}


class Path:
    """A piecewise-linear solution. Call it with a value of theta for the `Result` there.

    Attributes
    ----------
    theta : (k,)
        The knots, in rising order. A value comes twice where x or the multipliers jump.
    x, y, z : (k, n), (k, m) and (k, n)
        The solution at each knot, in arrays of the caller's kind.
    status, message
        `optimal` if the knots span the whole range; otherwise what happens beyond them.
    """

    def __init__(
        self, problem: Problem, rates: dict[str, Vector], theta: tuple[float, float], options: Options
    ) -> None:
        from .driver.tracing import trace_path

        self._problem, self._rates, self._range, self._options = problem, rates, theta, options
        self.theta, self._x, self._multipliers, ends = trace_path(self._problem_at, rates, theta, options)
        convert, n = problem._origin.convert, problem.n
        self.x: Array = convert(self._x)
        self.y: Array = convert(self._multipliers[:, n:])
        self.z: Array = convert(self._multipliers[:, :n])
        self.status = next((end for end in reversed(ends) if end is not Status.OPTIMAL), Status.OPTIMAL)
        places = (
            [f"{side} theta = {self.theta[k]:.10g}" for side, k in (("Below", 0), ("Above", -1))]
            if self.theta.size
            else ["At every theta tried"]
        )
        faults = [
            f"{place}, {_ENDS[end]}." for place, end in zip(places, ends, strict=False) if end is not Status.OPTIMAL
        ]
        self.message = " ".join(faults) or "The path spans the whole range."

    @property
    def success(self) -> bool:
        """Whether the knots span the whole range."""
        return self.status is Status.OPTIMAL

    def __repr__(self) -> str:
        span = f", theta=({self.theta[0]:.6g}, {self.theta[-1]:.6g})" if self.theta.size else ""
        return f"Path(status='{self.status}', knots={self.theta.size}{span})"

    def _problem_at(self, theta: float) -> Problem:
        return self._problem._replaced(
            {name: getattr(self._problem, name) + theta * rate for name, rate in self._rates.items()}
        )

    def __call__(self, theta: float) -> Result:
        """The interpolated solution, verified. Beyond the knots it is an ordinary solve, with its certificate."""
        from .driver.tracing import verified

        if not self._range[0] <= theta <= self._range[1]:
            raise ValueError(f"theta is {theta}, outside the path's range {self._range}")
        problem, options = self._problem_at(theta), dataclasses.replace(self._options, max_iter=None, time_limit=None)
        if self.theta.size and self.theta[0] <= theta <= self.theta[-1]:
            after = min(int(np.searchsorted(self.theta, theta, "right")), self.theta.size - 1)
            before, width = max(after - 1, 0), self.theta[after] - self.theta[max(after - 1, 0)]
            share = (theta - self.theta[before]) / width if width else 1.0
            point = Point(
                *(knots[before] + share * (knots[after] - knots[before]) for knots in (self._x, self._multipliers))
            )
            if (result := verified(problem, point, options)).success:
                return result
        return solve_problem(problem, options)


def solve_path(
    problem: Problem,
    dg: Any = None,
    dc_l: Any = None,
    dc_u: Any = None,
    dx_l: Any = None,
    dx_u: Any = None,
    *,
    theta: tuple[float, float] = (0.0, 1.0),
    **options: Any,
) -> Path:
    """Solve a convex problem with g + theta * dg, c_l + theta * dc_l and so on, for every theta in a range.

    Each rate has the shape of what it moves, or is a scalar, or None for 0. The options are as for
    `solve`; `max_iter` limits the knots. Raises ValueError if H is not convex.
    """
    if not isinstance(problem, Problem):
        raise TypeError(f"solve_path takes a Problem first, not {type(problem).__name__}")
    first, last = as_vector("theta", theta, 2).tolist()
    if not -np.inf < first <= last < np.inf:
        raise ValueError(f"theta must be two finite numbers in rising order, but is {theta}")
    rates = {}
    for name, rate in {"g": dg, "c_l": dc_l, "c_u": dc_u, "x_l": dx_l, "x_u": dx_u}.items():
        rates[name] = as_vector(
            f"d{name}", 0.0 if rate is None else rate, getattr(problem, name).size, scalar_fills=True
        )
        refuse_entries(f"d{name}", rates[name], np.isinf(rates[name]), "it must be finite")
        rates[name][np.isinf(getattr(problem, name))] = 0.0
    return Path(problem._detached(), rates, (first, last), Options.from_keywords(options))
