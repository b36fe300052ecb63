"""Bounded least squares: the error on planted fits, and the time beside SciPy's."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.optimize
import scipy.sparse as sp

import galahad_xp as gx


def planted(condition: float, seed: int, *, sparse: bool = False, n: int = 40) -> tuple[Any, np.ndarray, np.ndarray]:
    """R, s and the x in [-1, 1] that fits exactly. A sparse R has ten times as many columns."""
    rng = np.random.default_rng(seed)

    def rotation(rows: int, columns: int) -> np.ndarray:
        return np.linalg.qr(rng.normal(size=(rows, columns)))[0]

    def sparse_rotation() -> sp.csr_array:
        return sp.csr_array(sp.block_diag([rotation(4, 4) for _ in range(n // 4)]))[rng.permutation(n)]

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


def compare(name: str, ours: Callable[[], np.ndarray], theirs: Callable[[], np.ndarray]) -> None:
    started, x = time.perf_counter(), ours()
    halfway, other = time.perf_counter(), theirs()
    own, peer = halfway - started, time.perf_counter() - halfway
    print(f"{name}: {own:.2f} s against {peer:.2f} s, {own / peer:.2f}; x differs by {np.abs(x - other).max():.0e}")


def main() -> None:
    for sparse in (False, True):
        for condition in 10.0 ** np.arange(2, 9, 2):
            fits = [planted(condition, seed, sparse=sparse) for seed in range(4)]
            error = max(np.abs(gx.least_squares(R, s, x_l=-1, x_u=1).x - x).max() for R, s, x in fits)
            print(f"{'sparse' if sparse else 'dense'}, condition {condition:.0e}: error {error:.0e}")
    rng = np.random.default_rng(0)
    R = rng.normal(size=(20_000, 500))
    s = R @ rng.normal(size=500) + rng.normal(size=20_000)
    compare("dense, nnls", lambda: gx.least_squares(R, s, x_l=0).x, lambda: scipy.optimize.nnls(R, s)[0])
    S = sp.random_array((200_000, 20_000), density=2.5e-4, rng=rng, data_sampler=rng.standard_normal, format="csr")
    b = S @ rng.normal(size=20_000) + 0.1 * rng.normal(size=200_000)
    compare(
        "sparse, lsq_linear",
        lambda: gx.least_squares(S, b, x_l=-3, x_u=3).x,
        lambda: scipy.optimize.lsq_linear(S, b, (-3, 3)).x,
    )


if __name__ == "__main__":
    main()
