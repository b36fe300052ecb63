"""The plan of an analytic centre: find it, or show why there is none."""

from __future__ import annotations

from collections.abc import Iterator

from ..backends.device_qp import Start
from ..transforms.auxiliary import origin
from ..verify.center import is_inside
from .diagnosis import Diagnosis
from .findings import Findings
from .prepared import as_given, prepare
from .steps import Request, Step, method_step, offer

_CREDIT = "analytic_center"


def plan_for_center(request: Request, findings: Findings) -> Iterator[Step]:
    findings.method = _CREDIT
    if request.qp.has_crossed_bounds():
        yield offer(as_given(request).given, request.first_point(), _CREDIT)
        return
    prepared = prepare(request)
    diagnosis = Diagnosis(prepared, findings)
    if prepared.farkas is not None:
        yield offer(prepared.given, request.first_point(), _CREDIT, farkas=prepared.farkas)
    if not prepared.device.n and not findings.settled:
        yield offer(prepared.given, prepared.chain.restore(origin(prepared.device.host)), _CREDIT)
    if not prepared.device.n or findings.settled:
        return

    yield method_step("interior_of_region", prepared, request.start, credit=_CREDIT)
    inside = findings.latest
    if inside is None or findings.has_no_solution or not is_inside(inside):
        if not findings.settled:
            yield from diagnosis.feasibility(_CREDIT)
        yield from diagnosis.narrow_the_conflict()
        return
    start = Start(inside.point.x)
    # A region that holds a whole line has no centre, though Newton's method would end at some point of it.
    yield method_step("line_in_region", prepared, start, credit=_CREDIT)
    if not findings.settled:
        yield method_step("analytic_center", prepared, start)
    if not findings.settled:
        yield method_step("widening_ray", prepared, start, credit=_CREDIT)
