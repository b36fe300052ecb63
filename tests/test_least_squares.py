import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import galahad_xp as gx
from benchmarks import judge
from benchmarks.least_squares import planted


def assert_fits(result, R, s, A=None, c_l=None, c_u=None, x_l=None, x_u=None, weights=1.0, ridge=0.0, g=0.0):
    R, ones = sp.csr_array(R), np.ones(R.shape[1])
    weighted = sp.diags_array(weights * np.ones(s.size)) @ R
    H, f = R.T @ weighted + sp.diags_array(ridge * ones), s @ (weights * s) / 2
    problem = gx.Problem(H, g - weighted.T @ s, A, c_l, c_u, x_l, x_u)
    qp = judge.QP(problem.H, problem.g, problem.A, problem.c_l, problem.c_u, problem.x_l, problem.x_u, f)
    found = judge.residuals(qp, result.x, result.y, result.z)
    assert (result.status, found.relative <= 1e-8, result.obj) == ("optimal", True, pytest.approx(found.obj, abs=1e-8))


@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("condition", [1e2, 1e4, 1e6, 1e8])
def test_no_digits_are_lost_to_the_normal_equations(condition, sparse):
    for seed in range(3):
        R, s, x = planted(condition, seed, sparse=sparse)
        result = gx.least_squares(R, s, x_l=-1, x_u=1)
        assert result.success
        assert np.abs(result.x - x).max() <= 1e-13 * condition + 1e-9


@pytest.mark.parametrize("kind", [np.asarray, sp.csc_array, aslinearoperator])
@pytest.mark.parametrize(("rows", "rank"), [(30, 12), (30, 5), (4, 4)])
def test_any_shape_and_rank_with_every_term(kind, rows, rank):
    rng = np.random.default_rng(rank)
    R, s = rng.normal(size=(rows, rank)) @ rng.normal(size=(rank, 12)), rng.normal(size=rows)
    constraints = rng.normal(size=(3, 12)), -0.1, [0.1, -0.1, np.inf], -1, 1
    for terms in (
        {},
        {"weights": rng.random(rows).round(1), "ridge": rng.random(12).round(), "g": rng.normal(size=12)},
    ):
        assert_fits(gx.least_squares(kind(R), s, *constraints, **terms), R, s, *constraints, **terms)


def test_a_large_sparse_fit_is_solved_by_products_only_if_it_is_well_conditioned():
    rng = np.random.default_rng(0)
    R = sp.random_array((12_000, 1200), density=0.008, rng=0, data_sampler=rng.standard_normal, format="csr")
    s = R @ rng.normal(size=1200)
    for given in (R, aslinearoperator(R)):
        result = gx.least_squares(given, s, x_l=0)
        assert result.method == "first_order"
        assert_fits(result, R, s, x_l=0)
    nearly_twice = sp.hstack([R, R[:, :1] + 1e-6 * R[:, 1:2]], format="csr")
    assert gx.least_squares(nearly_twice, s, x_l=0, max_iter=1).method != "first_order"


def test_a_batch_a_start_and_no_solution():
    rng = np.random.default_rng(0)
    R, S = rng.normal(size=(6, 9)), rng.normal(size=(4, 6))
    batch = gx.least_squares(R, S, x_l=0, ridge=0.1)
    for k, s in enumerate(S):
        assert_fits(batch[k], R, s, x_l=0, ridge=0.1)
    assert_fits(gx.least_squares(R, S[0], x_l=0, ridge=0.1, start=batch[1]), R, S[0], x_l=0, ridge=0.1)
    conflict = gx.least_squares(R, S[0], np.ones((1, 9)), None, -1, 0)
    np.testing.assert_allclose(conflict.certificate.y + conflict.certificate.z, 0, atol=1e-9)
    g = np.linalg.svd(R)[2][-1]
    ray = gx.least_squares(R, S[0], g=g).certificate.ray
    assert np.abs(R @ ray).max() < 1e-8 < -g @ ray


@pytest.mark.parametrize("condition", [10, 1e6])
def test_device_arrays_stay_on_their_device(counts, condition):
    import cupy

    R, s, x = planted(condition, 0, n=8)
    with cupy.cuda.Device(1):
        R, s = cupy.asarray(R), cupy.asarray(s)
    result = gx.least_squares(R, s, x_l=-1, x_u=1)
    assert result.x.device.id == 1
    np.testing.assert_allclose(result.x.get(), x, atol=1e-6)


def test_solve_ls():
    rng = np.random.default_rng(0)
    R, s, root = rng.normal(size=(8, 3)), rng.normal(size=8), rng.normal(size=(8, 8))
    W, rows = root @ root.T, {"G": -np.eye(3), "h": np.zeros(3), "A": np.ones((1, 3)), "b": [1]}
    np.testing.assert_allclose(
        gx.solve_ls(R, s, W=W, **rows), gx.solve_qp(R.T @ W @ R, -R.T @ W @ s, **rows), atol=1e-8
    )
    assert gx.solve_ls(R, s, ub=np.zeros(3), **rows) is None


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"s": np.ones(4)}, "^s must have 3"),
        ({"s": [1, np.nan, 1]}, r"s\[1\]"),
        ({"weights": -1}, "weights.*negative"),
        ({"ridge": [1, -1]}, r"ridge\[1\]"),
        ({"R": LinearOperator((3, 2000), lambda x: x[:3], lambda _: np.ones(2000))}, "not the transpose"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(ValueError, match=message):
        gx.least_squares(**{"R": np.ones((3, 2)), "s": np.ones(3)} | changes)
