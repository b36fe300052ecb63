import gc
import pickle
import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp

import galahad_xp as gx
from benchmarks import workloads
from benchmarks.judge import QP
from galahad_xp.backends.host.ldl import numeric

from . import problems
from .support import assert_solved

INF = np.inf


@pytest.mark.parametrize("method", ["auto", "interior_point", "active_set"])
@pytest.mark.parametrize("shape", [{}, {"n": 270, "m": 40, "density": 0.01}], ids=["small", "sparse"])
def test_every_update_gives_a_fresh_solves_answer(method, shape):
    qp, x, _, _ = problems.planted(1, **shape)
    solver, first = gx.Solver(*qp, method=method), np.arange(qp.c_l.size) == 0
    for change in [
        {},
        {"g": qp.g * 1.1},
        {"g": qp.g * 1e-7},
        {"g": qp.g, "f": 3.0},
        {"x_l": x - 0.01},
        {"x_l": qp.x_l, "x_u": qp.x_u + INF},
        {"c_l": np.where(first, qp.A @ x, qp.c_l), "c_u": np.where(first, qp.A @ x, qp.c_u)},
        {"H": 3 * qp.H},
        {"H": sp.eye_array(x.size, format="csr")},
        {"x_l": x, "x_u": np.where(np.arange(x.size) % 2, x, INF)},
        {"x_l": x + 1, "x_u": x},
        {"x_l": qp.x_l, "x_u": qp.x_u + INF, "A": qp.A + 0.1 * sp.eye_array(*qp.A.shape, k=2)},
    ]:
        qp = qp._replace(**change)
        solver.update(**change)
        result, fresh = solver.solve(), gx.solve(*qp, method=method)
        assert result.status == fresh.status
        if fresh.success:
            assert_solved(qp, result)
            np.testing.assert_allclose(result.x, fresh.x, atol=1e-6)


def test_convexity_is_decided_afresh_when_it_could_change():
    solver = gx.Solver(np.diag([1.0, -1.0]), [0, 0], x_l=[-1, 0], x_u=[1, 0])
    assert solver.solve().status == "optimal"
    solver.update(x_l=-1, x_u=1)
    assert (solver.solve().status, solver.solve().obj) == ("locally_optimal", -0.5)
    solver.update(H=np.eye(2))
    assert solver.solve().status == "optimal"


def test_a_later_solve_is_warm_and_reuses_the_analysis(monkeypatch):
    qp = workloads.obstacle(80)
    solver = gx.Solver(*qp)
    cold = solver.solve()
    monkeypatch.setattr(numeric, "choose_order", None)
    monkeypatch.setattr("galahad_xp.driver.prepared.natural_units", None)
    solver.update(g=qp.g * 1.01)
    warm = solver.solve()
    assert_solved(qp._replace(g=qp.g * 1.01), warm)
    assert warm.iterations < cold.iterations


def test_it_holds_its_own_copy_and_a_refused_update_changes_nothing(device):
    qp = problems.example()
    solver = gx.Solver(*qp, device=device)
    before = solver.solve().x.copy()
    qp.H[0, 0], qp.g[0] = 50, 9
    for change, message in (
        ({"g": [1, 1, 1], "c_l": [1]}, "c_l"),
        ({"A": np.ones((3, 3))}, "keep its shape"),
        ({"q": 1}, "cannot update"),
    ):
        with pytest.raises((ValueError, TypeError), match=message):
            solver.update(**change)
    np.testing.assert_allclose(solver.solve().x, before)


def test_changing_a_result_does_not_disturb_the_next_solve():
    solver = gx.Solver(*problems.planted(0, rank=3).qp)
    first = solver.solve()
    first.x[:] = np.nan
    assert solver.solve().obj == pytest.approx(first.obj)


