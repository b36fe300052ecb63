"""The steps that leave a saddle point, once the judge has found a lower point beside it."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator

from ..backends.device_qp import Start
from ..model.problem import QP
from ..model.types import Vector
from .diagnosis import Diagnosis
from .findings import Findings
from .steps import Step, method_step


def leave_saddles(diagnosis: Diagnosis, findings: Findings, credit: str) -> Iterator[Step]:
    """Descend from the lower point, for as long as that ends at a lower saddle.

    The working-set method does so, since a barrier would begin far from that point, and might lead back.
    """
    previous: Vector | None = None
    while (saddle := findings.latest) and saddle.lower_point is not None:
        if previous is not None and not _is_lower(diagnosis.prepared.given.host, saddle.point.x, previous):
            return
        previous = saddle.point.x
        device = diagnosis.prepared.device
        method = "trust_region" if device.options.linear_solver == "iterative" else "active_set"
        from_the_point = device.with_options(dataclasses.replace(device.options, working_set="auto"))
        prepared = diagnosis.prepared._replace(device=from_the_point)
        yield from diagnosis.accompany(method_step(method, prepared, Start(saddle.lower_point), credit=credit))


def _is_lower(qp: QP, x: Vector, other: Vector) -> bool:
    """The change is summed directly, since a large objective would hide it."""
    change = (qp.g + qp.H @ ((x + other) / 2)) @ (x - other)
    if qp.penalty is not None:
        soft = qp.penalty < math.inf
        change += qp.penalty[soft] @ (qp.violations(qp.values(x)) - qp.violations(qp.values(other)))[soft]
    return bool(change < 0)
