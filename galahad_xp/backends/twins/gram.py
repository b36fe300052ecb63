"""The Gram matrix that members of a batch share in the dual active-set kernel."""

from __future__ import annotations

import numpy as np
import scipy.linalg

from ...model.types import Vector
from .dual_active_set import SINGULAR


def gram_of_terms(H: Vector, A: Vector, shift: float = 0.0) -> Vector | None:
    H = H + shift * np.eye(len(H))
    factor, failed = scipy.linalg.lapack.dpotrf(H, lower=True)
    if failed or not (factor.diagonal() ** 2 > SINGULAR * H.diagonal()).all():
        return None
    root = scipy.linalg.solve_triangular(factor, np.hstack([np.eye(len(H)), A.T]), lower=True, check_finite=False)
    return root.T @ root
