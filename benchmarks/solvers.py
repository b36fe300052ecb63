"""Each solver behind one call. An adapter converts the problem, untimed, and returns the work to time.

The work includes set-up, and gives (claims success, x, y, z) in the judge's signs. A backend that does not suit the
problem returns None.
"""

import os
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee

from .judge import QP

Answer = tuple[bool, Any, Any, Any]
Work = Callable[[], Answer]
Adapter = Callable[[QP, float | None], Work | None]

ONE_THREAD, ALL_THREADS = "Ours, one thread", "Ours, all threads"
# A dense backend is given sparse data up to this many variables, and this many places in A.
_DENSE_VARIABLES, _DENSE_PLACES = 1500, 10**7
# The multistage backend is tried if an ordering brings the variables' couplings within this band, and a quarter of n.
_WIDEST_STAGE = 300
_DAQP_INFINITY, _DAQP_EQUALITY = 1e30, 5


def galahad_xp(qp: QP, tolerance: float | None, **options: Any) -> Work:
    import galahad_xp as gx

    if tolerance is not None:
        options |= {"tol_abs": tolerance, "tol_rel": 0}

    def work() -> Answer:
        result = gx.solve(*qp, **options)
        return result.success, result.x, result.y, result.z

    return work


def _made_dense(qp: QP) -> QP | None:
    if sp.issparse(qp.H) and (qp.g.size > _DENSE_VARIABLES or qp.g.size * qp.c_l.size > _DENSE_PLACES):
        return None
    H, A = (matrix.toarray(order="C") if sp.issparse(matrix) else matrix for matrix in (qp.H, qp.A))
    return qp._replace(H=H, A=A)


def _order_of_stages(qp: QP) -> np.ndarray | None:
    if not sp.issparse(qp.H) or np.diff(sp.csr_array(qp.A).indptr).max(initial=0) > _WIDEST_STAGE:
        return None
    couplings = sp.csr_array(abs(qp.H) + abs(qp.A).T @ abs(qp.A))
    order = reverse_cuthill_mckee(couplings, symmetric_mode=True)
    banded = couplings[order][:, order].tocoo()
    return order if np.abs(banded.row - banded.col).max(initial=0) <= min(_WIDEST_STAGE, order.size / 4) else None


def _piqp(qp: QP, tolerance: float | None, *, multistage: bool = False) -> Work:
    import piqp

    dense, equal = not sp.issparse(qp.H), qp.c_l == qp.c_u
    convert = np.asfortranarray if dense else sp.csc_matrix
    equalities, ranges = (convert(qp.A[equal]), qp.c_l[equal]), (convert(qp.A[~equal]), qp.c_l[~equal], qp.c_u[~equal])
    H = convert(qp.H)

    def work() -> Answer:
        solver = piqp.DenseSolver() if dense else piqp.SparseSolver()
        if multistage:
            solver.settings.kkt_solver = piqp.KKTSolver.sparse_multistage
        if tolerance is not None:
            solver.settings.eps_abs = solver.settings.eps_duality_gap_abs = tolerance
            solver.settings.eps_rel = solver.settings.eps_duality_gap_rel = 0
        solver.setup(H, qp.g, *equalities, *ranges, qp.x_l, qp.x_u)
        solved, found, y = solver.solve() == piqp.PIQP_SOLVED, solver.result, np.zeros(equal.size)
        y[equal], y[~equal] = -found.y, found.z_l - found.z_u
        return solved, found.x.copy(), y, found.z_bl - found.z_bu

    return work


def piqp_sparse(qp: QP, tolerance: float | None) -> Work | None:
    return _piqp(qp, tolerance) if sp.issparse(qp.H) else None


def piqp_dense(qp: QP, tolerance: float | None) -> Work | None:
    dense = _made_dense(qp)
    return dense and _piqp(dense, tolerance)


