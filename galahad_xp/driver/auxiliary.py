"""Linear programs whose solutions show why a problem has none. Each always has a solution itself."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from ..model.problem import QP


def least_violation(qp: QP) -> QP:
    """Minimise the rows' total violation within the bounds. Its x and y come first in its solution."""
    n, m = qp.n, qp.m
    identity = sp.eye_array(m, format="csc")
    elastic = sp.hstack([identity[:, np.isfinite(qp.lower[n:])], -identity[:, np.isfinite(qp.upper[n:])]])
    added = elastic.shape[1]
    return QP(
        sp.csr_array((n + added, n + added)),
        np.concatenate([np.zeros(n), np.ones(added)]),
        sp.csr_array(sp.hstack([sp.csr_array(qp.A), elastic])),
        np.concatenate([qp.lower[:n], np.zeros(added), qp.lower[n:]]),
        np.concatenate([qp.upper[:n], np.full(added, np.inf), qp.upper[n:]]),
    )


def steepest_ray(qp: QP) -> QP:
    """Minimise g'd over the directions in the unit box that meet no bound and have Hd = 0."""
    n, H = qp.n, sp.csr_array(qp.H)
    lower, upper = (np.where(np.isfinite(bound), 0.0, bound) for bound in (qp.lower, qp.upper))
    reach = np.where((np.diff(H.indptr) == 1) & (H.diagonal() != 0), 0.0, 1.0)
    lower[:n], upper[:n] = np.maximum(lower[:n], -reach), np.minimum(upper[:n], reach)
    rows = sp.csr_array(sp.vstack([sp.csr_array(qp.A), H]))
    return QP(sp.csr_array((n, n)), qp.g, rows, np.append(lower, np.zeros(n)), np.append(upper, np.zeros(n)))
