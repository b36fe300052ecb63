import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint

import galahad_xp as gx
from benchmarks import workloads

from . import problems
from .support import require_module

EXAMPLE, X = problems.example(), np.array([2, 9, 17]) / 13


@pytest.fixture
def cp():
    require_module("cvxpy")
    import cvxpy

    return cvxpy


def model(cp, seed):
    """Twelve objectives by three kinds of constraints. A small ridge makes every solution unique."""
    rng, x, Y = np.random.default_rng(seed), cp.Variable(8), cp.Variable((2, 3), nonneg=seed % 2 == 0)
    M, b = rng.normal(size=(12, 8)), rng.normal(size=12)
    misfit = M @ x - b
    objective = [
        cp.sum_squares(misfit), cp.norm1(misfit), cp.norm_inf(misfit), cp.sum(cp.huber(misfit)),
        cp.sum(cp.pos(1 - misfit)), cp.quad_form(x, M.T @ M) + b[:8] @ x, cp.sum_squares(misfit) + cp.norm1(x),
        cp.max(misfit) + 3, cp.sum_largest(misfit, 3), cp.sum_squares(x - b[:8]) + cp.norm1(cp.diff(x)),
        b[:8] @ x, cp.sum(cp.square(cp.pos(misfit))),
    ][seed % 12] + 0.05 * cp.sum_squares(x) + cp.sum_squares(Y - b[:6].reshape(2, 3))  # fmt: skip
    constraints = [
        [cp.sum(x) == 1, x >= -0.01 * np.arange(1, 9)],
        [M[:3] @ x <= b[:3] - 0.3, cp.abs(x) <= 2, Y[0] == x[:3] + 2.5],
        [Y <= 0.3, cp.sum(Y, axis=0) >= x[:3] - 0.1, M[:2] @ x == 0.2],
    ][seed // 12]
    return cp.Problem(cp.Maximize(-objective) if seed % 5 == 0 else cp.Minimize(objective), constraints)


@pytest.mark.parametrize("seed", range(36))
def test_cvxpy_agrees_with_clarabel(cp, seed):
    problem, found = model(cp, seed), []
    tight = {"tol_gap_abs": 1e-12, "tol_gap_rel": 1e-12, "tol_feas": 1e-12}
    for options in ({"solver": gx.interop.cvxpy.GalahadXP()}, {"solver": "CLARABEL", **tight}):
        problem.solve(**options)
        assert problem.status == "optimal"
        parts = [variable.value for variable in problem.variables()] + [row.dual_value for row in problem.constraints]
        found.append(np.concatenate([np.ravel(part) for part in (problem.value, *parts)]))
    np.testing.assert_allclose(*found, atol=1e-4)


def test_cvxpy_passes_bounds_as_bounds(cp):
    x, target = cp.Variable(200, bounds=[0, 0.01]), np.sin(np.arange(200))
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x) - target @ x), [cp.sum(x) == 1])
    problem.solve(solver=gx.interop.cvxpy.GalahadXP())
    assert problem.solver_stats.extra_stats.y.size == 1
    np.testing.assert_allclose(
        x.value, gx.solve(2 * np.eye(200), -target, np.ones((1, 200)), 1, 1, 0, 0.01).x, atol=1e-9
    )


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_cvxpy_statuses_options_and_warm_starts(cp):
    solver, x = gx.interop.cvxpy.GalahadXP(method="interior_point"), cp.Variable(40)
    for objective, constraints, status in (
        (0, [x >= 1, cp.sum(x) <= 0], "infeasible"),
        (cp.sum(x), [x <= 1], "unbounded"),
    ):
        (problem := cp.Problem(cp.Minimize(objective), constraints)).solve(solver=solver)
        assert problem.status == status
    target = cp.Parameter(40, value=np.sin(np.arange(40)))
    problem, iterations = cp.Problem(cp.Minimize(cp.sum_squares(x - target)), [x >= 0]), []
    for warm in (True, True, False):
        target.value = target.value * 1.001
        problem.solve(solver=solver, warm_start=warm)
        np.testing.assert_allclose(x.value, target.value.clip(0), atol=1e-7)
        iterations.append(problem.solver_stats.num_iters)
    assert iterations[0] > iterations[1] < iterations[2]
    problem.solve(solver=solver, warm_start=False, max_iter=1)
    assert problem.status == "user_limit"


def test_quadprog():
    rows = [LinearConstraint(EXAMPLE.A[0], 1, 2), LinearConstraint(sp.csr_array(EXAMPLE.A[1:]), 2, 2)]
    for bounds in (Bounds(EXAMPLE.x_l, EXAMPLE.x_u), [(-1, 1), (None, None), (None, 2)], Bounds(-5, 5), None):
        found = gx.interop.scipy.quadprog(EXAMPLE.H, EXAMPLE.g, constraints=rows, bounds=bounds)
        assert (found.success, found.status, found.fun) == (True, 0, pytest.approx(5.346154))
        np.testing.assert_allclose(np.r_[found.x, *found.y], np.r_[X, 1 / 13, 60 / 13])
    assert gx.interop.scipy.quadprog(EXAMPLE.H, EXAMPLE.g, rows[0], Bounds(3, 4)).status == 2


def test_solve_qp_follows_qpsolvers():
    require_module("qpsolvers")
    import qpsolvers

    H, g, G, _, h, *_ = workloads.member(workloads.layer_batch(1, n=8, m=5), 0)
    for data in ((H, g), (H, g, G, h), (H, g, G[0], h[:1], np.ones(8), np.ones(1), -np.ones(8), np.ones(8))):
        np.testing.assert_allclose(gx.solve_qp(*data), qpsolvers.solve_qp(*data, solver="daqp"), atol=1e-7)
    assert gx.solve_qp(H, g, A=sp.csc_matrix(np.ones((1, 8))), b=[9], ub=np.ones(8)) is None
    with pytest.raises(ValueError, match="G and h"):
        gx.solve_qp(H, g, G)


def test_jax_arrays_come_back_as_jax_arrays():
    jax = pytest.importorskip("jax")
    qp, x, _, _ = problems.planted(1)
    with jax.enable_x64():
        H, g, *rest = map(jax.numpy.asarray, qp[:7])
        answers = gx.solve(H, g, *rest).x, gx.solve_batch(H, jax.numpy.stack([g, g]), *rest).x[1]
    for answer in answers:
        assert isinstance(answer, jax.Array)
        np.testing.assert_allclose(answer, x, atol=1e-7)


def test_quadprog_refuses_two_vectors_in_place_of_pairs():
    with pytest.raises(ValueError, match=r"shape \(2, 3\)"):
        gx.interop.scipy.quadprog(np.eye(3), -np.ones(3), bounds=(np.zeros(3), np.ones(3)))
