"""`gradients`, against finite differences, and its kernel against the twin."""

import dataclasses
import tracemalloc

import array_api_strict
import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import galahad_xp as gx
from benchmarks import families, workloads
from galahad_xp.derivative import dense, systems
from galahad_xp.derivative.shifted import solve_least_norm

from . import problems

REGULAR, SINGULAR = ("definite", "semidefinite", "indefinite", "tiny_curvature"), ("dependent", "flat")


def random_step(rng, name, value):
    if sp.issparse(value):
        step = sp.csr_array(value, copy=True)
        step.data = rng.normal(size=step.nnz)
    else:
        step = rng.normal(size=value.shape)
    return step + step.T if name == "H" else step


def assert_match_finite_differences(qp, result, groups=("H", "g", "A", "c_l c_u", "x_l x_u"), **keywords):
    rng = np.random.default_rng(0)
    weights = rng.normal(size=qp.g.size)
    found = gx.gradients(qp.H, qp.A, result, weights, **keywords)
    for names in map(str.split, groups):
        step = random_step(rng, names[0], getattr(qp, names[0]))
        after, before = (
            gx.solve(*qp._replace(**{name: getattr(qp, name) + t * step for name in names})).x for t in (1e-6, -1e-6)
        )
        slope = sum((getattr(found, name) * step).sum() for name in names)
        assert slope == pytest.approx(weights @ (after - before) / 2e-6, rel=1e-5, abs=1e-6), names


@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("method", ["auto", "interior_point"])
@pytest.mark.parametrize("shape", [{}, {"rank": 10}, problems.SHAPES["sparse"], problems.SHAPES["no_rows"]], ids=str)
def test_gradients_match_finite_differences(shape, method, sparse):
    qp = problems.planted(7, **shape).qp
    groups = ("g", "A", "c_l c_u", "x_l x_u") + (() if "rank" in shape else ("H",))
    assert_match_finite_differences(qp, gx.solve(*qp, method=method), groups, sparse=sparse)


@pytest.mark.parametrize("sparse", [False, True])
def test_rows_that_are_given_twice(sparse):
    qp = problems.planted(3, **problems.SHAPES["sparse"]).qp
    qp = qp._replace(A=sp.vstack([qp.A, 2 * qp.A], "csr"), c_l=np.r_[qp.c_l, 2 * qp.c_l], c_u=np.r_[qp.c_u, 2 * qp.c_u])
    assert_match_finite_differences(qp, gx.solve(*qp, method="interior_point"), ("H", "g"), sparse=sparse)


@pytest.mark.parametrize("sparse", [False, True])
def test_failed_and_degenerate_members(sparse):
    A = np.ones((2, 2))  # one equality, twice
    results = gx.solve_batch(np.eye(2), [0, 0], A, [[1, 1], [1, 2]], [[1, 1], [1, 2]])
    found = gx.gradients(np.eye(2), A, results, np.array([[1.0, 0], [np.nan, 0]]), sparse=sparse)
    assert_allclose(found.g, [[-0.5, 0.5], [0, 0]], atol=1e-9)
    assert_allclose((found.c_l + found.c_u).sum(axis=1), [0.5, 0], atol=1e-9)
    assert not any(part[1].any() for part in found)


@pytest.mark.parametrize("sparse", [False, True])
def test_a_solution_that_is_not_unique(sparse):
    """Only x0 + x1 is determined, and the loss also depends on x0 - x1."""
    H = np.ones((2, 2))
    found = gx.gradients(H, None, gx.solve(H, [-1, -1]), [1, 0], sparse=sparse)
    assert_allclose(found.g, [-0.25, -0.25], atol=1e-12)


def active_system(kind, rng, n=9, m=4):
    """H and A, which are regular or singular as a whole according to their kind."""
    A = rng.normal(size=(m, n))
    root = rng.normal(size=({"semidefinite": n - m, "flat": n - m - 1}.get(kind, 2 * n), n))
    H = root.T @ root - (kind == "indefinite") * 30 * A.T @ A
    if kind == "tiny_curvature":
        H = np.diag(np.r_[np.full(m, 1e-15), np.ones(n - m)])
    if kind == "dependent":
        A[-1] = rng.normal(size=m - 1) @ A[:-1]
    return H, A


def whole(H, A):
    return np.block([[H, A.T], [A, np.zeros((len(A), len(A)))]])


@pytest.mark.parametrize("decades", [0, 6])
@pytest.mark.parametrize("kind", REGULAR + SINGULAR)
def test_singular_systems_are_told_and_all_are_solved_in_any_units(kind, decades):
    rng = np.random.default_rng(1)
    for _ in range(10):
        H, A = active_system(kind, rng)
        m, n = A.shape
        rhs = np.r_[H @ rng.normal(size=n) + A.T @ rng.normal(size=m), np.zeros(m)]  # so that it is consistent
        units = 10 ** rng.uniform(-decades, decades, n + m)
        K = whole(H, A) * units * units[:, None]
        everything = np.ones((1, n + m), bool)
        one = systems.Systems(
            K[None, :n, :n], K[None, n:, :n], everything[:, :n], everything[:, n:], (units * rhs)[None, :n]
        )

        solutions = [dense.solve_adjoints(np, one, 1)[0], systems.by_least_norm(np, one)[0]]
        solutions.append(solve_least_norm(sp.csr_array(one.H[0]), sp.csr_array(one.A[0]), units * rhs))
        for adjoints, suspect in (dense._by_the_kernel(one, 1), systems.by_factorization(np, one)):
            assert suspect[0] == (kind in SINGULAR)
            solutions.extend(adjoints[~suspect])
        for solution in solutions:
            assert_allclose(whole(H, A) @ (units * solution), rhs, atol=1e-8 * np.abs(rhs).max())


