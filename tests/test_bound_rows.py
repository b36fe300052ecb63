"""Rows of one variable are solved as bounds, and answered as rows."""

import re

import numpy as np
import pytest
import scipy.sparse as sp

import galahad_xp as gx
from benchmarks import judge, workloads

from .support import as_qp, assert_infeasible, assert_local_minimum, assert_solved, assert_unbounded, require_module

N = 50


def boxed(seed=0, kind=np.asarray, *, units=False):
    """Three general rows, and two or more on each variable. Some are one-sided, equalities, or looser than a bound."""
    rng = np.random.default_rng(seed)
    columns = np.r_[np.arange(N), np.arange(N), rng.integers(N, size=10)]
    factors = rng.choice([-1.0, 1.0], columns.size) * (1 if units else 10 ** rng.uniform(-3, 3, columns.size))
    A = rng.permutation(np.vstack([rng.normal(size=(3, N)), factors[:, None] * np.eye(N)[columns]]))
    inside, size = A @ rng.uniform(-0.1, 0.1, N), np.abs(A).max(axis=1)
    c_l, c_u = (inside + sign * size * rng.choice([0.2, 0.5, 0.7, np.inf], size.size) for sign in (-1, 1))
    c_l[:2] = c_u[:2] = inside[:2]
    root = rng.normal(size=(N, N))
    bounds = np.where(rng.random(N) < 0.5, -0.4, -np.inf), np.full(N, 0.6)
    return judge.QP(kind(root @ root.T / N), 3 * rng.normal(size=N), kind(A), c_l, c_u, *bounds, 1.0)


def assert_sides_agree(qp, result):
    assert (result.c_stat[result.y > 1e-9] == -1).all()
    assert (result.c_stat[result.y < -1e-9] == 1).all()
    for sides, values, lower, upper in (result.c_stat, result.c, *qp[3:5]), (result.x_stat, result.x, *qp[5:7]):
        np.testing.assert_allclose(values[sides != 0], np.where(sides < 0, lower, upper)[sides != 0], rtol=1e-8)


@pytest.fixture
def rows_solved(monkeypatch):
    rows, minimization = set(), gx.Problem._minimization
    monkeypatch.setattr(gx.Problem, "_minimization", lambda problem: rows.add(problem.m) or minimization(problem))
    return rows