def piqp_multistage(qp: QP, tolerance: float | None) -> Work | None:
    """Finding the order of the stages is not timed."""
    order = _order_of_stages(qp)
    if order is None:
        return None
    H, A, back = sp.csr_array(qp.H)[order][:, order], sp.csr_array(qp.A)[:, order], np.argsort(order)
    staged = qp._replace(H=H, g=qp.g[order], A=A, x_l=qp.x_l[order], x_u=qp.x_u[order])
    solve = _piqp(staged, tolerance, multistage=True)

    def work() -> Answer:
        solved, x, y, z = solve()
        return solved, x[back], y, z[back]

    return work


def daqp_bounds(qp: QP) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The upper and lower bounds, led by the variables' if there are any, and which are equalities."""
    bounded = slice(None if np.isfinite([qp.x_l, qp.x_u]).any() else 0)
    upper = np.r_[qp.x_u[bounded], qp.c_u].clip(max=_DAQP_INFINITY)
    lower = np.r_[qp.x_l[bounded], qp.c_l].clip(min=-_DAQP_INFINITY)
    return upper, lower, np.where(upper == lower, _DAQP_EQUALITY, 0).astype(np.int32)


def daqp(qp: QP, tolerance: float | None) -> Work | None:
    """It turns to proximal steps by itself if H is singular."""
    import daqp

    dense = _made_dense(qp)
    if dense is None:
        return None
    upper, lower, sense = daqp_bounds(qp)
    settings = {"iter_limit": 10**6} | ({} if tolerance is None else {"primal_tol": tolerance, "eta_prox": tolerance})

    def work() -> Answer:
        x, _, flag, facts = daqp.solve(dense.H, qp.g, dense.A, upper, lower, sense, **settings)
        z, y = np.split(-facts["lam"], [upper.size - qp.c_l.size])
        return flag == 1, x, y, z if z.size else 0 * x

    return work


def conic_rows(qp: QP) -> tuple[sp.csr_array, int, np.ndarray]:
    """The signed choice from (Ax, x) that gives equalities and then upper bounds; how many of the first; their sides.

    In a batch, the first member's kinds of bound are everyone's.
    """
    members = np.broadcast_shapes(*(bound.shape[:-1] for bound in qp[3:7]))
    c_l, c_u, x_l, x_u = (np.broadcast_to(bound, (*members, bound.shape[-1])) for bound in qp[3:7])
    lower, upper = np.concatenate([c_l, x_l], axis=-1), np.concatenate([c_u, x_u], axis=-1)
    low, high = np.atleast_2d(lower)[0], np.atleast_2d(upper)[0]
    equal = low == high
    has_l, has_u = np.isfinite(low) & ~equal, np.isfinite(high) & ~equal
    pick = sp.eye_array(equal.size, format="csr")
    sides = np.concatenate([upper[..., equal], upper[..., has_u], -lower[..., has_l]], axis=-1)
    return sp.vstack([pick[equal], pick[has_u], -pick[has_l]], format="csr"), int(equal.sum()), sides


def clarabel(qp: QP, tolerance: float | None) -> Work:
    import clarabel

    signed, equalities, sides = conic_rows(qp)
    terms = sp.vstack([sp.csr_array(qp.A), sp.eye_array(qp.g.size)], format="csr")
    data = sp.csc_matrix(sp.triu(sp.coo_array(qp.H))), qp.g, sp.csc_matrix(signed @ terms), sides
    cones = [clarabel.ZeroConeT(equalities), clarabel.NonnegativeConeT(sides.size - equalities)]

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

    (m, n), H, A = qp.A.shape, sp.tril(sp.coo_array(qp.H)), sp.coo_array(qp.A)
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


OURS: dict[str, Sequence[Adapter]] = {ONE_THREAD: [partial(galahad_xp, threads=1)], ALL_THREADS: [galahad_xp]}
PEERS: dict[str, Sequence[Adapter]] = {
    "PIQP": [piqp_sparse, piqp_dense, piqp_multistage],
    "Clarabel": [clarabel],
    "DAQP": [daqp],
}
