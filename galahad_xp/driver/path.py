"""Trace a solution path: find one solvable point, follow the solution from it both ways, and have it judged."""

from __future__ import annotations

import dataclasses
from collections.abc import Generator, Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..backends import select_backend
from ..backends.device_qp import Context, DeviceQP, Start, Terms
from ..backends.host.threads import blas_threads
from ..backends.matrix import Matrix
from ..linalg.convexity import is_semidefinite
from ..linalg.errors import FactorizationError
from ..methods import parametric
from ..model.interrupts import absorb
from ..model.options import Options
from ..model.problem import QP, Point, Problem
from ..model.result import Result, Status
from ..model.types import Vector
from ..model.units import Units
from ..transforms.pipeline import Pipeline
from ..transforms.units import natural_units
from ..verify.measure import measure
from ..verify.solution import judge_solution, judge_stretch
from ..verify.verdict import Candidate
from .findings import Findings
from .monitor import Monitor, Stopped
from .prepared import for_the_judge
from .run import solve_problem
from .starts import given_start
from .steps import Request, Step, offer

# Where neither end of the range has a solution, these shares of the feasible part of it are tried.
_PROBES = (0.5, 0.25, 0.75, 0.125, 0.375, 0.625, 0.875, 0.0, 1.0)
# Why a path ends early is proved at one of these shares of the rest of the range: the nearer, if that is clear.
_BEYOND = (1e-3, 1.0)


class Family(NamedTuple):
    """A problem whose vectors move at these rates, which are keyed by their names."""

    problem: Problem
    rates: dict[str, Vector]

    def at(self, theta: float) -> Problem:
        moved = {name: getattr(self.problem, name) + theta * rate for name, rate in self.rates.items()}
        problem = self.problem._replaced(moved)
        problem._float32 = self.problem._float32  # moving the data has not made them more precise
        return problem

    def stacked_rates(self) -> tuple[Vector, Vector, Vector]:
        """Those of the minimisation's g, and of its lower and upper bounds."""
        rates = self.rates
        g = -rates["g"] if self.problem.maximize else rates["g"]
        return g, np.concatenate([rates["x_l"], rates["c_l"]]), np.concatenate([rates["x_u"], rates["c_u"]])


class Knot(NamedTuple):
    theta: float
    point: Point


class Traced(NamedTuple):
    """The knots in rising order, and the status of the path below and above its start."""

    knots: list[Knot]
    below: Status
    above: Status


def trace_path(family: Family, first: float, last: float, options: Options) -> Traced:
    options = family.problem._suited(options)
    monitor = Monitor(options)
    backend = select_backend(options.device, family.problem._origin)
    context = Context(options, backend, monitor.ledger, measure)
    size = family.problem.n + family.problem.m
    with backend.activated(), blas_threads(options.threads, size), np.errstate(all="ignore"):
        if not is_semidefinite(Matrix(family.problem._minimization().H, backend), options.tuning.convexity_slack):
            raise ValueError("solve_path needs a convex problem, but H is not positive semidefinite")
        anchor, result = _anchor(family, first, last, dataclasses.replace(options, max_iter=None))
        if not result.success:
            return Traced([], result.status, result.status)
        start = given_start(result, family.problem)
        assert start is not None
        lower, upper = list[Knot](), list[Knot]()
        below = above = result.status
        if first < anchor:
            lower, below = _stretch(family, anchor, first, start, context, monitor)
        if anchor < last or not lower:
            upper, above = _stretch(family, anchor, last, start, context, monitor)
    return Traced(lower[::-1] + upper, below, above)


def _anchor(family: Family, first: float, last: float, options: Options) -> tuple[float, Result]:
    """A theta at which there is a solution, if one can be found, and the result there."""
    for theta in (first, last):
        result = solve_problem(family.at(theta), options)
        if result.status not in (Status.INFEASIBLE, Status.UNBOUNDED):
            return theta, result
    for_an_lp = dataclasses.replace(options, start=None, method="auto")
    lowest = solve_problem(_extreme_theta(family, first, last, 1), for_an_lp)
    highest = solve_problem(_extreme_theta(family, first, last, -1), for_an_lp)
    if lowest.success and highest.success:
        width = -highest.obj - lowest.obj
        for share in _PROBES:
            theta = float(np.clip(lowest.obj + share * width, first, last))
            result = solve_problem(family.at(theta), options)
            if result.success:
                return theta, result
    return first, result


def _extreme_theta(family: Family, first: float, last: float, sign: int) -> Problem:
    """Minimise sign * theta over the (x, theta) that are feasible."""
    qp = family.problem._minimization().on_host()
    _, lower_rate, upper_rate = family.stacked_rates()
    terms = sp.vstack([sp.eye_array(qp.n), sp.csr_array(qp.A)])
    absent = np.full(qp.lower.size, np.inf)
    return Problem(
        H=None,
        g=np.append(np.zeros(qp.n), sign),
        A=sp.block_array([[terms, -lower_rate[:, None]], [terms, -upper_rate[:, None]]]),
        c_l=np.append(qp.lower, -absent),
        c_u=np.append(absent, qp.upper),
        x_l=np.append(-absent[: qp.n], first),
        x_u=np.append(absent[: qp.n], last),
    )


