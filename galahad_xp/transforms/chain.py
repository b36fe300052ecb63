"""Transforms one after another, and the way back through them."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from ..backends.device_qp import Start
from ..model.problem import QP, Point
from ..model.types import Vector


class Transform(Protocol):
    qp: QP

    def reduce(self, point: Point) -> Point: ...

    def restore(self, point: Point, *, homogeneous: bool = False) -> Point: ...


class Chain:
    """`qp` is the problem at its far end."""

    def __init__(self, original: QP) -> None:
        self._original = self.qp = original
        self._steps: list[Transform] = []

    def append(self, step: Transform) -> None:
        self._steps.append(step)
        self.qp = step.qp

    def reduce(self, start: Start) -> Start:
        given = np.zeros(self._original.lower.size) if start.multipliers is None else start.multipliers
        point = self._forward(Point(start.x, given))
        multipliers = None if start.multipliers is None else point.multipliers
        if start.sides is None:
            return Start(point.x, multipliers)
        # A side changes as the sign of a multiplier does.
        sides = np.sign(self._forward(Point(start.x, 1.0 * start.sides)).multipliers)
        return Start(point.x, multipliers, sides)

    def _forward(self, point: Point) -> Point:
        for step in self._steps:
            point = step.reduce(point)
        return point

    def restore(self, point: Point, *, homogeneous: bool = False) -> Point:
        for step in reversed(self._steps):
            point = step.restore(point, homogeneous=homogeneous)
        return point

    def restore_farkas(self, multipliers: Vector) -> Vector:
        """The user's row multipliers, from a stacked Farkas vector."""
        restored = self.restore(Point(np.zeros(self.qp.n), multipliers), homogeneous=True)
        return restored.multipliers[self._original.n :]

    def restore_ray(self, ray: Vector) -> Vector:
        return self.restore(Point(ray[: self.qp.n], np.zeros(self.qp.lower.size)), homogeneous=True).x
