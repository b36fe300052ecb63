"""The host's small dense kernels against NumPy, at sizes on each side of a register, a block and a tile."""

import numpy as np
import pytest
import scipy.sparse as sp

from benchmarks import workloads
from galahad_xp.backends.host.backend import HostBackend
from galahad_xp.backends.matrix import Matrix
from galahad_xp.backends.twins.dual_active_set import DenseBatch, solve_by_sweeping
from galahad_xp.backends.twins.gram import gram_of_terms

HOST = HostBackend()
ORDERS = [1, 2, 3, 4, 5, 7, 8, 9, 13, 16, 31, 42, 90]
SHAPES = [(1, 0), (1, 1), (3, 2), (4, 9), (8, 8), (9, 0), (13, 1), (21, 300), (45, 38)]


def definite(rng, order):
    root = rng.normal(size=(order, order))
    return root @ root.T / order + 0.1 * np.eye(order)


def sparse_rows(rng, m, n):
    return rng.normal(size=(m, n)) * (rng.random((m, n)) < 0.4)


def assert_solves(solve, matrix, rng):
    rhs = rng.normal(size=len(matrix))
    given = rhs.copy()
    np.testing.assert_allclose(solve(given), np.linalg.solve(matrix, rhs), rtol=1e-8, atol=1e-9)
    assert (given == rhs).all()


@pytest.mark.parametrize("order", [*ORDERS, 400])
def test_cholesky_solves_and_refuses(order):
    rng = np.random.default_rng(order)
    matrix, diagonal = definite(rng, order), rng.random(order)
    assert_solves(HOST.cholesky(matrix, diagonal), matrix + np.diag(diagonal), rng)
    assert HOST.cholesky(matrix, np.full(order, -1.001 * np.linalg.eigvalsh(matrix)[0])) is None
    diagonal[order // 2] = np.nan
    assert HOST.cholesky(matrix, diagonal) is None


@pytest.mark.parametrize("order", [*ORDERS, 400])
def test_lu_pivots_past_a_tiny_diagonal(order):
    rng = np.random.default_rng(order)
    half = np.triu(sparse_rows(rng, order, order), 1) + np.eye(order, k=1)
    matrix, diagonal = half + half.T, np.r_[1.0, np.full(order - 1, 1e-18)]
    assert_solves(HOST.lu(matrix, diagonal), matrix + np.diag(diagonal), rng)
    matrix[order // 2] = matrix[:, order // 2] = diagonal[order // 2] = 0
    assert HOST.lu(matrix, diagonal) is None


@pytest.mark.parametrize("order", [1, 6, 19, 400])
@pytest.mark.parametrize("share", [0, 0.2, 0.9, 1])
def test_masked_lu_has_the_identity_where_it_is_masked(order, share):
    rng = np.random.default_rng(order)
    matrix, diagonal = definite(rng, order), -rng.random(order)
    free = 1.0 * (rng.random(order) < share)
    masked = (matrix + np.diag(diagonal)) * free * free[:, None] + np.diag(1 - free)
    assert_solves(HOST.masked_lu(matrix, diagonal, free), masked, rng)


@pytest.mark.parametrize(("n", "m"), SHAPES)
@pytest.mark.parametrize("store", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("keep_variables", [True, False])
def test_schur_kernels_solve_the_whole_system(n, m, store, keep_variables):
    rng = np.random.default_rng(n)
    n, m = (n, m) if keep_variables else (m + 1, n)
    H, A = definite(rng, n) if keep_variables else np.diag(rng.random(n)), sparse_rows(rng, m, n)
    whole = np.block([[H, A.T], [A, np.zeros((m, m))]])
    matrices = Matrix(store(H), HOST, symmetric=True), Matrix(store(A), HOST)
    assert (HOST.whole_dense(*matrices) == whole).all()

    factorize = HOST.schur_kernel(*matrices, keep_variables=keep_variables)
    diagonal = np.r_[rng.uniform(0.1, 1, n), -rng.uniform(0.1, 1, m)]
    solve = factorize(diagonal)
    assert factorize(diagonal - 1e6 * (np.arange(n + m) == n - 1)) is None
    del factorize
    assert_solves(solve, whole + np.diag(diagonal), rng)


@pytest.mark.parametrize("order", ORDERS)
def test_one_member_that_is_not_definite_spoils_no_other(order):
    rng = np.random.default_rng(order)
    matrices = np.stack([sign * definite(rng, order) for sign in (1, -1, 1)])
    vectors = rng.normal(size=(3, order))
    factors = HOST.cholesky_members(matrices)
    solutions = HOST.solve_members(factors, vectors)
    np.testing.assert_allclose(factors[::2], np.linalg.cholesky(matrices[::2]), atol=1e-12)
    np.testing.assert_allclose(solutions[::2], np.linalg.solve(matrices, vectors[..., None])[::2, :, 0], atol=1e-10)
    assert np.isnan(solutions[1]).all()


@pytest.mark.parametrize(("n", "m"), SHAPES)
def test_the_gram_matrix_matches_its_twin(n, m):
    rng = np.random.default_rng(n)
    H, A = definite(rng, n), sparse_rows(rng, m, n)
    np.testing.assert_allclose(HOST.gram_of_terms(H, A), gram_of_terms(H, A), atol=1e-11)
    assert HOST.gram_of_terms(np.ones((n + 1, n + 1)) + 1e-13 * np.eye(n + 1), np.ones((m, n + 1))) is None


@pytest.mark.parametrize(("n", "m"), SHAPES)
@pytest.mark.parametrize("store", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("shared", [True, False])
def test_a_single_problem_needs_no_batch_axis(backend, n, m, store, shared):
    qp = workloads.member(workloads.layer_batch(1, seed=n, n=n, m=min(m, 40)), 0)
    lower, upper = np.r_[np.full(n, -2.0), qp.c_l], np.r_[np.full(n, 3.0), qp.c_u]
    twin = solve_by_sweeping(np, DenseBatch(qp.H[None], qp.A[None], None, qp.g[None], lower[None], upper[None]))

    H, A = (backend.kernel_operand(Matrix(store(matrix), backend)) for matrix in (qp.H, qp.A))
    gram = backend.gram_of_terms(H, A) if shared else None
    found = backend.dense_active_set(DenseBatch(H, A, gram, *map(backend.upload, (np.r_[qp.g, 7.0], lower, upper))))
    assert type(found.steps) is int
    assert found.steps == twin.steps[0]
    np.testing.assert_allclose(backend.download(found.x), twin.x[0], atol=1e-9)
    np.testing.assert_allclose(backend.download(found.multipliers), twin.multipliers[0], atol=1e-8)


def test_kernels_refuse_sizes_that_do_not_match():
    H, A, three, four = np.eye(3), np.ones((1, 3)), np.ones(3), np.ones(4)
    for call in (
        lambda: HOST.lu(H, four),
        lambda: HOST.lu(H, three)(four),
        lambda: HOST.masked_lu(H, three, four),
        lambda: HOST.cholesky(H, three)(four),
        lambda: HOST.gram_of_terms(H, A.T),
        lambda: HOST.solve_members(H[None], four[None]),
        lambda: HOST.dense_active_set(DenseBatch(H, A, None, three, three, four)),
        lambda: HOST.dense_active_set(DenseBatch(H, A, H, three, four, four)),
    ):
        with pytest.raises(ValueError, match="not match"):
            call()
