"""The peers' ways to solve a batch. Each function gives those that suit it, with their arguments made ready."""

from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.sparse as sp

from . import harness, workloads
from .judge import QP
from .solvers import conic_rows, daqp_bounds

Loop = Callable[[], None]

# Moreau's two methods are compared on this many members, and the faster gets the whole batch.
_SAMPLE = 100
_STATES, _INPUTS = 12, 6  # of `control_sequence`


def daqp(batch: QP, count: int) -> list[Loop]:
    import daqp

    if sp.issparse(batch.H):
        return []
    members = [workloads.member(batch, k) for k in range(count)]
    limits = [daqp_bounds(qp) for qp in members]

    def separately() -> None:
        for qp, bounds in zip(members, limits, strict=True):
            assert daqp.solve(qp.H, qp.g, qp.A, *bounds)[2] == 1

    def updating(cold: bool) -> None:
        model = daqp.Model()
        model.setup(batch.H, members[0].g, batch.A, *daqp_bounds(members[0]))
        for qp, (upper, lower, sense) in zip(members, limits, strict=True):
            bounds = {"bupper": upper, "blower": lower} if batch.c_u.ndim > 1 else {}
            model.update(f=qp.g, **bounds, **({"sense": sense.copy()} if cold else {}))
            assert model.solve()[2] == 1

    return [separately] if batch.H.ndim > 2 else [partial(updating, False), partial(updating, True)]


def piqp(batch: QP, count: int) -> list[Loop]:
    import piqp

    if sp.issparse(batch.H):
        return [piqp_multistage(batch)]
    members = [workloads.member(batch, k) for k in range(count)]
    equal = members[0].c_l == members[0].c_u
    steps = [{"c": qp.g, "b": qp.c_l[equal], "h_l": qp.c_l[~equal], "h_u": qp.c_u[~equal]} for qp in members]
    for qp, step in zip(members if batch.H.ndim > 2 else members[:1], steps, strict=False):
        step.update(zip("PAG", map(np.asfortranarray, (qp.H, qp.A[equal], qp.A[~equal])), strict=True))

    def updating() -> None:
        solver = piqp.DenseSolver()
        solver.setup(**steps[0], x_l=batch.x_l, x_u=batch.x_u)
        for step in steps:
            solver.update(**step)
            assert solver.solve() == piqp.PIQP_SOLVED

    return [updating]


def piqp_multistage(batch: QP) -> Loop:
    """For a `control_sequence`. PIQP is set up once, with the variables in the order of their stages."""
    import piqp

    stages = batch.g.size // (_STATES + _INPUTS)
    states, inputs = np.split(np.arange(batch.g.size), [stages * _STATES])
    order = np.hstack([inputs.reshape(stages, -1), states.reshape(stages, -1)]).ravel()
    solver = piqp.SparseSolver()
    solver.settings.kkt_solver = piqp.KKTSolver.sparse_multistage
    H, A = sp.csc_matrix(batch.H[order][:, order]), sp.csc_matrix(batch.A[:, order])
    solver.setup(H, batch.g[order], A, batch.c_l[0], x_l=batch.x_l[order], x_u=batch.x_u[order])

    def loop() -> None:
        for sides in batch.c_l:
            solver.update(b=sides)
            assert solver.solve() == piqp.PIQP_SOLVED

    return loop


def _pattern_and_values(matrix: np.ndarray | sp.csr_array, count: int) -> tuple[sp.csr_array, np.ndarray]:
    if matrix.ndim == 2:
        return sp.csr_array(matrix), sp.csr_array(matrix).data
    return sp.csr_array(np.ones(matrix.shape[1:])), matrix[:count].reshape(count, -1)


def _moreau(batch: QP, count: int, method: str) -> Loop:
    import moreau

    signed, equalities, sides = conic_rows(batch)
    (m, n), rows = batch.A.shape[-2:], signed.shape[0]
    if batch.A.ndim == 2:
        terms = signed @ sp.vstack([sp.csr_array(batch.A), sp.eye_array(n)], format="csr")
    else:
        terms = signed[:, :m].toarray() @ batch.A[:count] + signed[:, m:].toarray()
    (H, H_values), (A, A_values) = _pattern_and_values(batch.H, count), _pattern_and_values(terms, count)
    g, b = (np.broadcast_to(np.atleast_2d(v)[:count], (count, v.shape[-1])).copy() for v in (batch.g, sides))
    cones = moreau.Cones(num_zero_cones=equalities, num_nonneg_cones=rows - equalities)
    settings = moreau.Settings(solver=method, device="cpu", batch_size=count)

    def loop() -> None:
        solver = moreau.CompiledSolver(n, rows, H.indptr, H.indices, A.indptr, A.indices, cones, settings)
        solver.setup(H_values, A_values)
        solver.solve(g, b)
        assert all(status == moreau.SolverStatus.Solved for status in solver.info.status)

    return loop


def moreau(batch: QP, count: int) -> list[Loop]:
    seconds = {}
    for method in ("active_set", "ipm"):
        try:
            (seconds[method],) = harness.best_times([_moreau(batch, min(count, _SAMPLE), method)], 2)
        except AssertionError:
            print(f"Moreau's {method} does not solve every member")
    return [_moreau(batch, count, min(seconds, key=seconds.get))] if seconds else []


PEERS = {"DAQP": daqp, "PIQP": piqp, "Moreau": moreau}
