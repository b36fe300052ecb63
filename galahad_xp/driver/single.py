"""Solve one problem: by the compiled dense path if that applies and passes, and otherwise by a run of methods."""

from __future__ import annotations

import time

import numpy as np

from ..backends import select_backend
from ..backends.base import Backend
from ..backends.host.threads import blas_threads
from ..linalg.convexity import is_semidefinite
from ..model.ledger import Ledger
from ..model.operator import Operator
from ..model.options import Options
from ..model.problem import QP, Problem
from ..model.result import Result
from ..transforms.units import natural_units
from . import small
from .carryover import Carryover
from .monitor import Monitor
from .outcome import conclude
from .plan import automatic_plan
from .prepared import Prepared
from .run import Run
from .starts import given_start


def solve_problem(
    problem: Problem, options: Options, carryover: Carryover | None = None, qp: QP | None = None, kind: type[Run] = Run
) -> Result:
    """`qp` takes the place of the problem's own minimisation, and `kind` of the usual run."""
    started, backend = time.perf_counter(), select_backend(options.device, problem._origin)
    if problem._float32:
        options = options.for_float32_data()
    if isinstance(problem._H, Operator):
        options = options.for_an_operator()
    with backend.activated(), blas_threads(options.threads), np.errstate(all="ignore"):
        result = _by_kernel(problem, options, backend, carryover) if qp is None and small.is_plain(options) else None
        if result is None:
            if carryover:
                backend.analyses = carryover.analyses
                carryover.analyses.begin_solve()
            monitor = Monitor(options, -1.0 if problem.maximize else 1.0)
            qp = qp or problem._minimization()
            qp = qp.on_host() if backend.gpu is None else qp
            result = conclude(problem, kind(qp, options, backend, monitor, carryover))
            if carryover:
                carryover.last = given_start(result, problem) if result.success else None
    result.timings["total"] = time.perf_counter() - started
    return result


def preview(problem: Problem) -> tuple[bool, str]:
    """Whether the problem is convex, and the method that `auto` would try first on the host."""
    qp, backend = problem._minimization(), select_backend("cpu", problem._origin)
    with np.errstate(all="ignore"):
        device = Prepared(qp, natural_units(qp), Options(), backend, Ledger()).device
        device.convex = not device.n or is_semidefinite(device.H)
        dense = small.family_of(problem, backend, reused=True)
        return device.convex, small.DENSE_METHOD if dense else automatic_plan(device, None)[0].method


def _by_kernel(problem: Problem, options: Options, backend: Backend, carryover: Carryover | None) -> Result | None:
    started = time.perf_counter()
    if carryover and not carryover.tried_family:
        carryover.family, carryover.tried_family = small.family_of(problem, backend, reused=True), True
    family = carryover.family if carryover else small.family_of(problem, backend, reused=False)
    ready = time.perf_counter()
    if result := small.solve_one(family, problem, options) if family else None:
        result.timings.update(setup=ready - started, solve=time.perf_counter() - ready)
    return result
