"""Which methods to run, and in what order."""

from __future__ import annotations

from typing import Any, NamedTuple

from ..backends.device_qp import DeviceQP, Start
from ..linalg.convexity import is_definite, is_semidefinite
from .sifting import may_sift

# The working-set method leads up to this many terms: on a non-convex problem, and from an earlier result.
# Each of its iterations waits for the device, so on a GPU it gives way sooner.
_SMALL, _SMALL_IF_WARM, _SMALL_ON_GPU = 500, 3000, 100
# From an earlier result it gets this many iterations, which cost about what a cold interior-point solve does.
_WARM_ITERATIONS = 40
# As a second choice on a convex problem it gets this many, if there are at most this many terms.
_RESCUE_ITERATIONS, _LARGEST_RESCUE = 3000, 8000
# A covariance matrix written with few digits is indefinite by about this share. That seldom upsets
# the interior-point method.
_NEARLY_CONVEX = 1e-4
# Beyond this many variables, a separable problem is spared its factorisations on a GPU.
_HUGE = 2_000_000


class Attempt(NamedTuple):
    """A method to run if none before it has settled the problem.

    With `resumes`, it starts from the best point so far. `changes` are options for a fresh set-up.
    With `sifts`, it tries a few of the variables before it takes them all.
    """

    method: str
    most_iterations: int | None = None
    resumes: bool = False
    changes: dict[str, Any] | None = None
    sifts: bool = False


def obstacle_to(method: str, qp: DeviceQP) -> str:
    """Why a method does not apply, if it does not."""
    if method == "interior_point" and not qp.convex:
        return "H is not positive semidefinite, and it needs a convex problem"
    if method == "dual_projection" and not (qp.convex and is_definite(qp.H)):
        return "H is not positive definite, and it needs a strictly convex problem"
    return ""


def automatic_plan(qp: DeviceQP, start: Start | None) -> list[Attempt]:
    factor_free = qp.options.linear_solver == "iterative"
    return [attempt for attempt in _candidates(qp, start) if not (factor_free and attempt.method == "active_set")]


def _candidates(qp: DeviceQP, start: Start | None) -> list[Attempt]:
    on_gpu = qp.backend.device != "cpu"
    small = qp.size <= (_SMALL_ON_GPU if on_gpu else _SMALL_IF_WARM if start else _SMALL)
    if not qp.convex and is_semidefinite(qp.H, _NEARLY_CONVEX):
        return [
            Attempt("interior_point"),
            Attempt("active_set" if small else "trust_region", resumes=True),
            Attempt("trust_region"),
        ]
    if not qp.convex:
        if small and (start or qp.options.starts == 1):  # the barrier's path is slower, but tends to end lower
            return [Attempt("active_set"), Attempt("trust_region")]
        return [Attempt("trust_region"), Attempt("active_set", resumes=True)]
    plan = [
        Attempt("interior_point", sifts=may_sift(qp)),
        Attempt("active_set", _RESCUE_ITERATIONS, resumes=True),
        Attempt("interior_point", changes={"scale": not qp.options.scale, "presolve": not qp.options.presolve}),
    ]
    if qp.size > _LARGEST_RESCUE:
        del plan[1]
    if start and start.sides is not None and small:
        plan.insert(0, Attempt("active_set", _WARM_ITERATIONS))
    elif on_gpu and qp.n > _HUGE and qp.H.is_diagonal and is_definite(qp.H):
        plan.insert(0, Attempt("dual_projection", _WARM_ITERATIONS))
    return plan
