"""The interior-point method where scales differ widely, or only rounding is left."""

import numpy as np
import pytest
import scipy.sparse as sp

import galahad_xp as gx
from benchmarks import judge
from benchmarks.judge import QP

from .disturbed import disturbed, outcome

INF = np.inf


@pytest.mark.parametrize("seed", range(12))
def test_a_far_variable_costs_few_iterations(seed):
    case = disturbed(seed, ("unrelated_variable",))
    result = gx.solve(*case.qp, method="interior_point")
    assert outcome(case, result) == "right"
    assert result.iterations <= 20


@pytest.mark.parametrize(("n", "growth"), [(25, 2.0), (40, 2.0), (35, 1.7), (20, 3.0)])
def test_a_chain_of_equalities_is_followed_far_out(n, growth):
    identity = np.eye(n)
    A = identity - growth * np.eye(n, k=-1)
    result = gx.solve(identity, None, A, identity[0], identity[0], method="interior_point")
    assert result.status == "optimal"
    np.testing.assert_allclose(result.x, growth ** np.arange(n), rtol=1e-7)


@pytest.mark.parametrize("seed", range(4))
def test_an_absolute_gap_is_reached_where_the_multipliers_cancel(seed):
    """A smooth, concave profile on a high level, which the curvature of one variable sets."""
    n, rng = 600, np.random.default_rng(seed)
    slopes = sp.diags_array([-1e3, 1e3], offsets=[0, 1], shape=(n - 1, n))
    bends = sp.diags_array([1e3, -2e3, 1e3], offsets=[0, 1, 2], shape=(n - 2, n))
    H = sp.diags_array(np.r_[1e-3, np.zeros(n - 1)]).tocsr()
    g = rng.normal(size=n)
    g -= g.mean() + 100 / n
    lower, upper = np.r_[np.full(n - 1, -24.0), np.full(n - 2, -INF)], np.r_[np.full(n - 1, 24.0), np.zeros(n - 2)]
    qp = QP(H, g, sp.vstack([slopes, bends]).tocsr(), lower, upper, np.full(n, -INF), np.full(n, INF), 0.0)
    result = gx.solve(*qp, method="interior_point", tol_abs=1e-7, tol_rel=0)
    assert result.status == "optimal"
    assert result.iterations <= 40
    assert judge.excess(qp, result.x, result.y, result.z) <= 1e-7
