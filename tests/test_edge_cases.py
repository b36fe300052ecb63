"""What a solver keeps, what counts as float32, and statuses at the edges."""

import pickle
import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp

import galahad_xp as gx
from benchmarks import workloads
from galahad_xp.batch.members import Members
from galahad_xp.model.options import Options
from galahad_xp.model.problem import Point
from galahad_xp.model.units import Units
from galahad_xp.verify import second_order

from .support import public_set, require_module


def default_tolerance(problem):
    return problem._suited(Options()).tol_rel


def test_a_method_that_does_not_apply_claims_nothing():
    result = gx.solve(np.diag([1.0, -1.0]), [0, 0], [[1, 1]], 0, 1, -1, 1, method="interior_point")
    assert not result.success
    assert "does not apply" in result.message


def test_the_second_order_test_builds_nothing_square_in_the_rows():
    m = 8000
    A = np.c_[np.random.default_rng(0).normal(size=(m, 2)), np.zeros(m)]
    qp = gx.Problem(np.diag([-1.0, -1.0, 1.0]), None, A, 0, 0)._minimization()
    arguments = qp, Point(np.zeros(3), np.zeros(3 + m)), Units(np.ones(3 + m), 1.0)
    assert second_order.examine(*arguments).holds
    tracemalloc.start()
    second_order.examine(*arguments)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 2e7


@pytest.mark.slow
def test_more_starts_keep_no_more_factorisations():
    def kept(starts):
        solver = gx.Solver(*workloads.ncvxqp(100), starts=starts, method="trust_region")
        assert solver.solve().success
        analyses = solver._carryover._analyses
        return len(analyses._lent) + len(analyses._spare)

    assert 0 < kept(5) <= kept(1) + 1


@pytest.mark.parametrize("wrap", [np.array, sp.csr_array])
def test_editing_the_problem_of_a_solver_changes_nothing(wrap):
    solver = gx.Solver(wrap(np.eye(2)), [1.0, 1.0], x_l=-2, x_u=2)
    solver.solve()
    solver.problem.H[1, 1] = -1.0
    solver.problem.g[0] = 0.0
    assert solver.problem.H[1, 1] == 1
    np.testing.assert_allclose(solver.solve().x, [-1, -1], atol=1e-7)


def test_updates_decide_anew_whether_any_datum_is_float32():
    solver = gx.Solver(np.eye(2), np.ones(2, np.float32))
    solver.update(x_u=np.ones(2))
    assert default_tolerance(solver.problem) == 1e-6
    solver.update(g=np.ones(2))
    assert default_tolerance(solver.problem) == 1e-8
    solver.update(x_l=np.zeros(2, np.float32))
    assert default_tolerance(solver.problem) == 1e-6


def test_a_pickle_keeps_a_default_tolerance_apart_from_a_given_one():
    for options, expected in [({}, 1e-6), ({"tol_rel": 1e-8}, 1e-8)]:
        solver = pickle.loads(pickle.dumps(gx.Solver(np.eye(2), np.ones(2, np.float32), **options)))
        assert solver.problem._suited(solver._options).tol_rel == expected


def test_float32_is_seen_in_a_frame():
    require_module("pandas")
    import pandas as pd

    mixed = pd.DataFrame({"a": np.float32([1, 0]), "b": [0.0, 1.0]})
    assert default_tolerance(gx.Problem(mixed, None)) == 1e-6
    assert default_tolerance(gx.Problem(mixed.astype(float), None)) == 1e-8
    members = Members.of(np.eye(2), mixed, None, None, None, None, None, 0.0, None)
    assert members.suited(Options()).tol_rel == 1e-6


def test_galahad_does_not_call_an_unproved_point_a_success(monkeypatch):
    from galahad_xp import cqp
    from galahad_xp.driver import run
    from galahad_xp.verify.verdict import measured

    def run_with_no_proof(*arguments):
        return run.run(*arguments, judge=lambda qp, candidate: measured(qp, candidate.point))

    monkeypatch.setattr("galahad_xp.compat.solving.run", run_with_no_proof)
    one, empty = np.ones(1), np.zeros(0)
    cqp.load(1, 0, "diagonal", 1, None, None, None, "dense", 0, None, None, None, cqp.initialize())
    with pytest.warns(Warning, match="No further progress"):
        cqp.solve_qp(1, 0, 0.0, one, 1, one, 0, empty, empty, empty, -2 * one, 2 * one, 0 * one, empty, 0 * one)
    assert cqp.information()["status"] < 0
    cqp.terminate()


def test_missing_data_fails_where_no_skips_are_allowed(monkeypatch, tmp_path):
    monkeypatch.setenv("GALAHAD_XP_NO_SKIPS", "1")
    monkeypatch.setenv("GALAHAD_XP_DATA", str(tmp_path))
    with pytest.raises((pytest.fail.Exception, pytest.skip.Exception)) as stopped:
        public_set("boxqp")
    assert stopped.type is pytest.fail.Exception


def test_a_path_goes_through_vertices():
    n, m = 8, 11
    for seed in range(4):
        rng = np.random.default_rng(seed)
        factor = rng.normal(size=(n, n))
        A = rng.normal(size=(m, n)) * (rng.random((m, n)) < 0.5)
        inside = A @ rng.uniform(-0.5, 0.5, n)
        c_l, c_u = inside - rng.random(m), inside + rng.random(m)
        c_l[:2] = c_u[:2] = inside[:2]
        c_u[-2:] = np.inf
        H, g, dg = factor @ factor.T / n + 0.1 * np.eye(n), 3 * rng.normal(size=n), 5 * rng.normal(size=n)
        path = gx.solve_path(gx.Problem(H, g, A, c_l, c_u, -1, 1), dg=dg, theta=(-1, 1))
        assert path.status == "optimal"
        np.testing.assert_allclose(path.x[-1], gx.solve(H, g + dg, A, c_l, c_u, -1, 1).x, atol=1e-7)
