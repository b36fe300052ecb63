"""A solve, from its request to its result: for each step of the plan, run it and have it judged."""

from __future__ import annotations

import contextlib
import functools
import math
from collections.abc import Callable, Iterator

import numpy as np

from ..backends import select_backend
from ..backends.base import Backend
from ..backends.device_qp import Context, Start
from ..backends.host.team import team
from ..backends.host.threads import blas_threads, is_small_work, warn_if_beyond_control
from ..linalg.errors import FactorizationError
from ..methods.report import Tick
from ..model.interrupts import absorb
from ..model.options import Options
from ..model.problem import QP, Problem
from ..model.result import Result, Status
from ..verify.activity import indicated_sides
from ..verify.measure import measure
from ..verify.solution import judge_solution
from ..verify.verdict import Judge, measured
from .carryover import Carryover
from .direct import solve_directly
from .findings import Findings
from .folded import Folded
from .monitor import Monitor, Stopped
from .plan import plan_for_qp
from .prepared import as_given
from .result import Outcome, build_result
from .starts import given_start
from .steps import Plan, Request, Step

_ALONE = contextlib.nullcontext()


def solve_problem(
    problem: Problem,
    options: Options,
    *,
    qp: QP | None = None,
    plan: Plan = plan_for_qp,
    judge: Judge = judge_solution,
    carryover: Carryover | None = None,
    on_stage: Callable[[str], None] | None = None,
) -> Result:
    """`qp` takes the place of the problem's own minimisation. `on_stage` is the monitor's."""
    options = problem._suited(options)
    folded = Folded.of(problem, options, carryover) if qp is None and plan is plan_for_qp else None
    if folded:
        problem, options = folded.problem, folded.options
    if carryover:
        carryover.serve(problem.c_l.size)
    try:
        early = solve_directly(problem, options, carryover) if qp is None and plan is plan_for_qp else None
    except KeyboardInterrupt:
        early, plan = None, _interrupted
    if isinstance(early, Result):
        return folded.restored(early) if folded else early
    if early:
        plan = functools.partial(plan_for_qp, tried=early)

    monitor = Monitor(options, -1.0 if problem.maximize else 1.0, on_stage)
    backend = select_backend(options.device, problem._origin)
    size = _size(problem.n + problem.m, options)
    # A small solve with no cap of the user's leaves that to its steps.
    threads = blas_threads(options.threads, 0 if options.threads is None and is_small_work(size) else size)
    if not is_small_work(size):
        warn_if_beyond_control(options.threads)
    with backend.activated(), threads, np.errstate(all="ignore"):
        outcome = run(qp or problem._minimization(), options, backend, monitor, plan, judge, carryover)
        result = build_result(problem, outcome)
    monitor.end(result)
    return folded.restored(result) if folded else result


def _size(terms: int, options: Options) -> float:
    """An operator's products are the user's own code, and may be large whatever its order."""
    return terms if options.may_factorize else math.inf


def _size_for_blas(step: Step) -> float:
    """The first steps on a small convex problem run in our own kernels, and are spared the setting of a cap."""
    device = step.prepared.device
    size = _size(device.size, device.options)
    is_convex_start = device.convex and step.heading in ("interior_point", "primal_dual_active_set")
    is_our_own = is_convex_start or step.heading == "dual_active_set"
    return 0 if is_our_own or not is_small_work(size) else size


def _interrupted(_request: Request, _findings: Findings) -> Iterator[Step]:
    raise KeyboardInterrupt


def run(
    qp: QP,
    options: Options,
    backend: Backend,
    monitor: Monitor,
    plan: Plan = plan_for_qp,
    judge: Judge = judge_solution,
    carryover: Carryover | None = None,
) -> Outcome:
    """The plan is a generator, which reads the findings so far before it gives the next step."""
    context = Context(options, backend, monitor.ledger, measure)
    request = Request(qp.on_host() if backend.gpu is None else qp, context, given_start(options.start, qp), carryover)
    findings = Findings(judge, "interior_point" if options.method == "auto" else options.method)
    unproved = Status.INACCURATE
    with _ALONE if is_small_work(qp.lower.size) else team(monitor.pulse, monitor.deadline):
        try:
            for step in plan(request, findings):
                with blas_threads(None, _size_for_blas(step)):
                    _follow(step, findings, monitor)
        except Stopped as stop:
            unproved = stop.status
        except KeyboardInterrupt as interrupt:
            absorb(interrupt)
            unproved = Status.INTERRUPTED
        try:
            findings.judge_what_is_held()
        except Stopped:  # the judge itself needs a long factorisation
            findings.judge_what_is_held(only_measure=True)

    given = findings.given or as_given(request).given
    verdict = findings.best or measured(given, request.first_point())
    sides = indicated_sides(given, verdict, findings.values_before_the_last_step)
    if carryover:
        solved = verdict.status in (Status.OPTIMAL, Status.LOCALLY_OPTIMAL)
        carryover.last = Start(verdict.point.x, verdict.point.multipliers, sides) if solved else None
    return Outcome(
        status=verdict.status or unproved,
        verdict=verdict,
        sides=sides,
        given=given,
        method=findings.method,
        remark=verdict.remark if verdict.status else findings.remark,
        broke_down=findings.broke_down,
    )


def _follow(step: Step, findings: Findings, monitor: Monitor) -> None:
    """Run a step until it proves something, asks for a diagnosis, or ends."""
    device = step.prepared.device
    just_feasible = device.options.just_feasible
    constant = device.host.f * device.units.objective
    findings.begin(step)
    monitor.begin(step.heading)
    try:
        for report in step.reports:
            monitor.count(report.steps)
            if isinstance(report, Tick):
                findings.unmeasured = report.point
                estimate = report.point().estimate if report.point and monitor.is_watched else report.estimate
                monitor.show(estimate, constant, report.steps)
            elif report.wants_verdict or just_feasible:
                verdict = findings.judge(report)
                monitor.show(report.estimate or verdict.measures, constant, report.steps)
                if verdict.status or report.needs_diagnosis or verdict.lower_point is not None:
                    return
                if just_feasible and verdict.is_feasible:
                    findings.settle_for(
                        verdict, "The solve stopped at the first feasible point, as just_feasible asks."
                    )
                    raise Stopped(Status.INTERRUPTED)
            else:
                findings.hold(report)
                monitor.show(report.estimate, constant, report.steps)
            monitor.check()
    except FactorizationError:
        findings.broke_down = True
    findings.judge_what_is_held()
