"""Each solver behind one call. An adapter converts the problem, untimed, and returns the work to time.

The work includes set-up, and gives (claims success, x, y, z) in the judge's signs.
"""

import os
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from .judge import QP

Answer = tuple[bool, Any, Any, Any]
Work = Callable[[], Answer]


def galahad_xp(qp: QP, tolerance: float | None, **options: Any) -> Work:
    import galahad_xp as gx

    if tolerance is not None:
        options |= {"tol_abs": tolerance, "tol_rel": 0}

    def work() -> Answer:
        result = gx.solve(*qp, **options)
        return result.success, result.x, result.y, result.z

    return work


def piqp(qp: QP, tolerance: float | None) -> Work:
    import piqp

    dense, equal = not sp.issparse(qp.H), qp.c_l == qp.c_u
    convert = np.asfortranarray if dense else sp.csc_matrix
    equalities, ranges = (convert(qp.A[equal]), qp.c_l[equal]), (convert(qp.A[~equal]), qp.c_l[~equal], qp.c_u[~equal])
    H = convert(qp.H)

    def work() -> Answer:
        solver = piqp.DenseSolver() if dense else piqp.SparseSolver()
        if tolerance is not None:
            solver.settings.eps_abs = solver.settings.eps_duality_gap_abs = tolerance
            solver.settings.eps_rel = solver.settings.eps_duality_gap_rel = 0
        solver.setup(H, qp.g, *equalities, *ranges, qp.x_l, qp.x_u)
        solved, found, y = solver.solve() == piqp.PIQP_SOLVED, solver.result, np.zeros(equal.size)
        y[equal], y[~equal] = -found.y, found.z_l - found.z_u
        return solved, found.x.copy(), y, found.z_bl - found.z_bu

    return work


def clarabel(qp: QP, tolerance: float | None) -> Work:
    import clarabel

    terms = sp.vstack([sp.csr_array(qp.A), sp.eye_array(qp.g.size)], format="csr")
    lower, upper = np.r_[qp.c_l, qp.x_l], np.r_[qp.c_u, qp.x_u]
    equal = lower == upper
    has_l, has_u = np.isfinite(lower) & ~equal, np.isfinite(upper) & ~equal
    pick = sp.eye_array(lower.size, format="csr")
    signed = sp.vstack([pick[equal], pick[has_u], -pick[has_l]])
    data = (
        sp.csc_matrix(sp.triu(qp.H)),
        qp.g,
        sp.csc_matrix(signed @ terms),
        np.r_[upper[equal], upper[has_u], -lower[has_l]],
    )
    cones = [clarabel.ZeroConeT(int(equal.sum())), clarabel.NonnegativeConeT(int(has_l.sum() + has_u.sum()))]

    def work() -> Answer:
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        if tolerance is not None:
            settings.tol_feas, settings.tol_gap_abs, settings.tol_gap_rel = tolerance, tolerance, 0
        found = clarabel.DefaultSolver(*data, cones, settings).solve()
        y, z = np.split(-(signed.T @ np.array(found.z)), [qp.c_l.size])
        return found.status == clarabel.SolverStatus.Solved, np.array(found.x), y, z

    return work


def galahad_qpa(qp: QP, _tolerance: float | None) -> Work:
    """The original, on one thread, with its defaults but no limit on iterations."""
    os.environ.update(OMP_CANCELLATION="TRUE", OMP_PROC_BIND="TRUE", OMP_NUM_THREADS="1")
    from galahad import qpa

    (m, n), H, A = qp.A.shape, sp.coo_array(sp.tril(qp.H)), sp.coo_array(qp.A)
    patterns = [("coordinate", M.nnz, M.row.astype(np.int64), M.col.astype(np.int64), None) for M in (H, A)]

    def work() -> Answer:
        qpa.load(n, m, *patterns[0], *patterns[1], qpa.initialize() | {"maxit": 10**8})
        start = np.zeros(n), np.zeros(m), np.zeros(n)
        with warnings.catch_warnings(action="ignore"):
            x, _, y, z, *_ = qpa.solve_qp(n, m, qp.f, qp.g, H.nnz, H.data, A.nnz, A.data, *qp[3:7], *start)
        solved = qpa.information()["status"] == 0
        qpa.terminate()
        return solved, x, y, z

    return work


SOLVERS: dict[str, Callable[..., Work]] = {"galahad-xp": galahad_xp, "piqp": piqp, "clarabel": clarabel}
