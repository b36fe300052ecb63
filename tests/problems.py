"""Small problems whose answers are known, and seeded ones with an answer planted in them."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from benchmarks.judge import QP

INF = np.inf


def example(H=((1, 0, 0), (0, 2, 1), (0, 1, 3)), g=(0, 2, 0), f=1.0):
    """The constraints of the examples in GALAHAD's documentation."""
    rest = [[2, 1, 0], [0, 1, 1]], [1, 2], [2, 2], [-1, -INF, -INF], [1, INF, 2]
    return QP(*(np.array(part, dtype=float) for part in (H, g, *rest)), f)


class Planted(NamedTuple):
    qp: QP
    x: np.ndarray
    y: np.ndarray
    z: np.ndarray


def planted(seed, n=12, m=8, *, rank=None, density=1.0, diagonal=False, degenerate=False, condition=10.0):
    """A convex QP and a solution, which is unique unless H has a low rank or the bounds are degenerate."""
    rng = np.random.default_rng(seed)

    def random_matrix(rows):
        return (rng.normal(size=(rows, n)) * (rng.random((rows, n)) < density)) + 2 * np.eye(rows, n)

    rank = n if rank is None else rank
    root = np.eye(rank, n) if diagonal else random_matrix(rank)
    H = root.T * np.geomspace(1, 1 / condition, rank) @ root + (rank == n) * np.eye(n) / condition
    A, x = random_matrix(m), rng.normal(size=n)
    value = np.r_[x, A @ x]
    # -1 and 1 are active sides, 2 an equality. A row never shares its leading variable with a bound.
    side = rng.choice([-1, 0, 0, 1, 2], n + m)
    if not degenerate:
        side[2 * n :] = 0
        side[: min(n, m)] *= side[n : n + min(n, m)] == 0
    room = np.where(rng.random((2, n + m)) < 0.3, INF, rng.uniform(0.5, 2, (2, n + m)))
    lower = np.where((side == -1) | (side == 2), value, value - room[0])
    upper = np.where(side > 0, value, value + room[1])
    multipliers = np.where(side == 2, rng.choice([-1, 1], n + m), -side) * rng.uniform(0.5, 2, n + m)
    if degenerate:
        multipliers *= rng.random(n + m) < 0.6
    z, y = np.split(multipliers, [n])
    H = (H + H.T) / 2
    g = A.T @ y + z - H @ x
    if density < 1:
        H, A = sp.csr_array(H), sp.csr_array(A)
    return Planted(QP(H, g, A, lower[n:], upper[n:], lower[:n], upper[:n], 0.5), x, y, z)


def infeasible(seed, **shape):
    """A planted problem with one more row, which asks for more than its active rows and bounds allow."""
    qp, x, y, z = planted(seed, **shape)
    normal = qp.A.T @ y + z
    A = sp.vstack([sp.csr_array(qp.A), normal[None]], format="csr")
    return qp._replace(A=A, c_l=np.r_[qp.c_l, -INF], c_u=np.r_[qp.c_u, normal @ x - 0.1])


def unbounded(seed, n=12, m=8):
    """A feasible problem with a direction that no bound meets and along which the objective is linear."""
    qp = planted(seed, n, m).qp
    ray = np.random.default_rng(seed).normal(size=n)
    flatten = np.eye(n) - np.outer(ray, ray) / (ray @ ray)
    H, change = flatten @ qp.H @ flatten, qp.A @ ray
    rows = np.where(change < 0, -INF, qp.c_l), np.where(change > 0, INF, qp.c_u)
    bounds = np.where(ray < 0, -INF, qp.x_l), np.where(ray > 0, INF, qp.x_u)
    return QP((H + H.T) / 2, flatten @ qp.g - ray, qp.A, *rows, *bounds, 0.0)


# One for each form of the saddle-point system.
SHAPES = {
    "small": {},
    "dense_columns": {"n": 40, "m": 50},
    "dense_rows": {"n": 70, "m": 10, "diagonal": True},
    "sparse": {"n": 90, "m": 50, "density": 0.02},
    "sparse_schur": {"n": 150, "m": 20, "density": 0.04, "diagonal": True},
    "no_rows": {"n": 70, "m": 0, "density": 0.02},
}
