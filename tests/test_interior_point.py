import numpy as np
import pytest
import scipy.sparse as sp

import galahad_xp as gx
from benchmarks import judge

from . import problems
from .support import assert_solved


def solve(qp, **options):
    return gx.solve(*qp, method="interior_point", **options)


def test_reference_answer(device):
    result = solve(problems.example(), device=device)
    np.testing.assert_allclose(result.x, np.array([2, 9, 17]) / 13, atol=1e-6)
    np.testing.assert_allclose(result.y, np.array([1, 60]) / 13, atol=1e-6)
    assert (result.x_stat.tolist(), result.c_stat.tolist()) == ([0, 0, 0], [-1, -1])


@pytest.mark.parametrize("rank", [0, 3])
def test_degenerate_and_rank_deficient(device, rank):
    qp = problems.planted(2, n=15, m=25, rank=rank, degenerate=True).qp
    assert_solved(qp, solve(qp, device=device))


def test_dependent_equalities(device):
    qp, x, _, _ = problems.planted(3, n=80, m=30, density=0.04)
    A = sp.vstack([qp.A, qp.A, qp.A[:15] + qp.A[15:]], format="csr")
    qp = qp._replace(A=A, c_l=A @ x, c_u=A @ x)
    assert_solved(qp, solve(qp, device=device))


@pytest.mark.parametrize("convert", [np.asarray, sp.csr_array])
def test_a_nonconvex_problem_is_never_optimal(device, convert):
    H = np.eye(30)
    H[3, 4] = H[4, 3] = 1.5
    result = gx.solve(convert(H), np.zeros(30), x_l=-1, x_u=1, method="interior_point", device=device)
    assert not result.success
    assert "not positive semidefinite" in result.message


@pytest.mark.parametrize("tolerance", [1e-3, 1e-6, 1e-10])
def test_an_absolute_tolerance_is_the_judges(tolerance):
    qp = problems.planted(6, n=30, m=20).qp
    result = solve(qp, tol_abs=tolerance, tol_rel=0)
    assert result.success
    assert judge.residuals(qp, result.x, result.y, result.z).absolute <= tolerance


def test_a_tolerance_below_rounding_is_claimed_only_where_rounding_is_all_that_is_left():
    qp = problems.planted(6, n=30, m=20).qp
    result = solve(qp, tol_abs=1e-25, tol_rel=0)
    assert result.status in ("optimal", "inaccurate")
    assert not result.success or judge.excess(qp, result.x, result.y, result.z) <= 1e-25
    assert judge.residuals(qp, result.x, result.y, result.z).relative <= 1e-10
