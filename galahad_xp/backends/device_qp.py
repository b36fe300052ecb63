"""A problem on the device, as a method receives it."""

from __future__ import annotations

import enum
import math
from collections.abc import Callable
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from .._native import kernels
from ..model.ledger import Ledger
from ..model.options import Options
from ..model.problem import QP
from ..model.types import Vector
from ..model.units import Units
from .base import Backend
from .fusion import Scalar, Vec
from .matrix import Matrices, Sums

_Number = TypeVar("_Number")


class Convexity(enum.Enum):
    """What a test of H found."""

    PROVED = enum.auto()  # by diagonal dominance, or by factors
    PROBED = enum.auto()  # a probe converged, and met no negative curvature
    UNSETTLED = enum.auto()  # a probe met none, but did not converge
    REFUTED = enum.auto()

    @property
    def holds(self) -> bool:
        return self in (Convexity.PROVED, Convexity.PROBED)


class Terms(NamedTuple):
    """The data of each entry of the stacked (x, Ax). `row` is 1 on Ax and 0 on x, and `g` is 0 on Ax."""

    row: Vec
    g: Vec
    lower: Vec
    upper: Vec


class Goal(NamedTuple):
    """What leads back to the user's problem, for which the tolerance is meant."""

    term_units: Vec  # a term's value here, times this, is the user's
    objective_unit: Scalar
    natural_terms: Vec  # the user's problem's natural units
    natural_objective: Scalar
    solution_size: Scalar
    penalty: Vec  # infinite on a hard term


class Start(NamedTuple):
    """Where to begin, as stacked host vectors. `sides` is -1, 0 or 1, as in a result's statuses."""

    x: Vector
    multipliers: Vector | None = None
    sides: Vector | None = None


class Measures(NamedTuple, Generic[_Number]):
    """How far a point is from optimal, in the user's units: scalars on the device, or floats read from them.

    Errors are in multiples of what the tolerance allows, so a point passes at 1 or less.
    """

    error: _Number
    primal_error: _Number
    residual_error: _Number  # of all but the pairs of slack and multiplier
    inexactness: _Number  # the error at a tolerance near rounding
    objective: _Number  # without the constant
    objective_terms: _Number  # |x|'|H||x|
    primal: _Number
    dual: _Number
    gap: _Number
    relative: _Number
    gap_terms: _Number  # the largest of the sums that the gap is made of
    allowed_gap: _Number  # at which the pairs would pass too, in the units of the device's problem


class Assessment(NamedTuple):
    values: Vec  # (x, Ax)
    sides: Vec  # -1 or 1 for a term on its lower or upper bound, and otherwise 0
    measures: Measures[Scalar]


class Measurable(Protocol):
    """One problem, or a batch of them."""

    backend: Backend
    options: Options
    terms: Terms
    goal: Goal


class Context(NamedTuple):
    """What all the problems of one solve share. `measure` is the verifier's, handed down for the methods' estimates."""

    options: Options
    backend: Backend
    ledger: Ledger
    measure: Callable[[Measurable, Vec, Vec, Sums], Assessment]


class DeviceQP:
    """`units` lead back to the user's problem, and `natural` are that problem's natural units for these terms.

    `convex` lets a method treat H as convex. Only `convexity` tells a judge whether that has been shown, and how.
    `matrices` and `goal` are those of a related problem, if they hold.
    """

    def __init__(
        self,
        qp: QP,
        units: Units,
        natural: Units,
        context: Context,
        *,
        convex: bool = False,
        convexity: Convexity | None = None,
        matrices: Matrices | None = None,
        goal: Goal | None = None,
    ) -> None:
        self.host = qp
        self.units = units
        self.natural = natural
        self.context = context
        self.convex = convex
        self.convexity = convexity
        self.options = context.options
        self.ledger = context.ledger
        self.backend = backend = context.backend
        self.matrices = matrices = matrices or Matrices(qp.H, qp.A, backend)
        self.H, self.A = matrices.H, matrices.A
        self.m, self.n = matrices.A.shape
        self.size = self.n + self.m

        upload = backend.upload
        self.terms = Terms(matrices.row, self.stacked(qp.g), upload(qp.lower), upload(qp.upper))
        self.goal = goal or self._goal()

    def _goal(self) -> Goal:
        upload, units, natural, penalty = self.backend.upload, self.units, self.natural, self.host.penalty
        scalars = upload(np.array([units.objective, natural.objective, natural.solution_size]))
        return Goal(
            term_units=upload(units.terms),
            objective_unit=scalars[0:1],
            natural_terms=upload(natural.terms),
            natural_objective=scalars[1:2],
            solution_size=scalars[2:3],
            penalty=self.backend.full(self.size, math.inf) if penalty is None else upload(penalty),
        )

    def products(self, u: Vec) -> tuple[Vec, Vec]:
        """(Hx, Ax) and (A'w, 0), for u = (x, w)."""
        return self.matrices.products(u)

    def sums(self, u: Vec) -> Sums:
        return self.matrices.sums(u)

    def assess(self, u: Vec, multipliers: Vec, sums: Sums | None = None) -> Assessment:
        """Measure a point. `u` is x, then minus the row multipliers, and `sums` are its own if they are known."""
        return self.context.measure(self, u, multipliers, sums or self.matrices.sums(u))

    def stacked(self, x: Vector) -> Vec:
        """x on the device, followed by a 0 for each row."""
        return self.backend.upload(kernels.padded(x, self.size))

    def with_data(self, **changes: object) -> DeviceQP:
        """A related problem of the same size. Its H, if that changes, must be convex if this one's is."""
        matrices = None if "H" in changes or "A" in changes else self.matrices
        qp = self.host._replace(**changes)  # type: ignore[arg-type]
        return DeviceQP(qp, self.units, self.natural, self.context, convex=self.convex, matrices=matrices)

    def with_vectors(self, qp: QP, context: Context) -> DeviceQP:
        """Another problem with these matrices and penalties, perhaps in another solve on the same device."""
        return DeviceQP(
            qp,
            self.units,
            self.natural,
            context,
            convex=self.convex,
            convexity=self.convexity,
            matrices=self.matrices,
            goal=self.goal,
        )

    def with_options(self, options: Options) -> DeviceQP:
        return self.with_vectors(self.host, self.context._replace(options=options))

    def part(self, qp: QP, kept: Vector) -> DeviceQP:
        """The problem that is left with these terms."""
        return DeviceQP(qp, self.units.of_terms(kept), self.natural.of_terms(kept), self.context, convex=self.convex)

    def auxiliary(self, program: QP, options: Options) -> DeviceQP:
        """A linear program that stands on its own, and is already in natural units."""
        units = Units(np.ones(program.lower.size), 1.0)
        return DeviceQP(program, units, units, self.context._replace(options=options), convex=True)
