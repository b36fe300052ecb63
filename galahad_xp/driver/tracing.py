"""Trace a solution path: find one solvable point, and follow the solution from it both ways."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Generator

import numpy as np
import scipy.sparse as sp

from ..backends import select_backend
from ..backends.base import Backend
from ..backends.device_qp import Terms
from ..backends.host.threads import blas_threads
from ..backends.matrix import Matrix
from ..linalg.convexity import is_semidefinite
from ..linalg.saddle import FactorizationError
from ..methods.parametric import Knot, PathEnd, PathFollower
from ..model.arrays import Origin
from ..model.options import Options
from ..model.problem import Point, Problem
from ..model.result import Result, Status
from ..model.types import Vector
from ..transforms.units import natural_units
from .monitor import Monitor, Stopped
from .outcome import conclude
from .prepared import Prepared
from .run import Run
from .single import solve_problem
from .starts import given_start

# Where neither end of the range has a solution, these shares of the feasible part of it are tried.
_PROBES = (0.5, 0.25, 0.75, 0.125, 0.375, 0.625, 0.875, 0.0, 1.0)

_STATUS_AT_END = {
    PathEnd.REACHED: Status.OPTIMAL,
    PathEnd.CONFLICT: Status.INFEASIBLE,
    PathEnd.FALLS_WITHOUT_LIMIT: Status.UNBOUNDED,
    PathEnd.STALLED: Status.INACCURATE,
}

ProblemAt = Callable[[float], Problem]


def trace_path(
    at: ProblemAt, rates: dict[str, Vector], theta: tuple[float, float], options: Options
) -> tuple[Vector, Vector, Vector, list[Status]]:
    """The knots' theta, x and stacked multipliers, and why the path ends where it does, below and above."""
    problem, monitor = at(theta[0]), Monitor(options)
    backend = select_backend(options.device, problem._origin)
    with backend.activated(), blas_threads(options.threads), np.errstate(all="ignore"):
        if not is_semidefinite(Matrix(problem._minimization().H, backend)):
            raise ValueError("solve_path needs a convex problem, but H is not positive semidefinite")
        anchor, result = _anchor(at, rates, theta, dataclasses.replace(options, max_iter=None))
        if not result.success:
            return np.zeros(0), np.zeros((0, problem.n)), np.zeros((0, problem.n + problem.m)), [result.status] * 2
        knots: list[list[tuple[float, Vector, Vector]]] = [[], []]
        ends = [Status.OPTIMAL, Status.OPTIMAL]
        for way, sign in enumerate((-1, 1)):
            if theta[way] != anchor or (way and not knots[0]):
                found, ends[way] = _follow(
                    at(anchor), rates, sign, abs(theta[way] - anchor), result, options, backend, monitor
                )
                knots[way] = [(anchor + sign * distance, *point) for distance, point in found]
                if ends[way] is Status.OPTIMAL:
                    knots[way][-1] = theta[way], *knots[way][-1][1:]
    ordered = knots[0][::-1] + knots[1]
    values, x, multipliers = (np.array(part) for part in zip(*ordered, strict=True)) if ordered else np.zeros((3, 0, 0))
    return values.ravel(), x, multipliers, ends


def _anchor(
    at: ProblemAt, rates: dict[str, Vector], theta: tuple[float, float], options: Options
) -> tuple[float, Result]:
    results = []
    for anchor in theta:
        results.append(solve_problem(at(anchor), options))
        if results[-1].status not in (Status.INFEASIBLE, Status.UNBOUNDED):
            return anchor, results[-1]
    feasible = [solve_problem(_extreme_theta(at(0.0), rates, theta, sign), options) for sign in (1, -1)]
    for share in _PROBES if all(end.success for end in feasible) else ():
        anchor = float(np.clip(feasible[0].obj - share * (feasible[1].obj + feasible[0].obj), *theta))
        results.append(solve_problem(at(anchor), options))
        if results[-1].success:
            return anchor, results[-1]
    return theta[0], results[-1]


def _extreme_theta(problem: Problem, rates: dict[str, Vector], theta: tuple[float, float], sign: int) -> Problem:
    """Minimise sign * theta over the (x, theta) that are feasible."""
    terms, none = sp.vstack([sp.eye_array(problem.n), sp.csr_array(problem.A)]), np.full(problem.n + problem.m, np.inf)
    qp, free = problem._minimization(), none[: problem.n]
    A = sp.block_array([[terms, -np.concatenate([rates[f"x_{side}"], rates[f"c_{side}"]])[:, None]] for side in "lu"])
    limits = (
        np.append(qp.lower, -none),
        np.append(none, qp.upper),
        np.append(-free, theta[0]),
        np.append(free, theta[1]),
    )
    return Problem(None, np.append(np.zeros(problem.n), sign), A, *limits)


def _follow(
    problem: Problem,
    rates: dict[str, Vector],
    sign: int,
    span: float,
    result: Result,
    options: Options,
    backend: Backend,
    monitor: Monitor,
) -> tuple[list[tuple[float, Point]], Status]:
    # With a penalty, even an infinite one, no term is taken out: one that is fixed now may not stay so.
    qp = problem._minimization()._replace(penalty=np.full(problem.n + problem.m, np.inf))
    dg = rates["g"] * (-sign if problem.maximize else sign)
    moved = [sign * np.concatenate([rates[f"x_{side}"], rates[f"c_{side}"]]) for side in "lu"]
    midway = qp._replace(
        g=qp.g + span / 2 * dg, lower=qp.lower + span / 2 * moved[0], upper=qp.upper + span / 2 * moved[1]
    )
    prepared = Prepared(
        qp, natural_units(midway), dataclasses.replace(options, scale=bool(options.scale)), backend, monitor.ledger
    )
    device, (terms, objective) = prepared.device, prepared.device.units
    device.convex = True
    scaled = Terms(
        device.terms.row,
        device.stacked(dg * terms[: qp.n] / objective),
        *(backend.upload(rate / terms) for rate in moved),
    )
    knots, start = list[Knot](), given_start(result, qp)
    assert start is not None
    try:
        end = _collect(PathFollower(device, scaled, prepared.reduce(start)).follow(span), knots, monitor)
    except FactorizationError:
        end = Status.INACCURATE
    except Stopped as stop:
        end = stop.status
    except KeyboardInterrupt:
        end = Status.INTERRUPTED
    return [(knot.distance, prepared.restore(prepared.download(*knot[1:]))) for knot in knots], end


def _collect(path: Generator[Knot, None, PathEnd], knots: list[Knot], monitor: Monitor) -> Status:
    while True:
        try:
            knots.append(next(path))
        except StopIteration as finished:
            return _STATUS_AT_END[finished.value]
        monitor.allow_iteration()
        monitor.count(1)


class _Given(Run):
    """Runs no method, and only judges its start. The problem is known to be convex."""

    point: Point

    def _solve(self) -> None:
        self.method, self.verifier.convex, self.verifier.units = "parametric", True, natural_units(self._qp)
        self._best = self.verifier.judge(self.point)


def verified(problem: Problem, point: Point, options: Options) -> Result:
    run = _Given(problem._minimization(), options, select_backend("cpu", Origin()), Monitor(Options()))
    run.point = point
    with np.errstate(all="ignore"):
        return conclude(problem, run)