def _stretch(
    family: Family, anchor: float, end: float, start: Start, context: Context, monitor: Monitor
) -> tuple[list[Knot], Status]:
    """The knots from the anchor towards one end of the range, and their status."""
    natural = natural_units(family.at((anchor + end) / 2)._minimization())
    knots = list[Knot]()
    stopped = None
    ending = parametric.PathEnd.STALLED
    try:
        ending = _follow(family, anchor, end, start, natural, context, monitor, knots)
    except FactorizationError:
        pass
    except Stopped as stop:
        stopped = stop.status
    except KeyboardInterrupt as interrupt:
        absorb(interrupt)
        stopped = Status.INTERRUPTED

    statuses = list(_judge_knots(family, knots, natural, context))
    if ending is parametric.PathEnd.REACHED or stopped:
        return knots, judge_stretch(statuses, stopped)
    theta = knots[-1].theta if knots else anchor
    # A far point that has no solution does not explain a breakdown here.
    for share in _BEYOND[:1] if ending is parametric.PathEnd.STALLED else _BEYOND:
        beyond = solve_problem(family.at(theta + share * (end - theta)), _unlimited(context.options))
        if beyond.certificate is not None:
            break
    return knots, judge_stretch(statuses, beyond.status)


def _follow(
    family: Family,
    anchor: float,
    end: float,
    start: Start,
    natural: Units,
    context: Context,
    monitor: Monitor,
    knots: list[Knot],
) -> parametric.PathEnd:
    """Add the knots to the list."""
    backend, options = context.backend, context.options
    qp = family.at(anchor)._minimization()
    # With a penalty, even an infinite one, no term is taken out: one that is fixed now may not stay so.
    qp = qp._replace(penalty=np.full(qp.lower.size, np.inf))
    pipeline = Pipeline(qp, natural, dataclasses.replace(options, scale=bool(options.scale)), context.ledger)
    chain, units = pipeline.chain, pipeline.units
    device = DeviceQP(chain.qp, units, natural, context, convex=True)

    sign = 1 if end >= anchor else -1
    g_rate, lower_rate, upper_rate = family.stacked_rates()
    rates = Terms(
        row=device.terms.row,
        g=device.stacked(sign * g_rate * units.terms[: qp.n] / units.objective),
        lower=backend.upload(sign * lower_rate / units.terms),
        upper=backend.upload(sign * upper_rate / units.terms),
    )
    found = list[parametric.Knot]()
    try:
        ending = _collect(
            parametric.PathFollower(device, rates, chain.reduce(start)).follow(abs(end - anchor)), found, monitor
        )
    finally:
        for knot in found:
            point = Point(backend.download(knot.x)[: qp.n], backend.download(knot.multipliers))
            knots.append(Knot(anchor + sign * knot.distance, chain.restore(point)))
    if ending is parametric.PathEnd.REACHED:
        knots[-1] = knots[-1]._replace(theta=end)
    return ending


def _collect(
    path: Generator[parametric.Knot, None, parametric.PathEnd], knots: list[parametric.Knot], monitor: Monitor
) -> parametric.PathEnd:
    """`max_iter` limits the knots after the first."""
    while True:
        try:
            knot = next(path)
        except StopIteration as finished:
            return finished.value
        monitor.count(1 if knots else 0)
        knots.append(knot)
        monitor.check_time()


def _judge_knots(family: Family, knots: list[Knot], natural: Units, context: Context) -> Iterator[Status | None]:
    """The status of each. One that rounding has led astray is first replaced by a solve that starts from it."""
    at_zero = family.problem._minimization()
    g_rate, lower_rate, upper_rate = family.stacked_rates()
    given = for_the_judge(at_zero, natural, context, convex=True)
    for k, (theta, point) in enumerate(knots):
        qp = at_zero._replace(
            g=at_zero.g + theta * g_rate,
            lower=at_zero.lower + theta * lower_rate,
            upper=at_zero.upper + theta * upper_rate,
        )
        given = given.with_vectors(_uncrossed(qp), given.context)
        verdict = judge_solution(given, Candidate(point))
        if verdict.status is None:
            options = _unlimited(context.options, start=Start(*point, verdict.sides))
            solved = given_start(solve_problem(family.at(theta), options, qp=given.host), qp)
            assert solved is not None
            assert solved.multipliers is not None
            verdict = judge_solution(given, Candidate(Point(solved.x, solved.multipliers)))
            if verdict.status:
                knots[k] = Knot(theta, verdict.point)
        yield verdict.status


def _uncrossed(qp: QP) -> QP:
    """A path ends where two bounds meet, and the rounding of that theta may leave them crossed."""
    return qp._replace(upper=np.maximum(qp.lower, qp.upper))


def _unlimited(options: Options, start: Start | None = None) -> Options:
    return dataclasses.replace(options, max_iter=None, time_limit=None, verbose=False, callback=None, start=start)


def judged(problem: Problem, point: Point, options: Options) -> Result:
    """The result for a point of a path, whose problem is known to be convex. No method is run."""

    def plan(request: Request, _findings: Findings) -> Iterator[Step]:
        given = for_the_judge(request.qp, natural_units(request.qp), request.context, convex=True)
        yield offer(given, point, "parametric")

    return solve_problem(problem, _unlimited(options), plan=plan)
