"""The plan's first step, for a small problem that nobody watches: the dense kernel, the verifier, and the result.

For such a problem the plan's own bookkeeping would take longer than all three. The answer is the same either way.
"""

from __future__ import annotations

import operator
import time

from .._native import kernels
from ..backends.device_qp import Start
from ..backends.twins.dual_active_set import NOT_DEFINITE, DenseAnswers, most_steps
from ..methods.dual_active_set import fits
from ..model.arrays import HostMatrix
from ..model.ledger import NO_SECONDS
from ..model.options import Options
from ..model.problem import QP, Problem
from ..model.result import SOLVED, Result
from ..model.types import Vector
from ..transforms.rough_units import rough_units_of
from ..verify.definite import DefiniteJudge
from .carryover import Carryover
from .result import result_of

_FREE_OPTIONS = {"method", "tol_abs", "tol_rel", "device", "threads", "seed"}
_other_options = operator.attrgetter(*(name for name in vars(Options()) if name not in _FREE_OPTIONS))
_DEFAULTS = _other_options(Options())


class KernelSetup:
    """What depends on H and A alone. `reused` says that they will serve many solves."""

    def __init__(self, H: HostMatrix, A: HostMatrix, natural: Vector, *, reused: bool) -> None:
        self.judge = DefiniteJudge(H, A, natural)
        self.gram = kernels.gram_of_terms(H, A, 0.0) if reused else None
        self.is_hopeless = reused and self.gram is None


def solve_directly(problem: Problem, options: Options, carryover: Carryover | None) -> Result | DenseAnswers | None:
    """The result; or the kernel's answer, if the plan must go on from it; or None, if the kernel has not run."""
    started = time.perf_counter()
    if not _is_plain(problem, options):
        return None
    qp = problem._minimization()
    setup = (carryover and carryover.kernel_setup) or _set_up(qp, carryover)
    if setup is None or setup.is_hopeless:
        return None

    H, g, A, lower, upper, f, _ = qp
    prepared = time.perf_counter()
    found = kernels.dense_active_set(
        DenseAnswers, H, A, setup.gram, g, lower, upper, most_steps(g.size), None, False, 0.0
    )
    solved = time.perf_counter()
    x, multipliers, steps = found
    proof = None if steps == NOT_DEFINITE else setup.judge.prove(g, lower, upper, x, multipliers, options)
    if proof is None:
        return found

    status, values, sides, measures = proof
    if carryover:
        carryover.last = Start(values[: g.size], multipliers, sides)
    timings = NO_SECONDS | {"setup": prepared - started, "solve": solved - prepared}
    result = result_of(
        problem, values, multipliers, sides, measures, f, status, SOLVED, "dual_active_set", steps, timings
    )
    timings["total"] = time.perf_counter() - started
    return result


def _is_plain(problem: Problem, options: Options) -> bool:
    return (
        fits(problem.g.size, problem.c_l.size)
        and problem._origin.gpu is None
        and options.device in (None, "cpu")
        and options.method in ("auto", "dual_active_set")
        and options.start is None
        and options.scale is True
        and _other_options(options) == _DEFAULTS
    )


def _set_up(qp: QP, carryover: Carryover | None) -> KernelSetup | None:
    natural = rough_units_of(qp)
    if natural is None:
        return None
    setup = KernelSetup(qp.H, qp.A, natural, reused=carryover is not None)
    if carryover:
        carryover.kernel_setup = setup
    return setup
