"""Drive the packages for special problems, ours or the original's."""

import numpy as np
import scipy.sparse as sp

from . import problems

FAMILY = ["bqp", "bqpb", "eqp", "lpb", "blls", "clls", "slls"]
INF = np.inf


def coordinates(matrix):
    entries = sp.coo_array(matrix)
    return ("coordinate", entries.nnz, entries.row.astype(np.int64), entries.col.astype(np.int64)), entries.data


def call_family(package, seed):
    """Solve a seeded problem. Returns it as a QP, then (x, y, z), the whole answer and the information."""
    name, rng, (n, m, o) = package.__name__.rpartition(".")[2], np.random.default_rng(seed), (5 + seed % 4, 2, 11)
    qp, x, y, z = problems.planted(seed, n=n, m=m, density=0.7)
    R, b, w, shift = rng.normal(size=(o, n)), rng.normal(size=o), rng.uniform(1, 2, o), rng.normal(size=n)
    if name != "blls":  # the originals of the others go wrong with weights and shifts
        w, shift = np.ones(o), np.zeros(n)
    if name.endswith("ls"):
        f = (b @ (w * b) + shift @ shift / 2) / 2
        qp = qp._replace(H=R.T @ (w[:, None] * R) + np.eye(n) / 2, g=-R.T @ (w * b) - shift / 2, f=f)
    cohort, ones = np.arange(n) % 3 - 1, np.ones(m)
    qp = qp._replace(**{
        "lpb": {"H": 0 * qp.H, "g": qp.A.T @ y + z},
        "eqp": {"c_l": qp.A @ x, "c_u": qp.A @ x, "x_l": np.full(n, -INF), "x_u": np.full(n, INF)},
        "clls": {},
        "slls": {"A": 1.0 * (cohort == [[0], [1]]), "c_l": ones, "c_u": ones, "x_l": np.where(cohort < 0, -INF, 0),
                 "x_u": np.full(n, INF)},
    }.get(name, {"A": np.zeros((0, n)), "c_l": ones[:0], "c_u": ones[:0]}))  # fmt: skip
    (H, H_val), (A, A_val), (Ao, Ao_val) = map(coordinates, (sp.tril(sp.coo_array(qp.H)), qp.A, R))
    options, (x, y, z), f, bounds = package.initialize(), map(np.zeros, (n, m, n)), float(qp.f), qp[3:7]
    hessian, rows, fit = (H_val.size, H_val), (A_val.size, A_val), (Ao_val.size, Ao_val, b, 0.5)
    if name in ("bqp", "bqpb"):
        package.load(n, *H, None, options)
        x, z, _ = answer = package.solve_qp(n, f, qp.g, *hessian, qp.x_l, qp.x_u, x, z)
    elif name == "eqp":
        package.load(n, m, *H, None, *A, None, options)
        x, y = answer = package.solve_qp(n, m, f, qp.g, *hessian, *rows, -qp.c_l, x, y)
    elif name == "lpb":
        package.load(n, m, *A, None, options)
        x, _, y, z, *_ = answer = package.solve_lp(n, m, f, qp.g, *rows, *bounds, x, y, z)
    elif name == "blls":
        package.load(n, o, *Ao, 0, None, options)
        x, z, *_ = answer = package.solve(n, o, *fit, qp.x_l, qp.x_u, x, z, w, shift)
    elif name == "clls":
        package.load(n, o, m, *Ao, 0, None, *A, 0, None, options)
        x, y, z, *_ = answer = package.solve(n, o, m, *fit, *rows, *bounds, x, y, z, w, shift)
    else:
        package.load(n, o, m, *Ao, 0, None, cohort, options)
        x, y, z, *_ = answer = package.solve(n, o, m, *fit, x, w, shift)
    return qp, (x, y[: qp.c_l.size], z), answer, package.information()
