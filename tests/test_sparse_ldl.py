"""The host's sparse LDL', against dense algebra and against its own residuals."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp

from benchmarks import workloads
from galahad_xp._native import kernels
from galahad_xp.backends.host import patterns
from galahad_xp.backends.host.ldl import ordering
from galahad_xp.backends.host.ldl.numeric import HostLDL


def quasi_definite(seed, n, m, density):
    rng = np.random.default_rng(seed)
    root, A = (sp.random_array((rows, n), density=density, rng=rng, format="csr") for rows in (n, m))
    lower = patterns.lower_triangle(sp.csr_array(root + root.T).sorted_indices(), A.sorted_indices())
    lower.data[patterns.diagonal_slots(lower)] += np.r_[np.full(n, 2 + 2 * n * density + 8), -np.ones(m)]
    return lower


def whole(lower):
    return lower.to_scipy() + sp.tril(lower.to_scipy(), -1).T


def residual(lower, real=np.float64):
    factors, rhs = HostLDL(lower, real), np.cos(np.arange(lower.shape[0]))
    assert factors.factorize(lower.data)
    return np.abs(whole(lower) @ factors.solve(rhs) - rhs).max()


@pytest.mark.parametrize(
    ("n", "m", "density"), [(1, 0, 1), (5, 3, 0.5), (200, 0, 0), (300, 150, 0.005), (400, 300, 0.02), (150, 1200, 0.4)]
)
@pytest.mark.parametrize("dissect", [False, True])
def test_it_matches_a_dense_solve(n, m, density, dissect, monkeypatch):
    monkeypatch.setattr(ordering, "_DISSECTION_FLOPS_PER_EDGE", 1e-9 if dissect else 1e99)
    lower = quasi_definite(n, n, m, density)
    factors, rhs = HostLDL(lower), np.cos(np.arange(n + m))
    for scale, added in ((1, None), (3, np.r_[np.arange(n), -np.arange(m)] / 7)):
        assert factors.factorize(scale * lower.data, added)
        assert factors.negative_pivots() == m
        matrix = scale * whole(lower).toarray() + (0 if added is None else np.diag(added))
        np.testing.assert_allclose(factors.solve(rhs), np.linalg.solve(matrix, rhs), atol=1e-9)
        assert np.log(np.abs(factors.pivots())).sum() == pytest.approx(np.linalg.slogdet(matrix)[1])


def test_patterns_of_every_shape_are_solved_in_several_threads():
    rng = np.random.default_rng(0)
    sizes, densities = rng.integers(1, 120, (200, 2)), 10 ** rng.uniform(-2.5, 0, 200)
    matrices = [quasi_definite(seed, *sizes[seed], densities[seed]) for seed in range(200)]
    with ThreadPoolExecutor(3) as pool:
        assert max(pool.map(residual, matrices)) < 1e-11


@pytest.mark.parametrize(("real", "least", "most"), [(np.float64, 0, 1e-12), (np.float32, 1e-9, 1e-3)])
def test_a_factor_large_enough_for_blas_has_the_accuracy_of_its_type(real, least, most):
    assert least < residual(quasi_definite(0, 2000, 800, 0.003), real) < most


@pytest.mark.parametrize("size", [2, 40])
@pytest.mark.parametrize("entry", [1.0, 0.0, np.inf, np.nan])
def test_a_breakdown_is_reported_and_then_forgotten(size, entry):
    lower = patterns.lower_triangle(np.ones((size, size)))
    factors = HostLDL(lower)
    assert not factors.factorize(entry * lower.data)
    assert factors.factorize(lower.data, np.ones(size))
    np.testing.assert_allclose(factors.solve(np.ones(size)), 1 / (size + 1))


def test_arrays_that_do_not_fit_are_refused():
    lower = patterns.lower_triangle(np.ones((3, 3)))
    factors = HostLDL(lower)
    for call, message in [
        (lambda: factors.factorize(np.ones(5)), "values do not match"),
        (lambda: factors.factorize(lower.data, np.ones(2)), "diagonal does not match"),
        (lambda: factors.solve(np.ones(4)), "right-hand side"),
        (lambda: HostLDL(sp.csr_array(np.ones((3, 3)))), "lower triangle"),
        (lambda: kernels.eliminate_in_order(lower, np.array([0, 1, 1])), "each node once"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


def test_the_order_keeps_a_grid_sparse():
    side = 60
    banded_fill = side**3
    assert ordering.choose_order(patterns.lower_triangle(workloads.obstacle(side).H)).entries < banded_fill / 3


def test_long_rows_fill_only_their_own_block():
    m, n = 40, 2000
    A = sp.random_array((m, n), density=0.1, rng=np.random.default_rng(0), format="csr")
    lower = patterns.lower_triangle(sp.eye_array(n), A)
    assert ordering.choose_order(lower).entries <= lower.nnz + m * (m - 1) // 2
