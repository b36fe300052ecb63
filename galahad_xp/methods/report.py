"""What a method tells the driver. A method is a generator of reports, and ends when it can do no more."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

from ..backends.device_qp import DeviceQP, Measures
from ..backends.fusion import Vec
from ..backends.matrix import Sums
from ..model.options import Options
from ..model.types import Vector

# An objective below this share of its terms has lost half its digits.
_CANCELLED = 1e-8


def has_cancelled(objective: Vector | float, terms: Vector | float) -> Vector | bool:
    """Whether the objective is so far below |x|'|H||x| that residuals near rounding may yet leave it far off."""
    return (-_CANCELLED * terms < objective) & (objective < _CANCELLED * terms)


class Estimate(NamedTuple):
    """A method's own estimate of the verifier's measures, in the user's units.

    `error` is in multiples of the tolerance, and `objective` lacks the constant.
    """

    error: float
    objective: float
    primal: float
    dual: float
    gap: float
    inexactness: float = math.inf
    residual_error: float = math.inf
    relative: float = math.inf
    objective_terms: float = 0.0


class Report(NamedTuple):
    """A point that a method has reached. The vectors are stacked, stay on the device, and must not be changed.

    It goes to the verifier if it is `converged`, or has a `farkas` vector or a `ray` to show that there is no
    solution. If that proves nothing the method is resumed: after a diagnosis, if it `needs_diagnosis`.
    """

    x: Vec
    multipliers: Vec
    estimate: Estimate | Measures[float] | None = None  # None leaves the measuring to the verifier
    converged: bool = False
    farkas: Vec | None = None
    ray: Vec | None = None
    needs_diagnosis: bool = False
    definite: bool = False  # the method has a Cholesky factor of H
    steps: int = 1  # the iterations since the last report

    @property
    def error(self) -> float:
        return math.inf if self.estimate is None else self.estimate.error

    @property
    def inexactness(self) -> float:
        return math.inf if self.estimate is None else self.estimate.inexactness

    @property
    def residual_error(self) -> float:
        return math.inf if self.estimate is None else self.estimate.residual_error

    @property
    def relative(self) -> float:
        return math.inf if self.estimate is None else self.estimate.relative

    @property
    def is_feasible(self) -> bool:
        return isinstance(self.estimate, Measures) and self.estimate.primal_error <= 1

    def will_do(self, options: Options) -> bool:
        """Whether it passes, and is exact if that is wanted."""
        return self.converged and (self.inexactness <= 1 or not options.wants_exact)

    def is_better_than(self, other: Report) -> bool:
        """Of two points that pass, the more exact is better. Otherwise it is the one nearer to passing."""
        if self.error <= 1 and other.error <= 1:
            return self.inexactness < other.inexactness
        return self.error < other.error

    @property
    def wants_verdict(self) -> bool:
        offers_proof = self.farkas is not None or self.ray is not None
        return self.converged or offers_proof or self.estimate is None


class Tick(NamedTuple):
    """Iterations that gave no new point, such as those on a subproblem. They are counted, and can be stopped.

    An iteration whose point was not worth measuring gives a function for its report, for a watcher or a stop.
    """

    steps: int
    estimate: Estimate | Measures[float] | None = None
    point: Callable[[], Report] | None = None


Reports = Iterator[Report | Tick]


def report_on(qp: DeviceQP, u: Vec, multipliers: Vec, steps: int, sums: Sums | None = None) -> Report:
    """Measure a point, and offer it if it passes. `u` is x, then minus the row multipliers."""
    (measures,) = qp.backend.read_groups((qp.assess(u, multipliers, sums).measures,))
    return Report(u, multipliers, measures, converged=measures.error <= 1, steps=steps)
