"""One solve by one of GALAHAD's solvers: run the native method, and give its outcome a status code."""

from __future__ import annotations

import dataclasses
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .._solve import penalized
from ..backends.base import Backend
from ..backends.device_qp import Start
from ..batch.fits import Fits
from ..driver.center import plan_for_center
from ..driver.monitor import Monitor
from ..driver.result import Outcome as Ending
from ..driver.result import build_result
from ..driver.run import run
from ..io import qplib_writer, qps_writer, replacing
from ..model.arrays import entries_of
from ..model.fit import Fit
from ..model.interrupts import raising_on_ctrl_c
from ..model.options import Options
from ..model.problem import QP, Problem
from ..model.result import Result, Status
from ..verify.center import judge_center
from .effects import changed, effective_keys
from .failure import Code
from .tables import Table
from .translation import has_own_tolerances, native_options
from .watch import Watch
from .working_set import holding, is_independent

_CODES = {
    Status.OPTIMAL: Code.SUCCESS,
    Status.LOCALLY_OPTIMAL: Code.SUCCESS,
    Status.INFEASIBLE: Code.INFEASIBLE,
    Status.UNBOUNDED: Code.UNBOUNDED,
    Status.ITERATION_LIMIT: Code.ITERATION_LIMIT,
    Status.TIME_LIMIT: Code.TIME_LIMIT,
}
_PHASES = {"analyse": Code.ANALYSIS, "factorize": Code.FACTORIZATION, "solve": Code.SOLVE}
_PHASES |= {"scale": Code.SCALING, "presolve": Code.PRESOLVE}
_STOPS = {Code.TIME_LIMIT: "cpu_time_limit was reached", Code.UNBOUNDED: "the objective fell below obj_unbounded"}
_CONVEX = ("lsqp", "cqp", "dqp", "bqpb", "lpb")
_WRITERS = {"sif": qps_writer.write_qps, "qplib": qplib_writer.write_qplib}


class Job(NamedTuple):
    """`weights` are (rho_g, rho_b), each None for hard constraints. `more` are native options."""

    solver: str
    options: Table
    problem: Problem
    start: Start
    weights: tuple[float | None, float | None]
    more: dict[str, object]
    fit: Fit | None = None  # takes the place of the problem's H and g

    @property
    def promises_a_working_set(self) -> bool:
        return self.solver in ("qpa", "qpc") or bool(self.options.get("crossover"))


class Outcome(NamedTuple):
    """`result` is None if the solve broke down, and `message` is empty if there is nothing to warn of."""

    code: Code
    message: str
    result: Result | None
    watch: Watch
    is_center: bool


@raising_on_ctrl_c()
def carry_out(job: Job, backend: Backend) -> Outcome:
    solver, options, problem, _, weights, more, fit = job
    for kind, writer in _WRITERS.items():
        if options.get(f"generate_{kind}_file") and not fit:
            with replacing(Path(options[f"{kind}_file_name"].strip())) as file:
                writer(problem, file)
    qp = problem._minimization()
    is_center = solver == "lsqp" and not (qp.g.any() or entries_of(qp.H).any() or options["just_feasible"])
    # Only a convex solver may be stopped by residuals alone; the others must also see to the curvature.
    own_tolerances = has_own_tolerances(solver, options)
    watch = Watch(options, solver in _CONVEX and not is_center and own_tolerances)
    native = native_options(solver, options, callback=watch, start=_start(job), **more)
    if options.get("perturb_h", 0) > 0:
        qp = qp._replace(
            H=problem.H + options["perturb_h"] * (sp.eye_array(qp.n) if sp.issparse(qp.H) else np.eye(qp.n))
        )
    if options.get("rho", 0) > 0:
        weights, native = (options["rho"], None), dataclasses.replace(native, method="active_set")
    if weights != (None, None):
        qp = penalized(qp, *weights)
    monitor = Monitor(native)
    monitor.ledger.cpu = {}
    watch.follow(monitor.ledger, problem)
    try:
        with backend.activated(), np.errstate(all="ignore"):

            def solve(options: Options, monitor: Monitor) -> Ending:
                if fit:
                    return Fits(fit, problem, options, backend).outcome(0, monitor)
                if is_center:
                    return run(qp, options, backend, monitor, plan_for_center, judge_center)
                return run(qp, options, backend, monitor)

            ending = solve(native, monitor)
            if job.promises_a_working_set and weights == (None, None) and _shares_multipliers(qp, ending):
                again = _from_its_face(native, ending)
                basic = solve(again, Monitor(again))
                ending = (
                    basic._replace(given=ending.given, method=ending.method)
                    if basic.status is ending.status
                    else ending
                )
            result = build_result(problem, ending)
        monitor.end(result)
    except (ArithmeticError, RuntimeError, ValueError) as error:
        if (phase := next(iter(monitor.ledger.failed_phases), "")) not in _PHASES:
            raise
        return Outcome(_PHASES[phase], f"the {phase} phase failed: {error!r}", None, watch, is_center)
    code, message = _code(result, ending, native, watch, own_tolerances)
    return Outcome(code, message, result, watch, is_center)


