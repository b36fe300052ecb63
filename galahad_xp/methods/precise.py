"""Solve on a face to the precision of the data, where H is so ill-conditioned that small residuals prove little.

This is iterative refinement with residuals in twice the working precision, and factors with next to no shift. It
converges as long as the face's condition number is below about 1e16. Factors that are not pivoted need a shift of 1e-9
on the rows.

Moler, "Iterative refinement in floating point", Journal of the ACM 14, 1967.
"""

from __future__ import annotations

import math

from ..backends.device_qp import DeviceQP
from ..backends.fusion import Vec
from ..backends.host.accurate import AccurateSaddle
from ..linalg.reference import choose_reference

# The residuals are taken on the host, entry by entry, which is cheap up to this many of them.
_MOST_ENTRIES = 1_000_000
# In natural units, these keep a singular face from breaking the factorisation, and are below any curvature it can see.
_VARIABLE_SHIFT, _ROW_SHIFT = 1e-19, 1e-15
_MOST_STEPS = 12
# Refinement goes on while a step gains at most the first share of the one before, and has converged at the second.
_CONTRACTION, _CONVERGED = 0.5, 1e-3
# A step below this share of the point only answers the point's own rounding, so nothing is left to gain.
_SETTLED = 1e-12


def is_affordable(qp: DeviceQP) -> bool:
    return not qp.H.is_operator and not qp.host.is_on_a_gpu() and qp.H.nnz + qp.A.nnz <= _MOST_ENTRIES


def refined_on_face(qp: DeviceQP, u: Vec, side: Vec) -> Vec | None:
    """A better solution than u, whose held variables are on their bounds. None if refinement does not converge."""
    backend, xp, terms = qp.backend, qp.backend.xp, qp.terms
    row = terms.row > 0
    unknown = xp.where(row, xp.abs(side), 1 - xp.abs(side))
    shift = _VARIABLE_SHIFT * (1 - terms.row) - _ROW_SHIFT * terms.row
    with qp.ledger.timing("factorize"):
        solve = choose_reference(qp.H, qp).factorize(shift, unknown)
    if solve is None:
        return None

    matrix = AccurateSaddle(qp.host.H, qp.host.A)
    held_at = xp.where(side < 0, terms.lower, terms.upper)
    offset = backend.download(xp.where(row, xp.where(side != 0, -held_at, 0.0), terms.g))
    gains = [math.inf]
    for _ in range(_MOST_STEPS):
        residual = unknown * backend.upload(matrix.times_plus(backend.download(u), offset))
        step = unknown * solve(-residual)
        gain = abs(float(xp.sum(residual * step)))  # twice what the step lowers the objective by
        if not 0 < gain <= _CONTRACTION * gains[-1]:
            break
        u = u + step
        gains.append(gain)
    has_contracted = len(gains) > 2 and gains[-1] <= _CONVERGED * gains[1]
    has_settled = len(gains) > 1 and bool(xp.max(xp.abs(step)) <= _SETTLED * xp.max(xp.abs(u)))
    return u if has_contracted or has_settled else None
