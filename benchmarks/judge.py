"""Judge a QP answer from the problem data alone, trusting nothing that a solver reports.

Problem: minimise f + g'x + x'Hx/2 subject to c_l <= Ax <= c_u and x_l <= x <= x_u.
Signs:   Hx + g = A'y + z; a multiplier is >= 0 at a lower bound and <= 0 at an upper one.
"""

from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.io
import scipy.linalg
import scipy.sparse as sp


class QP(NamedTuple):
    H: sp.csr_array  # both triangles
    g: np.ndarray
    A: sp.csr_array
    c_l: np.ndarray
    c_u: np.ndarray
    x_l: np.ndarray
    x_u: np.ndarray
    f: float


class Residuals(NamedTuple):
    """Infinity norms. `absolute` is the measure that the public qpbenchmark tables use."""

    primal: float
    dual: float
    gap: float
    relative: float  # the worst of the three, each over 1 + the largest term that it sums
    obj: float

    @property
    def absolute(self) -> float:
        return max(self.primal, self.dual, self.gap)


def load_mat(path: str | Path) -> QP:
    """Read a Maros-Meszaros .mat file, whose last n constraint rows are the simple bounds."""
    data = scipy.io.loadmat(path, spmatrix=False)
    lower, upper = (data[k].astype(float).ravel() for k in "lu")
    lower[lower < -9e19], upper[upper > 9e19] = -np.inf, np.inf
    rows = sp.csr_array(data["A"].astype(float))
    m = rows.shape[0] - rows.shape[1]
    H, g = sp.csr_array(data["P"].astype(float)), data["q"].astype(float).ravel()
    return QP(H, g, rows[:m], lower[:m], upper[:m], lower[m:], upper[m:], float(data["r"].item()))


def from_case(case: dict) -> QP:
    """Build a problem from one entry of tests/data/cases.json, where null is an infinite bound."""

    def bound(key: str, infinite: float) -> np.ndarray:
        return np.array([infinite if v is None else v for v in case[key]], dtype=float)

    g = np.array(case["g"], dtype=float)
    H, A = (sp.csr_array(np.array(case[k], dtype=float).reshape(-1, g.size)) for k in "HA")
    bounds = (bound(k, np.inf if k.endswith("u") else -np.inf) for k in ("c_l", "c_u", "x_l", "x_u"))
    return QP(H, g, A, *bounds, float(case["f"]))


def residuals(qp: QP, x: np.ndarray, y: np.ndarray, z: np.ndarray) -> Residuals:
    """First-order optimality residuals of (x, y, z); all infinite if any entry is not finite."""
    x, y, z = (np.asarray(v, dtype=float) for v in (x, y, z))
    if not all(np.isfinite(v).all() for v in (x, y, z)):
        return Residuals(np.inf, np.inf, np.inf, np.inf, np.nan)
    Hx, Aty = qp.H @ x, qp.A.T @ y
    value, multiplier = np.r_[qp.A @ x, x], np.r_[y, z]
    lower, upper = np.r_[qp.c_l, qp.x_l], np.r_[qp.c_u, qp.x_u]
    leaned_on = np.where(multiplier > 0, lower, upper)
    finite = np.isfinite(leaned_on)
    support = float(leaned_on[finite] @ multiplier[finite])

    primal = _largest(np.maximum(lower - value, 0), np.maximum(value - upper, 0))
    dual = _largest(Hx + qp.g - Aty - z, multiplier[~finite])
    gap = abs(x @ Hx + qp.g @ x - support)
    relative = max(
        primal / (1 + _largest(value)),
        dual / (1 + _largest(Hx, qp.g, Aty, z)),
        gap / (1 + max(abs(x @ Hx), abs(qp.g @ x), abs(support))),
    )
    return Residuals(primal, dual, float(gap), float(relative), float(qp.f + qp.g @ x + x @ Hx / 2))


def excess(qp: QP, x: np.ndarray, y: np.ndarray, z: np.ndarray) -> float:
    """The worst absolute residual, beyond what rounding (x, y, z) to float64 can cause.

    It is summed in extended precision, so no order of summation can help or harm an answer.
    """
    if not all(np.isfinite(v).all() for v in (x, y, z)):
        return np.inf
    x, y, z = (np.asarray(v, dtype=np.longdouble) for v in (x, y, z))
    H, A, rounding = qp.H.astype(np.longdouble), qp.A.astype(np.longdouble), 8 * np.finfo(float).eps
    value, multiplier = np.r_[A @ x, x], np.r_[y, z]
    lower, upper = np.r_[qp.c_l, qp.x_l], np.r_[qp.c_u, qp.x_u]
    leaned_on = np.where(multiplier > 0, lower, upper)
    finite = np.isfinite(leaned_on)
    Hx, support = H @ x, leaned_on[finite] * multiplier[finite]
    forces = abs(H) @ abs(x) + abs(qp.g)

    primal = np.maximum(lower - value, value - upper) - rounding * np.r_[abs(A) @ abs(x), abs(x)]
    dual = abs(Hx + qp.g - A.T @ y - z) - rounding * (forces + abs(A).T @ abs(y) + abs(z))
    gap = abs(x @ (Hx + qp.g) - support.sum()) - rounding * (abs(x) @ forces + abs(support).sum())
    return float(max(primal.max(), dual.max(), gap, _largest(multiplier[~finite])))


def violation(qp: QP, x: np.ndarray) -> float:
    """The worst violation of a row or bound, each over 1 + its own terms, so none hides behind another."""
    value, terms = np.r_[qp.A @ x, x], np.r_[abs(qp.A) @ abs(x), abs(x)]
    missed = np.maximum(np.r_[qp.c_l, qp.x_l] - value, value - np.r_[qp.c_u, qp.x_u])
    return float((missed / (1 + terms)).max(initial=0.0))


def exact_objective(qp: QP, x: np.ndarray) -> float:
    """The objective at x, summed in fractions, for where its terms cancel."""
    point, H = [Fraction(value) for value in x], sp.coo_array(qp.H)
    quadratic = sum(Fraction(h) * point[i] * point[j] for i, j, h in zip(H.row, H.col, H.data, strict=True))
    return float(Fraction(qp.f) + sum(Fraction(g) * v for g, v in zip(qp.g, point, strict=True)) + quadratic / 2)


def least_curvature(qp: QP, x: np.ndarray, active_within: float = 1e-6) -> float:
    """Smallest eigenvalue of H, over its largest entry, on the null space of what is active at x.

    Non-negative at a weak second-order point. Dense, so for n up to a few thousand.
    """
    H, A = (M.toarray() if sp.issparse(M) else M for M in (qp.H, qp.A))

    def active(value: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        return np.minimum(value - lower, upper - value) <= active_within * (1 + np.abs(value))

    free = ~active(x, qp.x_l, qp.x_u)
    rows = A[active(A @ x, qp.c_l, qp.c_u)][:, free]
    basis = scipy.linalg.null_space(rows) if rows.size else np.eye(free.sum())
    if not basis.size or not H.any():
        return 0.0
    return float(np.linalg.eigvalsh(basis.T @ H[free][:, free] @ basis)[0] / np.abs(H).max())


def _largest(*vectors: np.ndarray) -> float:
    return max(float(np.abs(v).max(initial=0.0)) for v in vectors)
