"""Bounded least squares: the error on planted fits, and the time beside SciPy's."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.optimize
import scipy.sparse as sp

import galahad_xp as gx

from . import report


def planted(condition: float, seed: int, *, sparse: bool = False, n: int = 40) -> tuple[Any, np.ndarray, np.ndarray]:
    """R, s and the x in [-1, 1] that fits exactly. A sparse R has ten times as many columns."""
    rng = np.random.default_rng(seed)

    def rotation(rows: int, columns: int) -> np.ndarray:
        return np.linalg.qr(rng.normal(size=(rows, columns)))[0]

    def sparse_rotation() -> sp.csr_array:
        return sp.block_diag([sp.coo_array(rotation(4, 4)) for _ in range(n // 4)], format="csr")[rng.permutation(n)]

    if sparse:
        n *= 10
        left = sp.vstack([sparse_rotation() for _ in range(3)]) / 3**0.5
        R = sp.csr_array(
            left @ sp.diags_array(rng.permutation(np.geomspace(1, 1 / condition, n))) @ sparse_rotation().T
        )
    else:
        R = rotation(3 * n, n) * np.geomspace(1, 1 / condition, n) @ rotation(n, n).T
    x = rng.normal(size=n).clip(-1, 1)
    return R, R @ x, x


def compare(name: str, ours: Callable[[], np.ndarray], theirs: Callable[[], np.ndarray]) -> list[object]:
    started, x = time.perf_counter(), ours()
    halfway, other = time.perf_counter(), theirs()
    own, peer = halfway - started, time.perf_counter() - halfway
    return [name, own, peer, own / peer, np.abs(x - other).max()]


def worst_error(condition: float, *, sparse: bool) -> float:
    fits = [planted(condition, seed, sparse=sparse) for seed in range(4)]
    return max(np.abs(gx.least_squares(R, s, x_l=-1, x_u=1).x - x).max() for R, s, x in fits)


def main() -> None:
    conditions = 10.0 ** np.arange(2, 9, 2)
    errors = [[kind, *(worst_error(c, sparse=kind == "Sparse") for c in conditions)] for kind in ("Dense", "Sparse")]
    report.table("fit_errors", ["Worst error in x, at condition", *(f"{c:.0e}" for c in conditions)], errors)
    rng = np.random.default_rng(0)
    R = rng.normal(size=(20_000, 500))
    s = R @ rng.normal(size=500) + rng.normal(size=20_000)
    S = sp.random_array((200_000, 20_000), density=2.5e-4, rng=rng, data_sampler=rng.standard_normal, format="csr")
    b = S @ rng.normal(size=20_000) + 0.1 * rng.normal(size=200_000)
    dense = compare(
        "Dense, 20,000 × 500, beside `nnls`",
        lambda: gx.least_squares(R, s, x_l=0).x,
        lambda: scipy.optimize.nnls(R, s)[0],
    )
    sparse = compare(
        "Sparse, 200,000 × 20,000, beside `lsq_linear`",
        lambda: gx.least_squares(S, b, x_l=-3, x_u=3).x,
        lambda: scipy.optimize.lsq_linear(S, b, (-3, 3)).x,
    )
    report.table("fits", ["All threads", "Ours, s", "SciPy, s", "Ratio", "x differs by"], [dense, sparse])


if __name__ == "__main__":
    main()
