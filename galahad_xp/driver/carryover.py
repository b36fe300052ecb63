"""What one solve leaves for the next solve of a similar problem."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._native import kernels
from ..backends.analyses import Analyses
from ..backends.base import Backend
from ..backends.device_qp import Convexity, DeviceQP, Start
from ..model.arrays import HostMatrix
from ..model.options import Options
from ..model.problem import QP
from ..model.types import Vector
from ..model.units import Units
from ..transforms.bound_rows import BoundRows
from ..transforms.pipeline import Pipeline

if TYPE_CHECKING:
    from .host_kernel import KernelKeeper

# The units are kept while the sizes of g and of the bounds stay within this factor of what they were.
DRIFT = 16.0
# After a short cut has failed, up to this many solves do without it: twice as many after each failure in a row.
_LONGEST_PAUSE = 8


def vector_sizes(qp: QP) -> tuple[float, float]:
    """The largest entry of g, and the largest finite bound."""
    return kernels.largest_finite(qp.g), max(kernels.largest_finite(qp.lower), kernels.largest_finite(qp.upper))


class Setup(NamedTuple):
    pipeline: Pipeline
    given: DeviceQP
    device: DeviceQP


class KeptUnits:
    """The units of a problem whose matrices stay."""

    def __init__(self) -> None:
        self._units: Units | None = None
        self._sizes = (0.0, 0.0)

    def of(self, qp: QP, find: Callable[[QP], Units]) -> Units:
        sizes = vector_sizes(qp)
        drifted = any(now > DRIFT * then or then > DRIFT * now for now, then in zip(sizes, self._sizes, strict=True))
        if self._units is None or drifted:
            self._units = find(qp)
            self._sizes = sizes
        return self._units


class Patience:
    """With a short cut that may not pay."""

    def __init__(self) -> None:
        self._failures = self._pause = 0

    def allows_a_try(self) -> bool:
        self._pause -= 1
        return self._pause < 0

    def note(self, *, paid: bool) -> None:
        self._failures = 0 if paid else self._failures + 1
        self._pause = min(2**self._failures // 4, _LONGEST_PAUSE)


class Carryover:
    def __init__(self) -> None:
        self._rows: int | None = None
        self._bound_rows: dict[bool, BoundRows | None] = {}
        self._forget_all()

    def _forget_all(self) -> None:
        self._analyses = Analyses()
        self.last: Start | None = None
        self.warm_starts = Patience()
        self.keeper: KernelKeeper | None = None
        self._forget_the_setup()

    def serve(self, rows: int) -> None:
        """Nothing carries over between problems with different numbers of rows."""
        if self._rows not in (None, rows):
            self._forget_all()
        self._rows = rows

    def bound_rows(self, A: HostMatrix, options: Options) -> BoundRows | None:
        is_absolute = options.tol_abs > 0
        if is_absolute not in self._bound_rows:
            self._bound_rows[is_absolute] = BoundRows.of(A, options)
        return self._bound_rows[is_absolute]

    def forget_matrices(self) -> None:
        self._bound_rows = {}
        self._forget_the_setup()

    def _forget_the_setup(self) -> None:
        if self.keeper:
            self.keeper.forget_matrices()
        self.setup: Setup | None = None
        self.for_the_kernel: DeviceQP | None = None
        self.convex_on: Vector | None = None  # the variables on which H was last shown to be convex
        self.convexity = Convexity.PROVED  # and how
        self._units: KeptUnits | None = None

    def lend_analyses(self, backend: Backend) -> None:
        """A backend serves one solve, so the first call with it begins that solve."""
        if backend.analyses is not self._analyses:
            backend.analyses = self._analyses
            self._analyses.begin_solve()

    def recall_analyses(self) -> None:
        """The steps so far are over, so the next may have their factors."""
        self._analyses.recall()

    def setup_in(self, natural: Units) -> Setup | None:
        return self.setup if self.setup and self.setup.given.natural is natural else None

    def keeps_a_face_for(self, options: Options) -> bool:
        """Whether the host holds the factors of the last answer's face, for a solve that may start there."""
        device = self.setup.device if self.setup else None
        is_kept = device is not None and device.matrices.kept is not None and device.backend.device == "cpu"
        return is_kept and options.start is None and options.method == "auto"

    def warm_start(self) -> Start | None:
        """The last answer, unless warm starts have not been paying."""
        return self.last if self.warm_starts.allows_a_try() else None

    def is_convex_on(self, variables: Vector) -> bool:
        return self.convex_on is not None and np.array_equal(variables, self.convex_on)

    def units(self, qp: QP, find: Callable[[QP], Units]) -> Units:
        self._units = self._units or KeptUnits()
        return self._units.of(qp, find)
