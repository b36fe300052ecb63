import numpy as np
import pytest

import galahad_xp as gx

from . import problems
from .support import assert_infeasible

INF = np.inf


def test_reference_answer(device):
    result = gx.analytic_center(*problems.example()[2:7], device=device)
    assert (result.status, result.obj) == ("optimal", pytest.approx(0.714927, abs=1e-6))
    np.testing.assert_allclose(result.x, [-0.373813, 2.301317, -0.301317], atol=1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_the_gradient_vanishes_on_the_equalities(seed):
    rng = np.random.default_rng(seed)
    A, x, units = rng.normal(size=(80, 25)), rng.normal(size=25), 10 ** rng.uniform(-seed, seed, 25)
    c_u = A @ x + np.r_[np.zeros(6), rng.uniform(0.01, 3, 74)]
    A[5], c_u[5] = A[4], c_u[4]
    result = gx.analytic_center(A * units, np.r_[c_u[:6], np.full(74, -INF)], c_u)
    assert result.success
    slacks = (c_u - A @ (result.x * units))[6:]
    assert result.obj == pytest.approx(-np.log(slacks).sum())
    gradient = A[6:].T @ (1 / slacks)
    np.testing.assert_allclose(gradient - np.linalg.pinv(A[:6]) @ A[:6] @ gradient, 0, atol=1e-5)


def test_boxes_points_and_problems():
    np.testing.assert_allclose(gx.analytic_center(None, x_l=[0, 2, 5], x_u=[1, 6, 5]).x, [0.5, 4, 5])
    np.testing.assert_allclose(gx.analytic_center(np.eye(2), [1, 2], [1, 2]).x, [1, 2])
    np.testing.assert_allclose(gx.analytic_center(None, x_l=[1, 2], x_u=[1, 2]).x, [1, 2])
    assert gx.analytic_center(gx.Problem(*problems.example())).obj == pytest.approx(0.714927, abs=1e-6)


@pytest.mark.parametrize("region", [([[1, -1]], -1, 1, 0), ([[1, 1]], 1, None, 0), ([[1, 1]], -1, 1)])
def test_an_unbounded_region(region):
    result = gx.analytic_center(*region)
    assert (result.status, "region is unbounded" in result.message) == ("unbounded", True)
    assert gx.solve(np.eye(2), -result.certificate.x - 1e3 * result.certificate.ray, *region).x == pytest.approx(
        result.certificate.x + 1e3 * result.certificate.ray
    )


@pytest.mark.parametrize("region", [([[1, 1, 0]], 0, 0, 0, 1), ([[1, 2, 0], [1, 2, 0]], [1, -INF], [INF, 1], 0, 1)])
def test_a_region_with_no_interior(region):
    result = gx.analytic_center(*region)
    assert (result.status, "no interior" in result.message) == ("infeasible", True)
    assert "x[2]" not in result.message


def test_an_empty_region():
    qp = problems.infeasible(0)
    assert_infeasible(qp, gx.analytic_center(*qp[2:7]))


def test_a_limit_does_not_take_away_a_thin_interior():
    wedge = [[1, 1], [1, -1], [1, 0]], [1, 1, -np.inf], [np.inf, np.inf, 1 + 1e-7]
    assert gx.analytic_center(*wedge).status == "optimal"
    assert "infeasible" not in {gx.analytic_center(*wedge, max_iter=most).status for most in range(20)}
