"""A problem made ready for a method, with the way back to the user's."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from ..backends.base import Backend
from ..backends.device_qp import DeviceQP
from ..model.arrays import Array
from ..model.optimality import Tolerance, Units
from ..model.options import Options
from ..model.problem import QP, Point
from ..transforms.scaling import Scaling
from ..transforms.standard import StandardForm


class Transform(Protocol):
    qp: QP

    def reduce(self, point: Point) -> Point: ...

    def restore(self, point: Point, *, homogeneous: bool = False) -> Point: ...


class Prepared:
    def __init__(self, qp: QP, natural: Units, options: Options, backend: Backend, timings: dict[str, float]) -> None:
        self.standard = StandardForm(qp)
        self._steps: list[Transform] = [self.standard]
        units = Units(natural.terms[self.standard.kept], natural.objective)
        if options.scale:
            self._steps.append(Scaling(self.standard.qp, units))
        else:
            units = Units(np.ones_like(units.terms), 1.0)
        tolerance = Tolerance(options.tol_abs, options.tol_rel)
        self.device = DeviceQP(self._steps[-1].qp, units, tolerance, backend, timings)

    def download(self, x: Array, multipliers: Array) -> Point:
        backend = self.device.backend
        return Point(backend.download(x)[: self.device.n], backend.download(multipliers))

    def restore(self, point: Point, *, homogeneous: bool = False) -> Point:
        for step in reversed(self._steps):
            point = step.restore(point, homogeneous=homogeneous)
        return point
