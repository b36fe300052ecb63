"""Linear programs that show whether a problem has a solution. Each has one itself."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from ..model.problem import QP, Point
from ..model.types import Vector


def elastic(qp: QP) -> QP:
    """The same problem with a variable for the violation of each soft side. Its x and its rows come first."""
    if qp.penalty is None:
        return qp
    n, hard = qp.n, qp.hard_part()
    soft = np.isfinite(qp.penalty)
    rows = np.concatenate([np.arange(n, n + qp.m), np.flatnonzero(soft[:n])])
    terms = sp.vstack([sp.eye_array(n), sp.csr_array(qp.A)], format="csr")[rows]
    identity = sp.eye_array(rows.size, format="csc")
    may_fall = (soft & np.isfinite(qp.lower))[rows]
    may_rise = (soft & np.isfinite(qp.upper))[rows]
    prices = np.concatenate([qp.penalty[rows][may_fall], qp.penalty[rows][may_rise]])
    return QP(
        H=sp.block_diag([sp.csr_array(qp.H), sp.csr_array((prices.size, prices.size))], format="csr"),
        g=np.concatenate([qp.g, prices]),
        A=sp.csr_array(sp.hstack([terms, identity[:, may_fall], -identity[:, may_rise]])),
        lower=np.concatenate([hard.lower[:n], np.zeros(prices.size), qp.lower[rows]]),
        upper=np.concatenate([hard.upper[:n], np.full(prices.size, np.inf), qp.upper[rows]]),
    )


def least_violation(qp: QP) -> QP:
    """Minimise the hard rows' total violation within the hard bounds. Its x and y come first in its solution."""
    penalty = np.concatenate([np.full(qp.n, np.inf), np.ones(qp.m)])
    return elastic(qp.hard_part()._replace(H=sp.csr_array((qp.n, qp.n)), g=np.zeros(qp.n), penalty=penalty))


def least_largest_violation(qp: QP) -> QP:
    """Minimise t with every row within t of its bounds. The rows come twice: for the lower bounds, then the upper."""
    qp = qp.hard_part()
    n, A = qp.n, sp.csr_array(qp.A)
    ones, absent = np.ones((qp.m, 1)), np.full(qp.m, np.inf)
    return QP(
        H=sp.csr_array((n + 1, n + 1)),
        g=np.append(np.zeros(n), 1.0),
        A=sp.block_array([[A, ones], [A, -ones]], format="csr"),
        lower=np.concatenate([qp.lower[:n], [0], qp.lower[n:], -absent]),
        upper=np.concatenate([qp.upper[:n], [np.inf], absent, qp.upper[n:]]),
    )


def steepest_ray(qp: QP) -> QP:
    """Minimise g'd over the directions in the unit box that meet no bound and have Hd = 0."""
    qp = elastic(qp)
    n, H = qp.n, sp.csr_array(qp.H)
    lower = np.where(np.isfinite(qp.lower), 0.0, qp.lower)
    upper = np.where(np.isfinite(qp.upper), 0.0, qp.upper)
    curved_alone = (np.diff(H.indptr) == 1) & (H.diagonal() != 0)
    box = np.where(curved_alone, 0.0, 1.0)
    lower[:n] = np.maximum(lower[:n], -box)
    upper[:n] = np.minimum(upper[:n], box)
    rows = sp.csr_array(sp.vstack([sp.csr_array(qp.A), H]))
    return QP(sp.csr_array((n, n)), qp.g, rows, np.append(lower, np.zeros(n)), np.append(upper, np.zeros(n)))


def widening_ray(qp: QP) -> QP:
    """Its solution is a direction that meets no bound and moves away from some, if there is one."""
    away = 1.0 * np.isfinite(qp.lower) - np.isfinite(qp.upper)
    return steepest_ray(qp._replace(g=-away[: qp.n] - qp.A.T @ away[qp.n :]))


def line(qp: QP) -> QP:
    """Its solution is a direction that changes no bounded term, if there is one."""
    bounded = np.isfinite(qp.lower) | np.isfinite(qp.upper)
    lower, upper = np.where(bounded, 0.0, qp.lower), np.where(bounded, 0.0, qp.upper)
    return steepest_ray(qp._replace(g=np.random.default_rng(0).normal(size=qp.n), lower=lower, upper=upper))


def origin(qp: QP) -> Point:
    return Point(np.zeros(qp.n), np.zeros(qp.lower.size))


def stacked_farkas(qp: QP, y: Vector) -> Vector:
    """(z, y), with the z that balances these row multipliers."""
    return np.concatenate([-(qp.A.T @ y), y])
