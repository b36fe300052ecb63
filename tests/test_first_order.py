"""The method with no factor, and how `auto` comes to choose it."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import galahad_xp as gx
from benchmarks import families, workloads
from galahad_xp.backends.host.ldl import numeric
from galahad_xp.backends.matrix import Matrix
from galahad_xp.linalg.minres import Minres
from galahad_xp.methods.first_order import method, metric

from . import problems
from .support import assert_infeasible, assert_solved, assert_unbounded


def scattered(n, seed=0):
    return families.scattered_qp(n, np.random.default_rng(seed))


@pytest.fixture
def no_factors(monkeypatch):
    monkeypatch.setattr(numeric, "choose_order", None)


@pytest.fixture
def costly_factors(monkeypatch):
    """Lets a problem of a few thousand variables stand for a large one."""
    monkeypatch.setattr("galahad_xp.linalg.convexity._ALWAYS_PROVED", 0)
    monkeypatch.setattr("galahad_xp.linalg.cost._FLOPS_PER_ENTRY", 0.3)
    monkeypatch.setattr("galahad_xp.driver.trial._LEAST_FLOPS", 0)
    monkeypatch.setattr("galahad_xp.verify.least_norm._CHEAP_FLOPS", 0)
    monkeypatch.setattr("galahad_xp.verify.least_norm._FLOPS_PER_ENTRY", 0)


def test_auto_solves_a_problem_that_fills_in_exactly_and_with_no_factor(no_factors, costly_factors):
    qp = scattered(2500)
    result = gx.solve(*qp)
    assert_solved(qp, result, 1e-12)
    assert (result.method, "probe" in result.message) == ("first_order", True)


def test_a_trial_that_is_too_slow_hands_its_point_on(costly_factors, monkeypatch, caplog):
    monkeypatch.setattr("galahad_xp.driver.trial._FEWEST_STEPS", 1)
    monkeypatch.setattr("galahad_xp.driver.trial._FACTORIZATIONS", 0.03)
    qp = workloads.obstacle(16, dimensions=3)
    result = gx.solve(*qp, tol_rel=1e-12, verbose=True)
    assert_solved(qp, result, 1e-12)
    assert [line for line in caplog.messages if line.isidentifier()] == ["first_order", "interior_point"]
    after = len(caplog.messages) - caplog.messages.index("interior_point")
    assert after < gx.solve(*qp, tol_rel=1e-12, method="interior_point").iterations + 4


def test_a_factor_that_would_not_fit_is_never_begun(no_factors, monkeypatch):
    monkeypatch.setattr("galahad_xp.backends.base.available_memory", lambda: 1e5)
    qp = workloads.obstacle(16, dimensions=3)
    assert_solved(qp, gx.solve(*qp, tol_rel=1e-6), 1e-6)


def test_a_cheap_factor_is_ordered_once_and_gets_no_trial(monkeypatch):
    from galahad_xp._native import kernels

    orderings, order = [], kernels.eliminate_by_minimum_degree
    monkeypatch.setattr(kernels, "eliminate_by_minimum_degree", lambda *given: orderings.append(1) or order(*given))
    result = gx.solve(*workloads.obstacle(60))
    assert (result.method, result.iterations < 30, len(orderings)) == ("interior_point", True, 1)


def test_a_probe_finds_negative_curvature_in_place_of_a_factor(no_factors, costly_factors):
    qp = scattered(2500)
    result = gx.solve(*qp._replace(H=qp.H - 0.011 * sp.eye_array(2500)), method="first_order")
    assert (result.status, "not positive semidefinite" in result.message) == ("inaccurate", True)


@pytest.mark.parametrize(("gap", "bound"), [(1, 1), (1, np.inf), (1e-3, np.inf)])
def test_the_drift_proves_a_conflict(no_factors, costly_factors, gap, bound):
    qp, weights = scattered(600, 1), 1.0 * (np.arange(300) < 30)
    A = sp.vstack([qp.A, sp.csr_array(weights[None] @ qp.A)], format="csr")
    sides = np.r_[qp.c_l, weights @ qp.c_l + gap], np.r_[qp.c_u, np.inf]
    qp = qp._replace(H=sp.eye_array(600), A=A, c_l=sides[0], c_u=sides[1], x_l=bound * qp.x_l, x_u=bound * qp.x_u)
    assert_infeasible(qp, gx.solve(*qp, method="first_order", max_iter=20_000))


def test_the_drift_proves_a_ray(no_factors, costly_factors):
    qp = scattered(600)
    qp = qp._replace(H=sp.csr_array((600, 600)), x_u=np.inf * qp.x_u)
    assert_unbounded(qp, gx.solve(*qp, method="first_order"))


def test_an_operator(device):
    qp = problems.planted(0, n=30, m=10).qp
    result = gx.solve(aslinearoperator(qp.H), *qp[1:], method="first_order", device=device)
    assert_solved(qp, result)
    assert result.method == "first_order"


@pytest.mark.parametrize("limit", [0, 1, 55, 300])
def test_the_iteration_limit_is_met_exactly_and_watching_changes_nothing(limit):
    qp, seen = scattered(300), []
    plain = gx.solve(*qp, method="first_order", max_iter=limit)
    watched = gx.solve(*qp, method="first_order", max_iter=limit, callback=seen.append)
    assert (plain.status, plain.iterations, seen[-1].iteration) == ("iteration_limit", limit, limit)
    assert (plain.x == watched.x).all()


def test_the_step_lengths_adapt_to_unknowns_of_different_sizes(monkeypatch):
    qp = problems.planted(3, n=40, m=30, rank=5, density=0.2).qp
    units = np.geomspace(1e-2, 1e2, 40)
    qp = qp._replace(H=qp.H * units * units[:, None], g=qp.g * units, A=qp.A * units)
    qp = qp._replace(x_l=qp.x_l / units, x_u=qp.x_u / units)
    result = gx.solve(*qp, method="first_order", scale=False, tol_rel=1e-6)
    assert_solved(qp, result, 1e-6)
    monkeypatch.setattr(method, "_METRIC_INTERVAL", np.inf)
    assert not gx.solve(*qp, method="first_order", scale=False, tol_rel=1e-6, max_iter=2 * result.iterations).success


def test_the_finish_ends_a_crawl(monkeypatch):
    n = 400
    chain = sp.eye_array(n - 1, n, k=1) - sp.eye_array(n - 1, n)
    qp = families.build(sp.eye_array(n), np.arange(n) / n, chain, 0, 0)
    result = gx.solve(*qp, method="first_order")
    assert_solved(qp, result, 1e-12)
    monkeypatch.setattr(method, "_SETTLED", -1)
    assert not gx.solve(*qp, method="first_order", max_iter=result.iterations).success


def test_norms_that_are_underestimated_are_raised(monkeypatch):
    monkeypatch.setattr(metric, "_MARGIN", 0.3)
    qp = scattered(200)
    assert_solved(qp, gx.solve(*qp, method="first_order"))


def test_it_gives_up_on_a_tolerance_that_it_cannot_reach(monkeypatch):
    monkeypatch.setattr(method, "_PATIENCE", (500, 1.0))
    n = 3000
    bends = sp.diags_array([1.0, -2, 1], offsets=[0, 1, 2], shape=(n - 2, n))
    result = gx.solve(sp.eye_array(n), -np.sin(np.arange(n) / 500), bends, 0, method="first_order")
    assert (result.status, result.iterations < 50_000) == ("inaccurate", True)


@np.errstate(all="ignore")
def test_minres_solves_a_singular_indefinite_system(backend):
    rng = np.random.default_rng(0)
    basis = np.linalg.qr(rng.normal(size=(12, 12)))[0]
    K = basis * np.r_[0, 0, -3, -1, 1:9] @ basis.T
    rhs, weights = K @ rng.normal(size=12), rng.uniform(0.5, 2, 12)
    minres = Minres(backend, Matrix(K, backend).__matmul__, backend.upload(weights), backend.upload(rhs))
    for steps in (3, 7):
        for _ in range(steps):
            minres.step()
        left = rhs - K @ backend.download(minres.solution)
        assert backend.read(minres.residual)[0] == pytest.approx(np.sqrt(weights @ left**2), abs=1e-9)
    assert np.abs(left).max() < 1e-9


@pytest.mark.parametrize("rough", [False, True])
@pytest.mark.parametrize("kind", [sp.csr_array, np.asarray])
def test_repeated_products(backend, rough, kind):
    rng = np.random.default_rng(0)
    entries = rng.normal(size=(900, 500)) * (rng.random((900, 500)) < rng.random((900, 1)) ** 6)
    for matrix, dense in ((Matrix(kind(entries), backend), entries), (Matrix(kind(entries), backend).T, entries.T)):
        x = rng.normal(size=dense.shape[1])
        found = backend.download(backend.repeated_product(matrix, rough=rough)(backend.upload(x)))
        assert found.dtype == np.float64
        np.testing.assert_allclose(found, dense @ x, atol=1e-4 if rough else 1e-12)
