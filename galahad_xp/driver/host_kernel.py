"""The dense kernel on the user's own problem, with all that it keeps from one solve to the next."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._native import kernels
from ..backends.twins.dual_active_set import NOT_DEFINITE, SHIFT, most_steps
from ..methods.report import has_cancelled
from ..model.options import Options
from ..model.problem import QP, Point
from ..model.types import Vector
from ..model.units import Units
from ..transforms.rough_units import rough_units_of
from ..transforms.scaling import Scaling
from ..transforms.units import natural_units
from ..verify.definite import ConvexJudge, Judged
from .carryover import Carryover, KeptUnits
from .choice import kernel_is_worth_a_try


class Offer(NamedTuple):
    """The kernel's answer, with its `proof` if it will do. `natural` are the units of any proximal steps."""

    x: Vector
    multipliers: Vector
    steps: int
    proof: Judged | None
    natural: Units | None = None


class DefiniteKernel:
    """It serves problems of one shape, and finds out for itself whether H is definite."""

    def __init__(self, n: int, m: int) -> None:
        self._most_steps = most_steps(n, m)
        self._sequence = kernels.new_dense_sequence(n, m, 0.0, self._most_steps)
        self._judge = ConvexJudge(n, m)
        self._has_a_past = False

    def take_matrices(self, qp: QP) -> bool:
        """Returns whether H is definite."""
        units = rough_units_of(qp)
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
        return Offer(x, multipliers, steps, proof)


class ProximalKernel:
    """It serves one pair of matrices, whose H has been shown to be convex."""

    def __init__(self, n: int, m: int) -> None:
        self._most_steps = most_steps(n, m)
        self._sequence = kernels.new_dense_sequence(n, m, SHIFT, self._most_steps)
        self._judge = ConvexJudge(n, m)
        self._units = KeptUnits()
        self._scaling: Scaling | None = None

    def solve(self, qp: QP, options: Options, sides: Vector | None) -> Offer | None:
        """None unless the answer will do."""
        natural = self._units.of(qp, natural_units)
        earlier = self._scaling.qp if self._scaling and self._scaling.units is natural else None
        self._scaling = scaling = Scaling(qp, natural, earlier)
        H, g, A, lower, upper, _, _ = scaling.qp
        if earlier is None:
            kernels.give_dense_matrices(self._sequence, H, A)
            self._judge.take_matrices(qp, natural.terms, natural.objective)
        x, multipliers, steps = kernels.next_in_sequence(self._sequence, g, lower, upper, self._most_steps, sides)
        if steps == NOT_DEFINITE or (options.max_iter is not None and steps > options.max_iter):
            return None
        x, multipliers = scaling.restore(Point(x, multipliers))
        proof = self._judge.prove(qp, x, multipliers, options)
        if proof is None:
            return None
        in_doubt = has_cancelled(proof.measures.objective + qp.f, proof.measures.objective_terms)
        return None if in_doubt and options.wants_exact else Offer(x, multipliers, steps, proof, natural)


def kernel_for(qp: QP, options: Options, carryover: Carryover | None) -> DefiniteKernel | ProximalKernel | None:
    """The kernel, ready for the problem's matrices, or None if it does not suit them."""
    if carryover and carryover.kernel:
        return carryover.kernel
    n, m = qp.g.size, qp.lower.size - qp.g.size
    if carryover and carryover.suits_proximal_steps:
        carryover.kernel = ProximalKernel(n, m)
        return carryover.kernel
    if (carryover and carryover.lacks_a_factor) or not kernel_is_worth_a_try(qp, options, reused=bool(carryover)):
        return None
    kernel = (carryover and carryover.spare_kernel) or DefiniteKernel(n, m)
    is_definite = kernel.take_matrices(qp)
    if carryover:
        carryover.spare_kernel = kernel
        carryover.kernel = kernel if is_definite else None
        carryover.lacks_a_factor = not is_definite
    return kernel if is_definite else None
