"""What `auto` would make of a problem, without solving it."""

from __future__ import annotations

import numpy as np

from ..backends import select_backend
from ..backends.device_qp import Context
from ..methods import dual_active_set
from ..model.ledger import Ledger
from ..model.options import Options
from ..model.problem import Problem
from ..verify.measure import measure
from .choice import attempts
from .prepared import for_the_kernel, prepare
from .steps import Request


def preview(problem: Problem) -> tuple[bool, str]:
    """Whether the problem is convex, and the method that `auto` would try first on the host."""
    context = Context(Options(), select_backend("cpu", problem._origin), Ledger(), measure)
    request = Request(problem._minimization(), context, None, None)
    with np.errstate(all="ignore"):
        small = for_the_kernel(request) if dual_active_set.fits(problem.n, problem.m) else None
        if small and small.device.matrices.gram is not None:
            return True, "dual_active_set"
        device = prepare(request).device
        return device.convex, attempts(device, None)[0].credit
