"""Seeded problems with a planted, unique solution, disturbed in ways that must not spoil the answer.

`python -m tests.disturbed 10000` runs a long campaign, and lists each problem that is not solved well.
"""

import collections
import sys
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

import galahad_xp as gx
from benchmarks.judge import QP

INF = np.inf
DISTURBANCES = ("moved_origin", "unrelated_variable", "zero_optimum", "dust", "zero_multipliers", "other_units")
# x must be right to this share of its spread, beyond what the rounding of the data can do to it.
ACCURACY = 1e-6
_WORST_CONDITION = 1e5


class Disturbed(NamedTuple):
    qp: QP
    x: np.ndarray  # the minimiser of those very floats, in extended precision
    allowed: np.ndarray  # the error in each entry
    kinds: tuple[str, ...]


def _matrices(rng, n, m, rank):
    density = rng.choice([1.0, 0.4, 0.15])
    root, A = (rng.normal(size=(k, n)) * (rng.random((k, n)) < density) for k in (rank, m))
    root += 2 * np.eye(rank, n)
    A[np.arange(m), rng.integers(n, size=m)] += 2
    H = root.T * np.geomspace(1, 10 ** -rng.uniform(0, 3), rank) @ root
    return (H + H.T) / 2, A, density


def _kkt(H, A, held):
    normals = np.vstack([np.eye(len(H)), A])[held]
    return np.block([[H, normals.T], [normals, np.zeros((len(normals),) * 2)]])


def _draw(rng):
    """Matrices, and the terms whose multipliers are not 0, which determine x well."""
    while True:
        n, m = int(rng.integers(2, 31)), int(rng.integers(0, 31))
        rank = int(rng.choice([n, n, n // 2, 0]))
        H, A, density = _matrices(rng, n, m, rank)
        held = np.zeros(n + m, dtype=bool)
        held[rng.permutation(n + m)[: rng.integers(n - rank, n + 1)]] = True
        if (condition := np.linalg.cond(_kkt(H, A, held))) < _WORST_CONDITION:
            return H, A, density, held, condition


def _reference(H, g, A, held, bounds):
    """Solve the optimality conditions on the held terms, refining in extended precision."""
    K, rhs = _kkt(H, A, held), np.r_[-g, bounds[held]].astype(np.longdouble)
    solution = np.zeros(len(K), np.longdouble)
    for _ in range(4):
        solution += np.linalg.solve(K, (rhs - K.astype(np.longdouble) @ solution).astype(float))
    return solution[: len(H)]


def disturbed(seed, kinds=None):
    rng = np.random.default_rng(seed)
    if kinds is None:
        kinds = tuple(kind for kind in DISTURBANCES if rng.random() < 0.4)
    H, A, density, held, condition = _draw(rng)
    (m, n), x = A.shape, rng.normal(size=len(H))
    if "dust" in kinds:
        dust = 10 ** rng.uniform(-34, -16) * rng.normal(size=(n + m, n))
        A = np.where(A == 0, dust[n:], A)
        if H.any():  # an H of nothing but dust would be truly indefinite
            H = np.where(H == 0, dust[:n] + dust[:n].T, H)
        H[np.diag_indices(n)] = np.abs(H.diagonal())

    side = np.where(held, rng.choice([-1, 1, 2], n + m), 0)  # 2 is an equality
    multipliers = np.where(side == 2, rng.choice([-1, 1], n + m), -side) * rng.uniform(0.3, 3, n + m)
    if "zero_multipliers" in kinds:
        side = np.where(held | (rng.random(n + m) < 0.6), side, rng.choice([-1, 1], n + m))
    if "zero_optimum" in kinds:  # x, and so the objective; and the gradient too, where H alone holds x
        x *= 0
        multipliers *= np.linalg.cond(H) > _WORST_CONDITION or rng.random() < 0.5
    if "moved_origin" in kinds:
        x += 10 ** rng.uniform(2, 6) * rng.choice([np.ones(n), rng.normal(size=n)])
    value = np.r_[x, A @ x]
    room = np.where(rng.random((2, n + m)) < 0.4, INF, rng.uniform(0.3, 3, (2, n + m)))
    lower = np.where((side == -1) | (side == 2), value, value - room[0])
    upper = np.where(side > 0, value, value + room[1])
    g = A.T @ multipliers[n:] + multipliers[:n] - H @ x
    exact = _reference(H, g, A, held, value)
    if not multipliers.any():  # the rounding of g may then take x off the held terms, as far as H lets it
        condition = max(condition, np.linalg.cond(H))
    allowed = np.full(n, ACCURACY + 16 * np.finfo(float).eps * condition * np.abs(x).max())

    if "unrelated_variable" in kinds:  # held at 1e12 by its bound, or by the objective
        curvature, slope, least = [(0.0, 1.0, 1e12), (1.0, -1e12, 0.0), (1.0, 0.0, 1e12)][rng.integers(3)]
        H, A, g = np.pad(H, (0, 1)), np.pad(A, ((0, 0), (0, 1))), np.r_[g, slope]
        H[n, n] = curvature
        lower, upper = np.insert(lower, n, least), np.insert(upper, n, INF)
        exact, allowed, n = np.r_[exact, 1e12], np.r_[allowed, ACCURACY * 1e12], n + 1
    if "other_units" in kinds:  # powers of two, which change no digit
        units, objective = 2.0 ** rng.integers(-13, 14, n + m), 2.0 ** rng.integers(-26, 27)
        H, g = objective * H / units[:n] / units[:n, None], objective * g / units[:n]
        A, lower, upper = A * units[n:, None] / units[:n], lower * units, upper * units
        exact, allowed = exact * units[:n], allowed * units[:n]
    if density < 1 and rng.random() < 0.5:
        H, A = sp.csr_array(H), sp.csr_array(A)
    return Disturbed(QP(H, g, A, lower[n:], upper[n:], lower[:n], upper[:n], 0.0), exact, allowed, kinds)


def outcome(case, result):
    """ "right", "inaccurate", or what is false about the result."""
    if result.status == "optimal":
        return "right" if (np.abs(result.x - case.x) <= case.allowed).all() else "optimal at a wrong x"
    return "inaccurate" if result.status == "inaccurate" else f"falsely {result.status}"


def campaign(seeds, **options):
    counts = collections.Counter()
    for seed in seeds:
        case = disturbed(seed)
        result = gx.solve(*case.qp, **options)
        counts[found := outcome(case, result)] += 1
        if found != "right":
            error = float((np.abs(result.x - case.x) / case.allowed).max())
            print(seed, found, f"error {error:.1e} of what is allowed", result.method, result.iterations, *case.kinds)
    return counts


if __name__ == "__main__":
    print(dict(campaign(range(int(sys.argv[1])), time_limit=10, method=(sys.argv[2:] or ["auto"])[0])))
