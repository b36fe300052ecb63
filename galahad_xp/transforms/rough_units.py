"""Units that cost one product, for a problem whose H is positive definite."""

from __future__ import annotations

from typing import cast

import numpy as np

from .._native import kernels
from ..backends.twins.rough_units import DIAGONAL_DUST, has_rough_units, rough_units
from ..model.problem import QP
from ..model.types import Namespace, Vector


def rough_units_of(qp: QP) -> Vector | None:
    """`rough_units` for one problem, or None if it has none."""
    if not qp.is_on_a_gpu():
        return rough_units_on_host(qp)
    xp, diagonal = cast("Namespace", np), qp.H.diagonal()
    return np.asarray(rough_units(xp, diagonal, (qp.A * qp.A).__matmul__)) if has_rough_units(xp, diagonal) else None


def rough_units_on_host(qp: QP) -> Vector | None:
    return kernels.rough_units(qp.H, qp.A, DIAGONAL_DUST)
