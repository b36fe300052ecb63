"""A problem on the device, as a method receives it."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..model.ledger import Ledger
from ..model.optimality import Units
from ..model.options import Options
from ..model.problem import QP
from ..model.types import Vector
from .base import Backend
from .fusion import Scalar, Vec
from .matrix import Matrix


class Terms(NamedTuple):
    """The data of each entry of the stacked (x, Ax). `row` is 1 on Ax and 0 on x, and `g` is 0 on Ax."""

    row: Vec
    g: Vec
    lower: Vec
    upper: Vec


class Goal(NamedTuple):
    """The tolerance, and the units that lead back to the user's problem, for which it is meant."""

    term_units: Vec
    objective_unit: Scalar
    absolute: Scalar
    relative: Scalar


class Start(NamedTuple):
    """Where to begin, as stacked host vectors. `sides` is -1, 0 or 1, as in a result's statuses."""

    x: Vector
    multipliers: Vector | None = None
    sides: Vector | None = None


class DeviceQP:
    """A QP in standard form, with the options for solving it and the ledger of the work done."""

    def __init__(self, qp: QP, units: Units, options: Options, backend: Backend, ledger: Ledger) -> None:
        self.host, self.units, self.options, self.backend, self.ledger = qp, units, options, backend, ledger
        self.convex = self.definite = False  # until that has been shown
        self.n, self.m, self.size = qp.n, qp.m, qp.n + qp.m
        self.H, self.A = Matrix(qp.H, backend, symmetric=True), Matrix(qp.A, backend)
        row, g = np.ones(self.size), np.zeros(self.size)
        row[: qp.n], g[: qp.n] = 0.0, qp.g
        self.terms = Terms(*map(backend.upload, (row, g, qp.lower, qp.upper)))
        scalars = np.array([[units.objective], [options.tol_abs], [options.tol_rel]])
        self.goal = Goal(*map(backend.upload, (units.terms, *scalars)))
        self.products = backend.saddle_products(self.H, self.A)

    def stacked(self, x: Vector) -> Vec:
        """x on the device, followed by a 0 for each row."""
        return self.backend.upload(np.concatenate([x, np.zeros(self.m)]))

    def with_data(self, **changes: Any) -> DeviceQP:
        """A related problem of the same size."""
        return DeviceQP(self.host._replace(**changes), self.units, self.options, self.backend, self.ledger)
