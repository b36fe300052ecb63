"""A problem on the device, as a method receives it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..model.optimality import Tolerance, Units
from ..model.problem import QP
from .base import Backend, Matrix
from .fusion import Scalar, Vec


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


class DeviceQP:
    """A QP in standard form. Its methods add their seconds to `timings`."""

    def __init__(self, qp: QP, units: Units, tolerance: Tolerance, backend: Backend, timings: dict[str, float]) -> None:
        self.host, self.backend, self.timings = qp, backend, timings
        self.units, self.tolerance = units, tolerance
        self.n, self.m, self.size = qp.n, qp.m, qp.n + qp.m
        self.H, self.A = Matrix(qp.H, backend), Matrix(qp.A, backend)
        row, g = np.ones(self.size), np.zeros(self.size)
        row[: qp.n], g[: qp.n] = 0.0, qp.g
        self.terms = Terms(*map(backend.upload, (row, g, qp.lower, qp.upper)))
        scalars = np.array([[units.objective], [tolerance.absolute], [tolerance.relative]])
        self.goal = Goal(*map(backend.upload, (units.terms, *scalars)))
        self.products = backend.saddle_products(self.H, self.A)