def mixed_systems(members=24):
    """Of every kind, with some variables fixed and some rows let go. One is all zeros, and one has no unknowns."""
    rng, kinds = np.random.default_rng(2), ("definite", "semidefinite", "indefinite", *SINGULAR)
    H, A = map(np.array, zip(*(active_system(kinds[k % len(kinds)], rng) for k in range(members)), strict=True))
    free, held = rng.random((members, 9)) < 0.9, rng.random((members, 4)) < 0.8
    H[1], free[2], held[2] = 0, False, False
    return systems.Systems(H, A, free, held, rng.normal(size=(members, 9)))


@pytest.mark.parametrize("shared", [(), ("H",), ("H", "A")])
def test_the_kernel_matches_its_twin(shared):
    batch = mixed_systems()
    batch = batch._replace(**{name: getattr(batch, name)[:1] for name in shared})
    elsewhere = array_api_strict.Device("device1")
    strict = systems.Systems(*(array_api_strict.asarray(part, device=elsewhere) for part in batch))
    twin = dense.solve_adjoints(array_api_strict, strict, None).to_device(array_api_strict.Device("CPU_DEVICE"))
    assert_allclose(dense.solve_adjoints(np, batch, None), np.from_dlpack(twin), rtol=1e-7, atol=1e-9)


def test_a_batch_gives_each_members_gradients_on_any_number_of_threads():
    batch = workloads.layer_batch(200, n=50)._replace(x_l=np.full(50, -2.0))
    results, dx = gx.solve_batch(*batch), np.random.default_rng(0).normal(size=(200, 50))
    one, two = (gx.gradients(batch.H, batch.A, results, dx, threads=threads) for threads in (1, 2))
    assert all(map(np.array_equal, one, two))
    alone = gx.gradients(batch.H[-1], batch.A[-1], results[-1], dx[-1], sparse=True)
    assert alone.x_l.any()
    for together, part in zip(two, alone, strict=True):
        assert_allclose(together[-1], part, atol=1e-9)


def test_gradients_stay_on_the_gpu(counts):
    import cupy

    batch = workloads.layer_batch(3, n=6, m=4)._replace(x_l=np.full(6, -1.0))
    batch.H[0] = 0
    batch.g[0] = -batch.A[0, 0]  # so this member's x is not unique
    results, dx = gx.solve_batch(*map(cupy.asarray, batch)), np.ones((3, 6))
    found = gx.gradients(cupy.asarray(batch.H), batch.A, results, dx)
    arrays = {name: getattr(results, name).get() for name in ("x", "y", "z", "x_stat", "c_stat")}
    expected = gx.gradients(batch.H, batch.A, dataclasses.replace(results, **arrays), dx)
    for part, on_host in zip(found, expected, strict=True):
        assert_allclose(part.get(), on_host, atol=1e-9)


def test_a_large_sparse_problem_is_differentiated_on_its_patterns():
    qp = families.control(6, np.random.default_rng(0), steps=200)
    result = gx.solve(*qp)
    tracemalloc.start()
    found = gx.gradients(qp.H, qp.A, result, result.x)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 8 * qp.g.size**2 / 5
    assert (found.H.nnz, found.A.nnz) == (qp.H.nnz, qp.A.nnz)
    assert_match_finite_differences(qp, result, ("g", "A", "c_l c_u"))


@pytest.mark.parametrize("kind", [sp.csr_array, sp.csc_matrix, sp.coo_array, sp.lil_array])
def test_sparse_gradients_follow_the_matrix_that_was_given(kind):
    qp = problems.planted(1, **problems.SHAPES["sparse"]).qp
    qp.A.data[5] = 0
    A, results = kind(qp.A), gx.solve_batch(*qp._replace(g=np.stack([qp.g, 2 * qp.g])))
    expected = gx.gradients(qp.H, A, results, 1.0)
    assert isinstance(expected.A, np.ndarray)
    found = gx.gradients([qp.H, qp.H], A, results, 1.0, sparse=True)
    assert type(found.A[1]) is (sp.csr_array if kind is sp.lil_array else kind)
    assert_allclose(found.A[1].tocoo().data, expected.A[1][A.tocoo().coords], atol=1e-9)
    assert_allclose(found.H[1].data, expected.H[1][qp.H.tocoo().coords], atol=1e-9)


@pytest.mark.parametrize("sparse", [False, True])
def test_arguments_that_do_not_fit_the_result_are_named(sparse):
    result = gx.solve(np.eye(2), [1, 1])
    with pytest.raises(ValueError, match="H "):
        gx.gradients(sp.eye_array(3), None, result, [1, 1], sparse=sparse)
    with pytest.raises(ValueError, match=r"dx has shape \(3,\)"):
        gx.gradients(np.eye(2), None, result, [1, 1, 1], sparse=sparse)