def test_it_pickles():
    solver = gx.Solver(*problems.planted(1, n=270, m=40, density=0.01).qp, tol_rel=1e-9)
    result = solver.solve()
    np.testing.assert_allclose(pickle.loads(pickle.dumps(solver)).solve().x, result.x, atol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize(("method", "solves"), [("auto", 10_000), ("interior_point", 300)])
def test_pythons_memory_does_not_grow(method, solves):
    qp = problems.planted(0, n=60, m=10, density=0.03).qp
    solver, sizes = gx.Solver(*qp, method=method), []
    solver.solve()
    tracemalloc.start()
    for _ in range(2):
        for k in range(solves // 2):
            solver.update(g=qp.g + np.sin(k))
            assert solver.solve().success
        gc.collect()
        sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert sizes[1] - sizes[0] < 20_000


def wandering(rank, steps, seed=0):
    """Changes to a small problem: mostly slight, but also jumps, new matrices, lost bounds and impossible ones."""
    rng, (qp, x, _, _) = np.random.default_rng(seed), problems.planted(seed, n=14, m=20, rank=rank)
    qp = qp._replace(x_l=np.maximum(qp.x_l, x - 3), x_u=np.minimum(qp.x_u, x + 3))
    g, changes = qp.g, []
    for k in range(steps):
        g = g + rng.normal(size=14) * (5 if k % 17 == 16 else 0.2)
        change = {"g": g, "c_u": np.where(rng.random(20) < 0.02, INF, qp.c_u), "x_l": qp.x_l}
        if k % 23 == 22:
            change["H"] = qp.H * rng.uniform(0.5, 2)
        if k % 31 == 30:
            change["x_l"] = qp.x_u + k % 2
        changes.append(change)
    return qp, changes


@pytest.mark.parametrize("rank", [None, 4, 0])
def test_warm_steps_agree_with_cold_ones_and_with_watched_ones(rank):
    qp, changes = wandering(rank, 100)
    solver, watched = gx.Solver(*qp), gx.Solver(*qp, callback=lambda _: None)
    warm_steps = cold_steps = 0
    for change in changes:
        qp = qp._replace(**change)
        solver.update(**change)
        watched.update(**change)
        warm, cold = solver.solve(), gx.solve(*qp)
        seen = watched.solve()
        np.testing.assert_equal((warm.x, warm.y, warm.iterations), (seen.x, seen.y, seen.iterations))
        assert warm.status == cold.status
        if cold.success:
            assert warm.method == "dual_active_set"
            np.testing.assert_allclose(warm.x, cold.x, atol=1e-10)
            warm_steps, cold_steps = warm_steps + warm.iterations, cold_steps + cold.iterations
    assert warm_steps < cold_steps / 2


def test_a_working_set_that_never_holds_is_not_followed():
    solver = gx.Solver(np.eye(2), [0, 0], x_l=0, x_u=1)
    steps = []
    for k in range(6):
        solver.update(g=np.roll([1.0, -0.5], k))
        steps.append(solver.solve().iterations)
    assert steps[2:] == [1] * 4


@pytest.mark.parametrize("rank", [None, 4])
def test_a_result_is_a_start_for_the_kernel(device, rank):
    qp = problems.planted(3, rank=rank).qp
    first = gx.solve(*qp, method="dual_active_set", device=device)
    again = gx.solve(*qp, method="dual_active_set", device=device, start=first)
    assert_solved(qp, again)
    assert again.iterations < first.iterations / 2


def test_many_rows_on_few_variables_go_to_the_kernel():
    rng = np.random.default_rng(0)
    A, ones, free = rng.normal(size=(4000, 8)), np.ones(4000), np.full(8, INF)
    qp = QP(np.eye(8), 9 * rng.normal(size=8), A, -ones, ones, -free, free, 0.0)
    solver = gx.Solver(*qp)
    for _ in range(3):
        result = solver.solve()
        assert_solved(qp, result)
        assert result.method == "dual_active_set"
        qp = qp._replace(g=qp.g + 0.1)
        solver.update(g=qp.g)


def test_plain_arrays_are_checked_and_copied_like_any_others():
    H, A, g = np.array([[2.0, 1], [1, 2]]), np.ones((1, 2)), np.ones(2)
    solver = gx.Solver(np.eye(2), g, 2 * A, 1.0)
    for change, message in (
        ({"H": np.triu(H)}, "one triangle"),
        ({"H": H * np.nan}, "H"),
        ({"A": A.T.copy()}, "columns"),
        ({"g": np.ones(3)}, "keep its shape"),
        ({"g": g * INF}, "finite"),
        ({"x_l": g * INF}, "missing bound"),
    ):
        with pytest.raises(ValueError, match=message):
            solver.update(**change)
    solver.update(H=H + np.array([[0, 2e-9], [0, 0]]), A=A, x_u=g * 1e20)
    A[:] = 0
    problem = solver.problem
    assert problem.H[0, 1] == problem.H[1, 0] == pytest.approx(1 + 1e-9, abs=1e-15)
    assert (problem.A == 1).all()
    assert np.isinf(problem.x_u).all()


def test_a_kernel_that_only_later_solves_repay_waits_for_matrices_that_stay(monkeypatch):
    for name, limit in (("_TINY", 0), ("_SPARSE_WORK", 0), ("_DENSE_WORK", 3000)):
        monkeypatch.setattr(f"galahad_xp.driver.choice.{name}", limit)
    qp = problems.planted(0).qp
    solver, methods = gx.Solver(*qp), []
    for change in ({}, {"H": 2 * qp.H}, {"g": 2 * qp.g}, {"g": qp.g}, {"H": qp.H}):
        solver.update(**change)
        methods.append(solver.solve().method)
    assert [method == "dual_active_set" for method in methods] == [False, False, True, True, False]
