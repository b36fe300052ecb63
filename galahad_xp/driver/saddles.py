"""The steps that leave a saddle point, once the judge has found a lower point beside it."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator

from ..backends.device_qp import Start
from .diagnosis import Diagnosis
from .findings import Findings
from .steps import Step, method_step


def leave_saddles(diagnosis: Diagnosis, findings: Findings, credit: str) -> Iterator[Step]:
    """Descend from the lower point, for as long as that ends at a lower saddle.

    The working-set method does so, since a barrier would begin far from that point, and might lead back.
    """
    last_objective = math.inf
    while (saddle := findings.latest) and saddle.lower_point is not None:
        if not saddle.measures.objective < last_objective:
            return
        last_objective = saddle.measures.objective
        device = diagnosis.prepared.device
        method = "trust_region" if device.options.linear_solver == "iterative" else "active_set"
        from_the_point = device.with_options(dataclasses.replace(device.options, working_set="auto"))
        prepared = diagnosis.prepared._replace(device=from_the_point)
        yield from diagnosis.accompany(method_step(method, prepared, Start(saddle.lower_point), credit=credit))
