import gc
import pickle
import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp

import galahad_xp as gx
from benchmarks import workloads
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


@pytest.mark.parametrize(("method", "solves"), [("auto", 10_000), ("interior_point", 300)])
def test_memory_does_not_grow(method, solves):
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