def _shares_multipliers(qp: QP, ending: Ending) -> bool:
    """Whether a solution has multipliers on terms that are linearly dependent."""
    is_solved = ending.status in (Status.OPTIMAL, Status.LOCALLY_OPTIMAL)
    return is_solved and not is_independent(qp, holding(ending.sides, ending.verdict.point.multipliers))


def _from_its_face(native: Options, ending: Ending) -> Options:
    """The working-set method gathers them on an independent set."""
    start = Start(ending.verdict.point.x, ending.verdict.point.multipliers, ending.sides)
    return dataclasses.replace(
        native, method="active_set", working_set="warm", start=start, polish=False, callback=None
    )


def _start(job: Job) -> Start | None:
    """GALAHAD's calls must be given a start; all zeros means that there is none, unless options place it."""
    start, multipliers = job.start, job.start.multipliers
    has_multipliers = multipliers is not None and multipliers.any()
    if job.solver == "qpa":
        return start if job.options["cold_start"] == 0 else Start(start.x)
    if job.solver == "dqp":
        return start if has_multipliers and job.options["dual_starting_point"] == 0 else None
    is_placed = {"prfeas", "dufeas"} & changed(job.solver, job.options).keys() & effective_keys(job.solver)
    return Start(start.x, multipliers) if has_multipliers or start.x.any() or is_placed else None


def _code(result: Result, ending: Ending, native: Options, watch: Watch, own_tolerances: bool) -> tuple[Code, str]:
    status, message = result.status, result.message
    if status is Status.INFEASIBLE and result.certificate and result.certificate.crossed:
        return Code.CROSSED_BOUNDS, message
    if status is Status.INFEASIBLE and ending.remark:  # feasible, but with no interior for a centre
        return Code.SUCCESS, message
    if status in _CODES:
        return _CODES[status], "" if result.success else message
    if watch.code in _STOPS:
        return watch.code, _STOPS[watch.code]
    if native.just_feasible and status is Status.INTERRUPTED:
        return Code.SUCCESS, ""
    residuals = result.residuals
    # Tolerances that the caller chose may stand in for the verifier's. GALAHAD's loose defaults may not.
    residuals_suffice = own_tolerances and ending.given.convex and not ending.remark
    if residuals_suffice and watch.is_met(residuals.primal, residuals.dual, residuals.gap):
        return Code.SUCCESS, ""
    if ending.remark:
        return Code.NOT_DEFINITE, message
    if ending.broke_down:
        return Code.FACTORIZATION, f"a factorisation failed, however much it was regularised. {message}"
    return Code.TINY_STEP if native.method in ("active_set", "trust_region") else Code.ILL_CONDITIONED, message
