"""A `Solver`'s step on the face of its last answer, by the factors that were kept and with no other set-up."""

from __future__ import annotations

import numpy as np

from ..backends.device_qp import Context
from ..methods.primal_dual_active_set import step_on_kept_face
from ..methods.report import has_cancelled
from ..model.ledger import Ledger
from ..model.options import Options
from ..model.problem import QP, Point
from ..model.result import Status
from ..transforms.scaling import Scaling
from ..transforms.standard import StandardForm
from ..transforms.units import natural_units
from ..verify.definite import Judged
from ..verify.measure import measure
from ..verify.solution import judge_solution
from ..verify.verdict import Candidate
from .carryover import Carryover


def on_the_kept_face(qp: QP, options: Options, carryover: Carryover) -> Judged | None:
    """None unless that face is still the right one, beyond doubt. The set-up must be on the host."""
    assert carryover.setup is not None
    pipeline, given, device = carryover.setup
    with np.errstate(all="ignore"):
        form = StandardForm(qp, pipeline.first_form)
        if not form.reused or qp.has_crossed_bounds() or carryover.units(qp, natural_units) is not given.natural:
            return None
        scaling = Scaling(form.qp, device.units, device.host)
        context = Context(options, device.backend, Ledger(), measure)
        step = step_on_kept_face(device.with_vectors(scaling.qp, context))
        if step is None:
            return None
        download = device.backend.download
        point = Point(download(step.offered_u)[: device.n], download(step.offered_multipliers))
        verdict = judge_solution(given.with_vectors(qp, context), Candidate(form.restore(scaling.restore(point))))
    measures = verdict.measures
    in_doubt = measures.inexactness > 1 or has_cancelled(measures.objective + qp.f, measures.objective_terms)
    if verdict.status is not Status.OPTIMAL or verdict.remark or (in_doubt and options.wants_exact):
        return None
    return Judged(verdict.status, verdict.values, verdict.point.multipliers, verdict.sides, measures)
