"""The plan's first step, where nobody watches: the dense kernel or a kept face, the verifier, and the result.

The plan's own bookkeeping would take longer than all three. The answer is the same either way.
"""

from __future__ import annotations

import operator
from time import perf_counter
from typing import NamedTuple

from ..backends.device_qp import Start
from ..methods.dual_active_set import fits_the_host
from ..model.ledger import NO_SECONDS
from ..model.options import Options
from ..model.problem import Problem
from ..model.records import record
from ..model.result import SOLVED, Result
from .carryover import Carryover
from .host_kernel import Offer, kernel_for
from .kept_face import on_the_kept_face
from .result import Account, result_of
from .starts import given_start

FREE_OPTIONS = {"method", "tol_abs", "tol_rel", "device", "threads", "seed", "start"}
_USUAL = Options.from_keywords({})
_other_options = operator.attrgetter(*(name for name in vars(_USUAL) if name not in FREE_OPTIONS))
_DEFAULTS = _other_options(_USUAL)


class Tried(NamedTuple):
    """The first step has been taken, and this is any answer that the kernel gave."""

    offer: Offer | None


def solve_directly(problem: Problem, options: Options, carryover: Carryover | None) -> Result | Tried | None:
    """The result; or what the plan must go on from; or None, if the first step is left to the plan."""
    started = perf_counter()
    if problem._origin.gpu is not None or not (options is _USUAL or _is_plain(options)):
        return None
    qp, kernel, offer, proof = problem._minimization(), None, None, None
    if (carryover and carryover.keeper) or fits_the_host(problem.g.size, problem.c_l.size):
        kernel = kernel_for(qp, options, carryover)
    prepared = perf_counter()
    if kernel:
        start = None if options.start is None else given_start(options.start, qp)
        offer = kernel.solve(qp, options, start and start.sides)
        proof = offer.proof if offer else None
    elif carryover and carryover.keeps_a_face_for(options):
        proof = on_the_kept_face(qp, options, carryover)
    if proof is None:
        return Tried(offer)

    timings = NO_SECONDS.copy()
    timings["setup"], timings["solve"] = prepared - started, perf_counter() - prepared
    if carryover:
        carryover.last = record(Start, (offer.x if offer else proof.values[: qp.n], proof.multipliers, proof.sides))
    account: Account = {
        "message": SOLVED,
        "method": "dual_active_set" if offer else "primal_dual_active_set",
        "iterations": offer.steps if offer else 1,
        "certificate": None,
        "timings": timings,
    }
    result = result_of(problem, proof, qp.f, account)
    timings["total"] = perf_counter() - started
    return result


def _is_plain(options: Options) -> bool:
    return (
        options.device in (None, "cpu")
        and options.method in ("auto", "dual_active_set")
        and (options.start is None or isinstance(options.start, Result))
        and options.scale is True
        and _other_options(options) == _DEFAULTS
    )
