"""Which methods suit a prepared problem, and in what order `auto` tries them."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..backends.device_qp import DeviceQP, Start
from ..backends.twins.dual_active_set import MOST_TERMS
from ..linalg.convexity import is_definite, is_semidefinite
from ..methods import sifting
from ..methods.dual_active_set import MOST_HOST_ENTRIES, MOST_HOST_VARIABLES, MOST_VARIABLES, fits, fits_the_host
from ..model.arrays import entries_of
from ..model.problem import QP

# On a non-convex problem the working-set method leads up to this many terms, or more with a start. Each of its
# iterations waits for the device, so on a GPU it gives way sooner. They also limit the search for a more exact answer.
_SMALL, _SMALL_IF_WARM, _SMALL_ON_GPU = 500, 3000, 100
# As a second choice on a convex problem it gets this many, if there are at most this many terms.
_RESCUE_ITERATIONS, _LARGEST_RESCUE = 3000, 8000
# A covariance matrix written with few digits is indefinite by about this share. That seldom upsets
# the interior-point method.
_NEARLY_CONVEX = 1e-4
# The dense kernel's work, with most terms active, at which the interior-point method overtakes it on the host: on a
# banded problem, and on one that has at least this density.
_SPARSE_WORK, _DENSE_WORK, _DENSE_FROM = 2.5e7, 2.5e8, 0.5
# Later dense solves repay a dearer first one. Proximal steps are more, and may come to nothing.
_IF_REUSED, _IF_PROXIMAL = 4.0, 0.5
# With this many terms it pays, whatever the shape.
_TINY = 250
# With no more terms than this, even a full factor takes a fraction of a second.
_NEVER_COSTLY = 3000


class Attempt(NamedTuple):
    """A method to run if none before it has settled the problem."""

    method: str
    most_iterations: int | None = None
    resumes: bool = False  # it starts from the best point so far
    switched: bool = False  # it gets a fresh set-up, with scaling and presolve switched
    may_be_more_exact: bool = False  # it is worth running even after an answer that only meets the tolerance
    is_trial: bool = False  # it runs only for as long as a factorisation would cost more

    @property
    def wants_polish(self) -> bool:
        """Whether a solve on the active set could add to its answer. The interior methods do their own."""
        return self.method in ("active_set", "crossover", "dual_projection", "dual_active_set")

    @property
    def credit(self) -> str:
        """The method that a result names. Sifting is the interior-point method on parts of the problem."""
        return "interior_point" if self.method == "sifting" else self.method


def obstacle_to(method: str, qp: DeviceQP) -> str:
    """Why a method does not apply, if it does not."""
    if method in ("interior_point", "dual_active_set", "first_order") and not qp.convex:
        return "H is not positive semidefinite, and it needs a convex problem"
    if method == "dual_projection" and not _is_strictly_convex(qp):
        return "H is not positive definite, and it needs a strictly convex problem"
    return _obstacle_to_the_kernel(qp) if method == "dual_active_set" else ""


def _obstacle_to_the_kernel(qp: DeviceQP) -> str:
    if qp.backend.device != "cpu" and not fits(qp.n, qp.m):
        return f"on a GPU it takes at most {MOST_VARIABLES} variables, and {MOST_TERMS} with the rows"
    if not fits_the_host(qp.n, qp.m):
        return f"it takes at most {MOST_HOST_VARIABLES} variables, and n (n + m) up to {MOST_HOST_ENTRIES}"
    return ""


def kernel_is_worth_a_try(qp: QP, *, reused: bool) -> bool:
    """On the host, in case H is definite. `reused` says that the matrices serve many solves."""
    return qp.lower.size <= _TINY or _kernel_pays(qp, _SPARSE_WORK, _DENSE_WORK * (_IF_REUSED if reused else 1))


def proximal_steps_are_worth_a_try(qp: QP) -> bool:
    return _kernel_pays(qp, _IF_PROXIMAL * _SPARSE_WORK, _IF_PROXIMAL * _DENSE_WORK)


def _kernel_pays(qp: QP, if_sparse: float, if_dense: float) -> bool:
    """Each step passes over a row of terms for each step so far, and the steps grow slowly with the rows."""
    n, size = qp.g.size, qp.lower.size
    steps = n * (1 + math.log2(size / n) / 2)
    work = steps * steps * size
    if work <= if_sparse or work > if_dense:
        return work <= if_sparse
    density = (np.count_nonzero(entries_of(qp.H)) + np.count_nonzero(entries_of(qp.A))) / (n * size)
    return bool(work <= if_dense * density / _DENSE_FROM)


def _is_strictly_convex(qp: DeviceQP) -> bool:
    return qp.convex and is_definite(qp.H, factorize=qp.options.may_factorize)


def may_start_on_a_face(qp: DeviceQP) -> bool:
    options = qp.options
    return options.method == "auto" and qp.convex and options.may_polish and not options.needs_iterates


def attempts(qp: DeviceQP, start: Start | None) -> list[Attempt]:
    if qp.options.method != "auto":
        return [Attempt(qp.options.method)]
    on_gpu = qp.backend.device != "cpu"
    on_host = _SMALL_IF_WARM if start else _SMALL
    small = qp.size <= (_SMALL_ON_GPU if on_gpu else on_host)
    found = _for_convex(qp) if qp.convex else _for_nonconvex(qp, start, small)
    if qp.options.linear_solver == "iterative":
        return [attempt for attempt in found if attempt.method != "active_set"]
    return found


def _for_convex(qp: DeviceQP) -> list[Attempt]:
    found = []
    needs_iterates = qp.options.needs_iterates
    if not needs_iterates and sifting.suits(qp):
        found.append(Attempt("sifting"))
    may_fill_in = qp.size > _NEVER_COSTLY and not needs_iterates and qp.options.linear_solver == "auto"
    if may_fill_in:
        found.append(Attempt("first_order", is_trial=True))
    found.append(Attempt("interior_point", may_be_more_exact=qp.size <= _SMALL_IF_WARM))
    rescues = [Attempt("interior_point", switched=True, may_be_more_exact=qp.size <= _SMALL)]
    if qp.size <= _LARGEST_RESCUE:
        rescues.append(Attempt("active_set", _RESCUE_ITERATIONS, resumes=True, may_be_more_exact=qp.size <= _SMALL))
    return found + (rescues[::-1] if qp.size <= _SMALL else rescues)  # the cheaper goes first


def _for_nonconvex(qp: DeviceQP, start: Start | None, small: bool) -> list[Attempt]:
    if is_semidefinite(qp.H, _NEARLY_CONVEX, factorize=qp.options.may_factorize):
        second = "active_set" if small else "trust_region"
        return [Attempt("interior_point"), Attempt(second, resumes=True), Attempt("trust_region")]
    if small and (start or qp.options.starts == 1):  # the barrier's path is slower, but tends to end lower
        return [Attempt("active_set"), Attempt("trust_region"), Attempt("active_set", switched=True)]
    return [Attempt("trust_region"), Attempt("active_set", resumes=True)]
