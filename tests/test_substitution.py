"""Presolve by substitution, and when `auto` asks for it."""

import numpy as np
import pytest
import scipy.sparse as sp

import galahad_xp as gx
from benchmarks import families, workloads
from galahad_xp.transforms.substitution import Substitution

from . import problems
from .support import assert_infeasible, assert_solved, assert_unbounded
from .test_transforms import transformed

INF = np.inf


def with_copies(qp, seed):
    """Each variable's column, and then its bounds, move to a copy of a copy, scaled and shifted."""
    rng, n = np.random.default_rng(seed), qp.g.size
    scale, shift, eye = rng.choice([-3, 0.7, 2], n), rng.normal(size=n), sp.eye_array(n)
    A = sp.block_array([[None, sp.csr_array(qp.A), None], [eye, -eye, None], [None, sp.diags_array(scale), -eye]])
    ends, free = np.array([scale * qp.x_l, scale * qp.x_u]) - shift, np.full(2 * n, INF)
    H = sp.block_diag([qp.H, sp.csr_array((2 * n, 2 * n))], format="csr")
    sides = (np.r_[side, np.zeros(n), shift] for side in (qp.c_l, qp.c_u))
    bounds = np.r_[-free, ends.min(axis=0)], np.r_[free, ends.max(axis=0)]
    return families.build(H, np.r_[qp.g, np.zeros(2 * n)], A, *sides, *bounds)


@pytest.mark.parametrize("seed", range(4))
def test_copies_go_and_the_answer_comes_back(seed):
    planted = problems.planted(seed)
    qp = with_copies(planted.qp, seed)
    assert transformed(qp, presolve=True).chain.qp.n <= planted.x.size
    result = gx.solve(*qp, presolve=True)
    assert_solved(qp, result, 1e-12)
    np.testing.assert_allclose(result.x[: planted.x.size], planted.x, atol=1e-9)
    assert gx.solve(*qp, presolve=True, method="active_set", start=result).iterations <= 1


def test_certificates_come_back():
    qp = with_copies(problems.infeasible(0), 0)
    assert_infeasible(qp, gx.solve(*qp, presolve=True))
    qp = with_copies(problems.unbounded(0), 0)
    assert_unbounded(qp, gx.solve(*qp, presolve=True))


@pytest.mark.parametrize(("cost", "sides"), [(2, (1, 1)), (2, (1, 5)), (-2, (1, 5)), (0, (-INF, 5))])
def test_a_free_variable_in_one_row_takes_the_row_with_it(cost, sides):
    A = sp.csr_array([[1.0, 2, 3, 4], [1, 1, -1, 0]])
    qp = families.build(sp.diags_array([1.0, 1, 1, 0]), [1, 2, 3, cost], A, [sides[0], 1], [sides[1], 2])
    reduced = transformed(qp, presolve=True).chain.qp
    assert (reduced.n, reduced.m) == (3, 1)
    assert_solved(qp, gx.solve(*qp, presolve=True), 1e-14)


@pytest.mark.parametrize("last", [0.0, 1.0])
def test_a_cycle_of_equalities_cancels_or_conflicts(last):
    A = sp.csr_array([[0.3, -0.1, 0], [0, 0.7, -0.1], [-2.1, 0, 0.1]])
    qp = families.build(sp.eye_array(3), [1, 1, 1], A, [0, 0, last], [0, 0, last])
    (assert_infeasible if last else assert_solved)(qp, gx.solve(*qp, presolve=True))


def test_convexity_is_that_of_the_users_problem():
    qp = families.build(sp.diags_array([3.0, -1]), [1, 1], sp.csr_array([[1.0, -1]]), 0, 0)
    assert_solved(qp, gx.solve(*qp, presolve=True), status="locally_optimal")


def test_auto_presolves_only_where_much_goes():
    plain = workloads.obstacle(50)
    padded = with_copies(plain, 0)
    result = gx.solve(*padded)
    assert_solved(padded, result, 1e-12)
    assert "presolve" in result.timings
    for other in (gx.solve(*padded, presolve=False, max_iter=0), gx.solve(*workloads.obstacle(101), max_iter=0)):
        assert "presolve" not in other.timings


def test_a_solve_goes_on_without_a_presolve_that_has_spoiled_the_problem(monkeypatch):
    substitute = Substitution._substitute

    def spoiled(step, A):
        substitute(step, A)
        step.qp = step.qp._replace(g=step.qp.g + 1)

    monkeypatch.setattr(Substitution, "_substitute", spoiled)
    qp = with_copies(problems.planted(0).qp, 0)
    assert_solved(qp, gx.solve(*qp, presolve=True, method="interior_point"))
    qp = with_copies(workloads.obstacle(50), 0)
    result = gx.solve(*qp)
    assert_solved(qp, result)
    assert result.iterations < 40
