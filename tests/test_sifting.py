"""Wide problems, which `auto` sifts."""

import numpy as np
import pytest
import scipy.sparse as sp

import galahad_xp as gx
from benchmarks import judge, workloads
from galahad_xp.methods.interior_point.method import InteriorPoint
from galahad_xp.transforms import sweeps, units

from .support import assert_infeasible, assert_solved, assert_unbounded

N = 20_000


@pytest.fixture
def sizes(monkeypatch):
    """The number of variables in each problem that the interior-point method is given."""
    seen, begin = [], InteriorPoint.__init__
    monkeypatch.setattr(
        InteriorPoint, "__init__", lambda method, qp, *more: seen.append(qp.n) or begin(method, qp, *more)
    )
    return seen


def portfolio(cap=0.05):
    qp = workloads.factor_portfolio(N, factors=10)
    return qp._replace(x_u=np.where(np.isfinite(qp.x_u), cap, np.inf))


def mirrored():
    """Variables rest on upper bounds, and those are not 0."""
    H, g, A, c_l, c_u, x_l, x_u, f = portfolio()
    shift = np.full(g.size, 1e-6)
    return judge.QP(H, -g, -A, c_l + A @ shift, c_u + A @ shift, -x_u - shift, -x_l - shift, f)


def covering():
    """An LP with short rows, some of which no cheap variable meets."""
    rng = np.random.default_rng(0)
    A = sp.random_array((30, N), density=0.002, rng=rng, format="csr")
    cost = rng.uniform(1, 2, N) + 10 * A.sum(axis=0)
    return judge.QP(sp.csr_array((N, N)), cost, A, np.ones(30), np.full(30, np.inf), np.zeros(N), np.full(N, np.inf), 0)


def dense_lasso():
    rng = np.random.default_rng(0)
    B, free = rng.normal(size=(15, N // 2)), np.full(15, np.inf)
    H, g = sp.diags_array(np.r_[np.zeros(N), np.ones(15)], format="csr"), np.r_[np.ones(N), np.zeros(15)]
    b = B[:, :3].sum(axis=1)
    return judge.QP(H, g, np.c_[B, -B, np.eye(15)], b, b, np.r_[np.zeros(N), -free], np.r_[np.full(N, np.inf), free], 0)


def coupled():
    qp = portfolio()
    link = sp.coo_array(([0.2, 0.2], ([0, 1], [1, 0])), shape=qp.H.shape)
    return qp._replace(H=sp.csr_array(qp.H + link))


def infeasible_at_first():
    return portfolio(cap=0.006)


@pytest.mark.parametrize("make", [portfolio, mirrored, covering, dense_lasso, coupled, infeasible_at_first])
def test_a_sparse_solution_is_found_from_a_few_variables(make, sizes):
    qp = make()
    result = gx.solve(*qp)
    assert_solved(qp, result)
    assert 0 < sum(sizes) <= N / 5
    assert result.obj == pytest.approx(gx.solve(*qp, method="interior_point").obj, rel=1e-7)


def test_a_dense_solution_wastes_little(sizes):
    qp = portfolio()
    qp = qp._replace(g=0 * qp.g)
    assert_solved(qp, gx.solve(*qp))
    assert sizes[-1] == qp.g.size
    assert 0 < sum(sizes[:-1]) <= N / 20


def test_infeasible_and_unbounded_problems_get_certificates():
    qp = portfolio(cap=0.5 / N)
    assert_infeasible(qp, gx.solve(*qp))
    qp = covering()
    qp.g[7] = -1
    assert_unbounded(qp, gx.solve(*qp))


def test_a_solver_sifts_again_after_an_update(sizes):
    qp = portfolio()
    solver = gx.Solver(*qp)
    solver.solve()
    solver.update(g=-qp.g)
    assert_solved(qp._replace(g=-qp.g), solver.solve())
    assert max(sizes) < N / 5


def test_a_limit_stops_sifting_inside_a_round(sizes):
    result = gx.solve(*portfolio(), max_iter=2)
    assert (result.status, result.iterations) == ("iteration_limit", 2)
    assert 0 < sum(sizes) < N / 5


def test_units_are_the_same_in_strips(monkeypatch):
    qp = gx.Problem(*portfolio())._minimization()
    whole = units.natural_units(qp)
    monkeypatch.setattr(sweeps, "_STRIP", 700)
    np.testing.assert_array_equal(units.natural_units(qp).terms, whole.terms)
