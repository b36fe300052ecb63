"""What `auto` would make of a problem, without solving it."""

from __future__ import annotations

import numpy as np

from ..backends import select_backend
from ..backends.device_qp import Context
from ..model.ledger import Ledger
from ..model.options import Options
from ..model.problem import Problem
from ..verify.measure import measure
from .choice import attempts
from .host_kernel import kernel_for
from .prepared import prepare
from .steps import Request
from .trial import is_worth_a_trial


def preview(problem: Problem) -> tuple[bool, str]:
    """Whether the problem is convex, and the method that `auto` would try first on the host."""
    context = Context(Options(), select_backend("cpu", problem._origin), Ledger(), measure)
    request = Request(problem._minimization().on_host(), context, None, None)
    with np.errstate(all="ignore"):
        if kernel_for(request.qp, context.options, None):
            return True, "dual_active_set"
        device = prepare(request, may_presolve=True).device
        first = next(attempt for attempt in attempts(device, None) if not attempt.is_trial or is_worth_a_trial(device))
        return device.convex, first.credit
