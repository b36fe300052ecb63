"""The dense kernel on the user's own problem, with all that it keeps from one solve to the next."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._native import kernels
from ..backends.device_qp import Convexity
from ..backends.host.backend import HostBackend
from ..backends.host.threads import blas_threads
from ..backends.matrix import Matrix
from ..backends.twins.dual_active_set import NOT_DEFINITE, SHIFT, most_steps
from ..linalg.convexity import convexity_of
from ..methods.dual_active_set import fits_the_host
from ..methods.report import has_cancelled
from ..model.options import Options
from ..model.problem import QP, Point
from ..model.records import record
from ..model.types import Vector
from ..model.units import Units
from ..transforms.rough_units import rough_units_on_host
from ..transforms.scaling import Scaling
from ..transforms.units import natural_units
from ..verify.definite import ConvexJudge, Judged
from .carryover import Carryover, KeptUnits, Patience
from .choice import kernel_is_worth_a_try, proximal_steps_are_worth_a_try


class Offer(NamedTuple):
    """The kernel's answer, with its `proof` if it will do. `natural` are the units of any proximal steps."""

    x: Vector
    multipliers: Vector
    steps: int
    proof: Judged | None
    natural: Units | None


class DefiniteKernel:
    """It serves problems of one shape, and finds out for itself whether H is definite."""

    def __init__(self, n: int, m: int) -> None:
        self._most_steps = most_steps(n, m)
        self._sequence = kernels.new_dense_sequence(n, m, 0.0, self._most_steps)
        self._judge = ConvexJudge(n, m)
        self._has_a_past = False

    def take_matrices(self, qp: QP) -> bool:
        """Returns whether H is definite."""
        units = rough_units_on_host(qp)
        if units is None or not kernels.give_dense_matrices(self._sequence, qp.H, qp.A):
            return False
        self._judge.take_matrices(qp, units)
        return True

    def solve(self, qp: QP, options: Options, sides: Vector | None) -> Offer | None:
        """From these sides, or else from the last answer if that pays. A refused answer is sought again from none."""
        limit = self._most_steps if options.max_iter is None else min(self._most_steps, options.max_iter)
        x, multipliers, steps = kernels.next_in_sequence(self._sequence, qp.g, qp.lower, qp.upper, limit, sides)
        proof = self._judge.prove(qp, x, multipliers, options)
        if proof is None and (self._has_a_past or sides is not None):
            none = np.zeros(qp.lower.size)
            x, multipliers, steps = kernels.next_in_sequence(self._sequence, qp.g, qp.lower, qp.upper, limit, none)
            proof = self._judge.prove(qp, x, multipliers, options)
        self._has_a_past = True
        return record(Offer, (x, multipliers, steps, proof, None))


class ProximalKernel:
    """It serves one pair of matrices, whose H has been shown to be convex, and works in natural units."""

    def __init__(self, n: int, m: int) -> None:
        self._most_steps = most_steps(n, m)
        self._sequence = kernels.new_dense_sequence(n, m, SHIFT, self._most_steps)
        self._judge = ConvexJudge(n, m)
        self._units, self._patience = KeptUnits(), Patience()
        self._scaling: Scaling | None = None

    def solve(self, qp: QP, options: Options, sides: Vector | None) -> Offer | None:
        """None unless the answer will do, within `max_iter`, so that a failure leaves no trace."""
        if not self._patience.allows_a_try():
            return None
        with np.errstate(all="ignore"):
            offer = self._offer(qp, options, sides)
        self._patience.note(paid=offer is not None)
        return offer if offer and (options.max_iter is None or offer.steps <= options.max_iter) else None

    def _offer(self, qp: QP, options: Options, sides: Vector | None) -> Offer | None:
        natural = self._units.of(qp, natural_units)
        earlier = self._scaling.qp if self._scaling and self._scaling.units is natural else None
        scaling = Scaling(qp, natural, earlier)
        H, g, A, lower, upper, _, _ = scaling.qp
        if earlier is None:
            kernels.give_dense_matrices(self._sequence, H, A)
            self._judge.take_matrices(qp, natural.terms, natural.objective)
            self._scaling = scaling
        x, multipliers, steps = kernels.next_in_sequence(self._sequence, g, lower, upper, self._most_steps, sides)
        if steps == NOT_DEFINITE:
            return None
        x, multipliers = scaling.restore(Point(x, multipliers))
        proof = self._judge.prove(qp, x, multipliers, options)
        if proof is None:
            return None
        in_doubt = has_cancelled(proof.measures.objective + qp.f, proof.measures.objective_terms)
        return None if in_doubt and options.wants_exact else Offer(x, multipliers, steps, proof, natural)


class KernelKeeper:
    """It chooses the kernel for a problem's matrices, and keeps it for as long as they stay."""

    def __init__(self) -> None:
        self._spare: DefiniteKernel | None = None  # its working set and its memory outlast the matrices
        self.forget_matrices()

    def forget_matrices(self) -> None:
        self.kernel: DefiniteKernel | ProximalKernel | None = None
        self._has_chosen = self._has_waited = False

    def choose(self, qp: QP, options: Options) -> DefiniteKernel | ProximalKernel | None:
        if self._has_chosen:
            return self.kernel
        definite = self._spare or self._new_kernel(qp, options)
        if definite is None:
            self._has_chosen, self._has_waited = self._has_waited, True
            return None
        if definite.take_matrices(qp):
            self.kernel = definite
        elif proximal_steps_are_worth_a_try(qp) and _is_convex(qp, options):
            self.kernel = ProximalKernel(qp.n, qp.m)
        self._has_chosen = True
        return self.kernel

    def _new_kernel(self, qp: QP, options: Options) -> DefiniteKernel | None:
        """One that only later solves would repay waits until the matrices come a second time."""
        m, n = qp.A.shape
        if not fits_the_host(n, m):
            return None
        if options.method != "auto" or kernel_is_worth_a_try(qp, reused=False):
            self._spare = DefiniteKernel(n, m)
            return self._spare
        return DefiniteKernel(n, m) if self._has_waited and kernel_is_worth_a_try(qp, reused=True) else None


def kernel_for(qp: QP, options: Options, carryover: Carryover | None) -> DefiniteKernel | ProximalKernel | None:
    """The kernel, ready for the problem's matrices, or None if it does not suit them."""
    if carryover is None:
        return KernelKeeper().choose(qp, options)
    keeper = carryover.keeper = carryover.keeper or KernelKeeper()
    return keeper.kernel or keeper.choose(qp, options)


def _is_convex(qp: QP, options: Options) -> bool:
    with blas_threads(options.threads, qp.n if options.threads else 0), np.errstate(all="ignore"):
        return convexity_of(Matrix(qp.H, HostBackend()), options.tuning.convexity_slack) is Convexity.PROVED
