"""What a solve returns."""

from __future__ import annotations

from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from .types import Floats, Sides

SOLVED = "The optimality conditions hold to the tolerance."


class Status(StrEnum):
    """How a solve ended. Each equals its name in lower case. The first four are checked against the problem's own data.

    Attributes
    ----------
    OPTIMAL
        H is convex, and the optimality conditions hold to the tolerance.
    LOCALLY_OPTIMAL
        They hold, and no feasible direction curves down. H is not convex, so a better point may exist.
    INFEASIBLE, UNBOUNDED
        No point meets the constraints, or the objective improves without limit. The `Certificate` proves it.
    INACCURATE
        No method could meet the tolerance.
    ITERATION_LIMIT, TIME_LIMIT
        `max_iter` or `time_limit` was reached.
    INTERRUPTED
        By Ctrl-C, a callback or `just_feasible`.
    """

    OPTIMAL = "optimal"
    LOCALLY_OPTIMAL = "locally_optimal"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    INACCURATE = "inaccurate"
    ITERATION_LIMIT = "iteration_limit"
    TIME_LIMIT = "time_limit"
    INTERRUPTED = "interrupted"


class Residuals(NamedTuple):
    """How far a point is from optimal, in infinity norms.

    `primal` is the worst violation, `dual` the size of Hx + g - A'y - z, and `gap` the duality gap.
    `relative` is the worst of the three, each divided by 1 + the largest term that it sums.
    """

    primal: float
    dual: float
    gap: float
    relative: float

    @property
    def absolute(self) -> float:
        return np.maximum(np.maximum(self.primal, self.dual), self.gap)


@dataclass(frozen=True)
class Certificate:
    """The proof behind `infeasible` or `unbounded`; fields that do not apply are None.

    Infeasible: `y` (m,) and `z` (n,) have A'y + z = 0, while the bounds that they lean on (lower
    for a positive entry, upper for a negative one), weighted by them, sum to a positive number.
    A lower bound above its own upper bound has no such vector; `crossed` is then ("x", j) or ("c", i).

    Unbounded: `x` (n,) is feasible, so is x + t * `ray` for all t >= 0, and the objective improves
    without limit along it.
    """

    y: Floats | None = None
    z: Floats | None = None
    x: Floats | None = None
    ray: Floats | None = None
    crossed: tuple[str, int] | None = None


@dataclass(frozen=True, repr=False, eq=False)
class Result:
    """The answer, with arrays of the caller's kind on the caller's device. They are annotated as NumPy's.

    Attributes
    ----------
    x, c : (n,) and (m,)
        The best point found, and Ax.
    y, z : (m,) and (n,)
        Multipliers with Hx + g = A'y + z: >= 0 at a lower bound, <= 0 at an upper one.
    x_stat, c_stat : (n,) and (m,), int32
        -1 at the lower bound, 1 at the upper, 0 in between.
    obj : float
        The objective at x.
    status, message
        The outcome, and a sentence on it that says what to try if it is no success.
    method, iterations
        What ran, and for how long.
    residuals
        `primal` is the worst violation, `dual` the largest entry of Hx + g - A'y - z, and `gap` the duality gap.
        `absolute` is the worst of them, and `relative` the worst once each is divided by 1 + its largest term.
    certificate : Certificate or None
        The proof, if the status is `infeasible` or `unbounded`.
    timings : dict
        Seconds for "setup", "analyse", "factorize", "solve" (with the factors) and "total".
    """

    x: Floats
    c: Floats
    y: Floats
    z: Floats
    x_stat: Sides
    c_stat: Sides
    obj: float
    status: Status
    message: str
    method: str
    iterations: int
    residuals: Residuals
    certificate: Certificate | None
    timings: dict[str, float]

    @property
    def success(self) -> bool:
        """Whether the status is `optimal` or `locally_optimal`."""
        return self.status in (Status.OPTIMAL, Status.LOCALLY_OPTIMAL)

    def __repr__(self) -> str:
        return (
            f"Result(status='{self.status}', obj={self.obj:.10g}, method='{self.method}', "
            f"iterations={self.iterations}, relative_residual={self.residuals.relative:.1e})"
        )


class Progress(NamedTuple):
    """What a callback sees after each iteration: the method's own estimates, in the problem's units.

    `primal` is the worst violation, `dual` the largest entry of Hx + g - A'y - z, and `gap` the duality gap.
    """

    iteration: int
    obj: float
    primal: float
    dual: float
    gap: float
    seconds: float
