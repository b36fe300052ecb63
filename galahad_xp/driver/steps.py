"""What a plan is made of."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..backends.device_qp import Context, DeviceQP, Start
from ..methods import load_method
from ..methods.report import Report, Reports
from ..model.problem import QP, Point
from ..model.types import Vector
from ..transforms.chain import Chain
from .carryover import Carryover

if TYPE_CHECKING:
    from .findings import Findings


class Request(NamedTuple):
    """The user's problem and start, and what the last solve of a similar problem left."""

    qp: QP
    context: Context
    start: Start | None
    carryover: Carryover | None

    def first_point(self) -> Point:
        return Point(self.start.x if self.start else np.zeros(self.qp.n), np.zeros(self.qp.lower.size))


class Prepared(NamedTuple):
    """The user's problem as `given`, for the judge, and on the `device` for a method, with the chain between them.

    `farkas` and `ray` are any evidence that the set-up met that there is no solution, in the user's terms.
    """

    given: DeviceQP
    device: DeviceQP
    chain: Chain
    farkas: Vector | None = None
    ray: Vector | None = None
    is_presolved: bool = False


class Step(NamedTuple):
    """A method under way. A step that is given again goes on from where it stopped."""

    reports: Reports
    prepared: Prepared
    credit: str  # the result's `method`, if this step finds the answer
    heading: str  # in the log; a step with none does no iterations, and is not shown


Plan = Callable[[Request, "Findings"], Iterator[Step]]


def method_step(
    method: str,
    prepared: Prepared,
    start: Start | None = None,
    *,
    credit: str | None = None,
    most_reports: int | None = None,
) -> Step:
    """`start` is in the user's terms."""
    reports = load_method(method)(prepared.device, start and prepared.chain.reduce(start))
    return Step(itertools.islice(reports, most_reports), prepared, credit or method, method)


def offer(
    given: DeviceQP, point: Point, credit: str, *, farkas: Vector | None = None, ray: Vector | None = None
) -> Step:
    """A step that only has a point judged, with any evidence. All are in the user's terms."""
    upload = given.backend.upload
    report = Report(
        x=upload(point.x),
        multipliers=upload(point.multipliers),
        converged=True,
        farkas=None if farkas is None else upload(np.concatenate([np.zeros(given.n), farkas])),
        ray=None if ray is None else upload(ray),
        steps=0,
    )
    return Step(iter([report]), Prepared(given, given, Chain(given.host)), credit, "")
