"""A problem made ready for a method, with the way back to the user's."""

from __future__ import annotations

from typing import Protocol, TypeVar

import numpy as np

from ..backends.base import Backend
from ..backends.device_qp import DeviceQP, Start
from ..model.ledger import Ledger
from ..model.optimality import Units
from ..model.options import Options
from ..model.problem import QP, Point
from ..model.types import Array, Vector
from ..transforms.dependencies import DependentEqualities
from ..transforms.presolve import REDUCTIONS, Reduction
from ..transforms.scaling import Scaling
from ..transforms.standard import StandardForm
from ..transforms.strategies import Shift, strategy_units

# A fixed number of rounds keeps presolve linear in the size of the data.
_PRESOLVE_ROUNDS = 8

_Reduction = TypeVar("_Reduction", bound=Reduction)


class Transform(Protocol):
    qp: QP

    def reduce(self, point: Point) -> Point: ...

    def restore(self, point: Point, *, homogeneous: bool = False) -> Point: ...


class Prepared:
    """`farkas` and `ray` are any evidence met on the way that there is no solution, in the user's terms."""

    def __init__(self, qp: QP, natural: Units, options: Options, backend: Backend, ledger: Ledger) -> None:
        if options.presolve or options.remove_dependencies or options.scale is not bool(options.scale):
            qp = qp.on_host()  # these read every entry
        self._qp, self._steps = qp, list[Transform]()
        self._original, self._natural = qp, natural
        self._kept = np.arange(qp.lower.size)
        self._units = Units(np.ones(qp.lower.size), 1.0)  # of the terms that are kept
        self._allowed = options.tol_abs + options.tol_rel * natural.terms
        self.farkas: Vector | None = None
        self.ray: Vector | None = None
        if qp.penalty is None:
            self._standardize()
        self.standard = self._qp
        if options.scale < 0:
            self._scale(-options.scale, ledger)
        if options.presolve and qp.penalty is None:
            with ledger.timing("presolve"):
                self._presolve()
        if options.remove_dependencies and qp.penalty is None and self._qp.n and self._qp.m > 1:
            with ledger.timing("find_dependent"):
                ledger.least_pivot = self._reduce(DependentEqualities).least_pivot
        if options.scale > 0:
            self._scale(options.scale, ledger)
        self.device = DeviceQP(self._qp, self._units, options, backend, ledger)

    @property
    def variables(self) -> Vector:
        """Those of the user's that are left."""
        return self._kept[: self._qp.n]

    def _apply(self, step: Transform) -> None:
        self._steps.append(step)
        self._qp = step.qp

    def _allowed_now(self) -> Vector:
        return self._allowed[self._kept] / self._units.terms

    def _standardize(self) -> None:
        step = StandardForm(self._qp)
        if step.shortfall.any():
            excess = np.abs(step.shortfall) / self._allowed_now()[self._qp.n :]
            if excess.max() > 1:
                self._note((np.arange(excess.size) == excess.argmax()) * np.sign(step.shortfall), None)
        self._apply(step)
        self._kept, self._units = self._kept[step.kept], self._units._replace(terms=self._units.terms[step.kept])

    def _presolve(self) -> None:
        for _ in range(_PRESOLVE_ROUNDS):
            steps = len(self._steps)
            for reduction in REDUCTIONS:
                if not self._qp.n:
                    return
                self._reduce(reduction)
            if steps == len(self._steps):
                return

    def _reduce(self, reduction: type[_Reduction]) -> _Reduction:
        step = reduction(self._qp, self._allowed_now())
        self._note(step.farkas, step.ray)
        if step.changed:
            self._apply(step)
            self._standardize()
        return step

    def _note(self, y: Vector | None, ray: Vector | None) -> None:
        qp = self._qp
        if y is not None and self.farkas is None:
            self.farkas = self.restore_farkas(np.concatenate([-(qp.A.T @ y), y]))
        if ray is not None and self.ray is None:
            self.ray = self.restore_ray(ray)

    def _scale(self, strategy: bool | int, ledger: Ledger) -> None:
        with ledger.timing("scale"):
            if strategy is True:
                self._units = Units(self._natural.terms[self._kept], self._natural.objective)
            elif self._qp.n:
                if strategy == 1:
                    self._apply(Shift(self._qp))
                self._units = strategy_units(self._qp, strategy, self._natural.terms[self._kept])
            self._apply(Scaling(self._qp, self._units))

    def reduce(self, start: Start) -> Start:
        def forward(multipliers: Vector | None) -> Point:
            point = Point(start.x, np.zeros(self._original.lower.size) if multipliers is None else multipliers)
            for step in self._steps:
                point = step.reduce(point)
            return point

        x, multipliers = forward(start.multipliers)
        # A side changes as the sign of a multiplier does.
        sides = None if start.sides is None else np.sign(forward(1.0 * start.sides).multipliers)
        return Start(x, None if start.multipliers is None else multipliers, sides)

    def download(self, x: Array, multipliers: Array) -> Point:
        backend = self.device.backend
        return Point(backend.download(x)[: self.device.n], backend.download(multipliers))

    def restore(self, point: Point, *, homogeneous: bool = False) -> Point:
        for step in reversed(self._steps):
            point = step.restore(point, homogeneous=homogeneous)
        return point

    def restore_farkas(self, multipliers: Vector) -> Vector:
        """The user's row multipliers, from a stacked Farkas vector."""
        return self.restore(Point(np.zeros(self._qp.n), multipliers), homogeneous=True).multipliers[self._original.n :]

    def restore_ray(self, ray: Vector) -> Vector:
        return self.restore(Point(ray[: self._qp.n], np.zeros(self._qp.lower.size)), homogeneous=True).x
