"""What one solve leaves for the next solve of a similar problem."""

from __future__ import annotations

import numpy as np

from ..backends.analyses import Analyses
from ..backends.device_qp import Start
from ..model.arrays import largest
from ..model.optimality import Units
from ..model.problem import QP
from ..model.types import Vector
from ..transforms.units import natural_units
from .small import Family

# The units are kept while the sizes of g and of the bounds stay within this factor of what they were.
_DRIFT = 16.0


class Carryover:
    def __init__(self) -> None:
        self.analyses = Analyses()
        self.last: Start | None = None
        self.forget_matrices()

    def forget_matrices(self) -> None:
        self.family: Family | None = None
        self.tried_family = False
        self._units: tuple[Units, Vector] | None = None
        self.convex_on: bytes | None = None  # the variables on which H was last shown to be convex

    def units(self, qp: QP) -> Units:
        bounds = np.concatenate([qp.lower, qp.upper])
        sizes = np.array([largest(qp.g), largest(bounds[np.isfinite(bounds)])])
        if self._units is None or (sizes > _DRIFT * self._units[1]).any() or (sizes < self._units[1] / _DRIFT).any():
            self._units = natural_units(qp), sizes
        return self._units[0]