@pytest.mark.parametrize("kind", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("method", ["auto", "interior_point", "active_set"])
def test_they_are_solved_as_bounds(kind, method, rows_solved):
    for seed in range(3):
        qp = boxed(seed, kind)
        result = gx.solve(*qp, method=method)
        assert_solved(qp, result)
        assert_sides_agree(qp, result)
        assert result.residuals.primal >= np.maximum(qp.c_l - result.c, result.c - qp.c_u).max() - 1e-15
        again = gx.solve(*qp, method=method, start=result)
        assert_solved(qp, again)
        assert method == "interior_point" or again.iterations < result.iterations / 4
    assert rows_solved == {3}


def test_they_stay_if_asked_or_if_the_tolerance_is_in_their_units(rows_solved):
    qp, in_units = boxed(), boxed(units=True)
    assert_solved(qp, gx.solve(*qp, presolve=False))
    for each, rows in ((qp, {qp.c_l.size}), (in_units, {qp.c_l.size, 3})):
        result = gx.solve(*each, tol_abs=1e-7, tol_rel=0)
        assert judge.excess(each, result.x, result.y, result.z) <= 1e-7
        assert rows_solved == rows


def test_a_solver_follows_changes_of_data_and_options():
    qp = boxed()
    solver = gx.Solver(*qp)
    general = np.where(np.arange(qp.c_l.size)[:, None] < 100, qp.A + 1e-9, qp.A)
    steps = [({}, {}), ({"g": -qp.g}, {}), ({}, {"presolve": False}), ({}, {}), ({}, {"tol_abs": 1e-10})]
    steps += [(boxed(1)._asdict(), {}), (qp._replace(A=general)._asdict(), {}), (boxed(2)._asdict(), {})]
    for changes, options in steps:
        solver.update(**changes)
        qp = qp._replace(**changes)
        assert_solved(qp, solver.solve(**options))


def test_every_status_is_in_terms_of_the_rows():
    A, names = np.vstack([np.eye(N), -np.eye(N), np.ones(N)]), [f"r{k}" for k in range(2 * N + 1)]
    free = np.full(N, np.inf)
    qp = judge.QP(np.eye(N), np.ones(N), A, np.full(2 * N + 1, -np.inf), np.ones(2 * N + 1), -free, free, 0.0)
    for last, first in ((-2.0 * N, 1.0), (1.0, -2.0)):
        conflict = qp._replace(c_u=np.r_[first, qp.c_u[1:-1], last])
        result = gx.solve(gx.Problem(*conflict, row_names=names))
        assert_infeasible(conflict, result)
        assert result.certificate.y is not None
        assert f"row r{N} <= 1" in result.message
    assert gx.solve(*qp._replace(c_u=np.r_[0.3, qp.c_u[1:N], -(0.1 + 0.2), qp.c_u[N + 1 :]])).success
    concave = qp._replace(H=-qp.H)
    assert_local_minimum(concave, gx.solve(*concave))
    endless = qp._replace(H=0 * qp.H, c_u=np.r_[qp.c_u[:N], np.inf, qp.c_u[N + 1 :]])
    assert_unbounded(endless, gx.solve(*endless))
    far = qp._replace(H=0 * qp.H, A=1e-15 * A, c_u=1e6 * qp.c_u)
    assert gx.solve(*far).status != "unbounded"


@pytest.mark.parametrize("kind", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("memory_limit", [2**28, 2**17])
def test_a_batch_takes_them_as_bounds(kind, memory_limit):
    qp, rng = boxed(kind=kind), np.random.default_rng(1)
    c_u = qp.c_u + rng.random((12, qp.c_u.size)) * np.abs(qp.c_u) * (qp.c_l < qp.c_u)
    row = np.flatnonzero(np.isfinite(qp.c_l))[5]
    c_u[7, row] = qp.c_l[row] - 1
    for batch in (qp._replace(g=rng.normal(size=(12, N))), qp._replace(c_u=c_u)):
        results = gx.solve_batch(*batch, memory_limit=memory_limit)
        for k, result in enumerate(results):
            member = workloads.member(batch, k)
            if batch.c_u is c_u and k == 7:
                assert result.certificate.crossed == ("c", row)
                continue
            assert_solved(member, result)
            assert_sides_agree(member, result)
        again = gx.solve_batch(*batch, start=results, memory_limit=memory_limit)
        np.testing.assert_allclose(again.x[results.success], results.x[results.success], atol=1e-8)
    c_u[9, row] = np.nan
    with pytest.raises(ValueError, match=rf"member 9: c_u\[{row}\]"):
        gx.solve_batch(*qp._replace(c_u=c_u), memory_limit=memory_limit)


@pytest.mark.parametrize("g", [1.0, -1.0])
def test_every_term_that_ties_is_active(g):
    eye, one = np.eye(N), np.ones(N)
    for c_u, x_l in ((np.r_[one, -3 * one], None), (np.r_[2 * one, -3 * one], 1.0), (np.r_[one, 9 * one], 1.0)):
        data = eye, g * one, np.vstack([eye, -3 * eye]), np.r_[one, -3 * one], c_u, x_l
        for result in (gx.solve(*data), gx.solve_batch(data[0], [g * one] * 2, *data[2:])[1]):
            assert result.c_stat.all()
            assert (result.x_stat != 0).all() == (x_l is not None)


def test_the_layer_differentiates_through_repeated_equalities():
    require_module("torch")
    import torch

    eye, level = torch.eye(N, dtype=torch.float64), torch.ones(N, dtype=torch.float64, requires_grad=True)
    x = gx.interop.torch.QPLayer()(eye, eye.sum(0), eye.repeat(2, 1), level.repeat(2), level.repeat(2))
    x.sum().backward()
    np.testing.assert_allclose(level.grad, 1)


def test_a_conflict_is_sought_once():
    seen, A = [], np.vstack([-2 * np.eye(N), np.ones(N)])
    problem = gx.Problem(None, np.arange(N), A, np.r_[np.full(N, -2), 100], np.r_[np.zeros(N), np.inf])
    result = gx.solve(problem, method="interior_point", callback=lambda progress: seen.append(progress.iteration))
    assert_infeasible(as_qp(problem), result)
    assert seen == sorted(seen)
    assert re.search(r"row 50 >= 100, row \d+ >= -2,", result.message)
