"""The solution of a convex problem as its data move along a line."""

from __future__ import annotations

import dataclasses
from typing import Unpack

import numpy as np

from ._solve import driver
from .model.arrays import as_vector, refuse_entries
from .model.options import Options, SolveOptions
from .model.problem import Point, Problem
from .model.result import Result, Status
from .model.types import Data, Floats, Vector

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
        `optimal` if the knots span the whole range and each is verified; otherwise what happens beyond them.
    """

    def __init__(
        self, problem: Problem, rates: dict[str, Vector], theta: tuple[float, float], options: Options
    ) -> None:
        from .driver.path import Family, trace_path

        self._problem = problem
        self._rates = rates
        self._range = theta
        self._options = options
        traced = trace_path(Family(problem, rates), *theta, options)
        n, convert = problem.n, problem._origin.convert
        self.theta = np.array([knot.theta for knot in traced.knots], dtype=float)
        self._x = np.reshape([knot.point.x for knot in traced.knots], (-1, n))
        self._multipliers = np.reshape([knot.point.multipliers for knot in traced.knots], (-1, n + problem.m))
        self.x: Floats = convert(self._x)
        self.y: Floats = convert(self._multipliers[:, n:])
        self.z: Floats = convert(self._multipliers[:, :n])
        self.status = traced.below if traced.above is Status.OPTIMAL else traced.above
        self.message = self._message(traced.below, traced.above)

    def _message(self, below: Status, above: Status) -> str:
        if not self.theta.size:
            return f"At every theta tried, {_ENDS[above]}."
        faults = []
        for side, status, theta in (("Below", below, self.theta[0]), ("Above", above, self.theta[-1])):
            if status is Status.INACCURATE:
                faults.append(f"On the way to theta = {theta:.10g} or {side.lower()} it, {_ENDS[status]}.")
            elif status is not Status.OPTIMAL:
                faults.append(f"{side} theta = {theta:.10g}, {_ENDS[status]}.")
        return " ".join(faults) or "The path spans the whole range."

    @property
    def success(self) -> bool:
        """Whether the knots span the whole range."""
        return self.status is Status.OPTIMAL

    def __repr__(self) -> str:
        span = f", theta=({self.theta[0]:.6g}, {self.theta[-1]:.6g})" if self.theta.size else ""
        return f"Path(status='{self.status}', knots={self.theta.size}{span})"

    def __call__(self, theta: float) -> Result:
        """The interpolated solution, verified. Beyond the knots it is an ordinary solve, with its certificate."""
        from .driver.path import Family, judged

        if not self._range[0] <= theta <= self._range[1]:
            raise ValueError(f"theta is {theta}, outside the path's range {self._range}")
        problem = Family(self._problem, self._rates).at(theta)
        if self.theta.size and self.theta[0] <= theta <= self.theta[-1]:
            result = judged(problem, self._interpolated(theta), self._options)
            if result.success:
                return result
        return driver()(problem, dataclasses.replace(self._options, max_iter=None, time_limit=None))

    def _interpolated(self, theta: float) -> Point:
        after = min(int(np.searchsorted(self.theta, theta, "right")), self.theta.size - 1)
        before = max(after - 1, 0)
        width = self.theta[after] - self.theta[before]
        share = (theta - self.theta[before]) / width if width else 1.0
        x = self._x[before] + share * (self._x[after] - self._x[before])
        multipliers = self._multipliers[before] + share * (self._multipliers[after] - self._multipliers[before])
        return Point(x, multipliers)


def solve_path(
    problem: Problem,
    dg: Data = None,
    dc_l: Data = None,
    dc_u: Data = None,
    dx_l: Data = None,
    dx_u: Data = None,
    *,
    theta: tuple[float, float] = (0.0, 1.0),
    **options: Unpack[SolveOptions],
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
    for name, rate in problem._aligned({"g": dg, "c_l": dc_l, "c_u": dc_u, "x_l": dx_l, "x_u": dx_u}).items():
        rates[name] = as_vector(
            f"d{name}", 0.0 if rate is None else rate, getattr(problem, name).size, scalar_fills=True
        )
        refuse_entries(f"d{name}", rates[name], np.isinf(rates[name]), "it must be finite")
        rates[name][np.isinf(getattr(problem, name))] = 0.0
    return Path(problem._detached(), rates, (first, last), Options.from_keywords(options))
