"""The host's products, checks of the data and reuse of memory, against NumPy and SciPy."""

import math
import os
import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse as sp

import galahad_xp as gx
from benchmarks import workloads
from galahad_xp._native import kernels
from galahad_xp.backends.host.backend import HostBackend
from galahad_xp.backends.matrix import Matrices, Stack
from galahad_xp.backends.twins import members, rough_units
from galahad_xp.linalg import refinement

from . import problems
from .support import ROOT, assert_solved, with_long_indices


def random_matrices(n, m, seed=0):
    rng = np.random.default_rng(seed)
    half, A = (rng.normal(size=(rows, n)) * (rng.random((rows, n)) < 0.6) for rows in (n, m))
    return half + half.T + 9 * np.eye(n), A, rng.normal(size=n + m)


def plain_sums(H, A, u):
    n = len(H)

    def products(H, A, u):
        return np.r_[H @ u[:n], A @ u[:n]], np.r_[A.T @ u[n:], np.zeros(len(A))]

    return *products(H, A, u), *products(abs(H), abs(A), abs(u))


@pytest.mark.parametrize("stored", [np.asarray, np.asfortranarray, sp.csr_array, with_long_indices])
@pytest.mark.parametrize(("n", "m"), [(1, 0), (3, 2), (8, 9), (45, 7)])
def test_products_and_their_sizes(stored, n, m):
    H, A, u = random_matrices(n, m)
    matrices, wanted = Matrices(stored(H), stored(A), HostBackend()), plain_sums(H, A, u)
    np.testing.assert_allclose(matrices.sums(u), wanted, atol=1e-13)
    np.testing.assert_allclose(matrices.products(u), wanted[:2], atol=1e-13)
    np.testing.assert_allclose(matrices.A @ u[:n], A @ u[:n], atol=1e-13)
    with pytest.raises(ValueError, match="does not match"):
        matrices.sums(u[:-1])


def test_sums_of_a_batch_with_a_shared_hessian():
    three = [random_matrices(5, 6, seed) for seed in range(3)]
    H, A, u = three[0][0], np.array([A for _, A, _ in three]), np.array([u for *_, u in three])
    found = HostBackend().stacked_sums(Stack(H[None]), Stack(A))(u)
    for k in range(3):
        np.testing.assert_allclose([part[k] for part in found], plain_sums(H, A[k], u[k]), atol=1e-13)


def test_a_long_row_is_summed_with_compensation():
    n = 200_000
    x = np.r_[np.full(n, 0.1), 0.0]
    matrices = Matrices(sp.csr_array((n, n)), sp.csr_array(np.ones((1, n))), HostBackend())
    assert matrices.sums(x).direct[-1] == pytest.approx(math.fsum(x), rel=4e-16)


@pytest.mark.parametrize("stored", [np.asarray, sp.csr_array])
def test_rough_units_match_their_twin(stored):
    H, A, _ = random_matrices(7, 5)
    A[2] = 0
    wanted = rough_units.rough_units(np, H.diagonal(), (A * A).__matmul__)
    np.testing.assert_allclose(kernels.rough_units(stored(H), stored(A), 1e-15), wanted)
    H[3, 3] = 0
    assert kernels.rough_units(stored(H), stored(A), 1e-15) is None


@pytest.mark.parametrize("stored", [np.asarray, sp.csr_array])
def test_one_changed_entry_anywhere_breaks_symmetry(stored):
    H, _, _ = random_matrices(70, 0)
    assert kernels.is_symmetric(stored(H))
    for i, j in np.random.default_rng(0).permutation(np.argwhere(~np.eye(70, dtype=bool)))[:200]:
        for value in {0.0, 1.0} - {H[i, j]}:
            changed = H.copy()
            changed[i, j] = value
            assert not kernels.is_symmetric(stored(changed))


@pytest.mark.parametrize("kind", [sp.csr_array, sp.csr_matrix, sp.csc_array, sp.csc_matrix])
def test_compressed_input_is_tidied_and_left_unchanged(kind):
    given = kind(([2.0, 1.0, 0.0, 3.0, 4.0], [1, 0, 1, 2, 2], [0, 2, 3, 5]), shape=(3, 3))
    tidy = kind(np.array([[1.0, 0, 2], [0, 0, 3]]))
    for matrix in (given, tidy):
        entries = matrix.data.copy()
        A = gx.Problem(None, np.zeros(3), matrix).A
        assert type(A) is sp.csr_array
        assert A.has_canonical_format
        assert A.data.all()
        assert (A.toarray() == matrix.toarray()).all()
        assert (matrix.data == entries).all()


@pytest.mark.parametrize("kind", [sp.csr_array, sp.csc_matrix, with_long_indices])
@pytest.mark.parametrize(("part", "value"), [("indices", 7), ("indices", -1), ("indptr", 9)])
def test_a_damaged_sparse_matrix_is_refused(kind, part, value):
    A = kind(np.eye(3))
    getattr(A, part)[1] = value
    with pytest.raises(ValueError, match="A is a damaged sparse matrix"):
        gx.solve(np.eye(3), np.ones(3), A, 0, 1)


def damaged(kind):
    A = sp.csc_array(np.eye(3)) if kind == "short" else sp.coo_array(np.eye(3, dtype=np.float32)).asformat(kind)
    if kind == "short":
        A.indptr = A.indptr[:-1]
    else:
        (A.row if kind == "coo" else A.indices)[1] = 3
    return A


@pytest.mark.parametrize("kind", ["coo", "csr", "csc", "short"])
def test_no_entry_point_converts_a_damaged_matrix(kind):
    H, g, sound = np.eye(3), np.ones(3), sp.csr_array(np.eye(3))
    result = gx.solve(H, g, sound, 0, 1)
    for call in (
        lambda A: gx.solve(H, g, A, 0, 1),
        lambda A: gx.Solver(H, g, sound, 0, 1).update(A=A),
        lambda A: gx.solve_batch(H, g, [sound, A], 0, 1),
        lambda A: gx.gradients(H, A, result, g),
        lambda A: gx.gradients(H, A, result, g, sparse=True),
    ):
        with pytest.raises(ValueError, match="A is a damaged sparse matrix"):
            call(damaged(kind))


def test_a_result_of_a_formula_is_not_reused_while_anything_refers_to_it():
    backend, ones = HostBackend(), np.ones(9)

    def image(value):
        return refinement._image(backend, ones, ones, value * ones, 0 * ones, 0 * ones)

    whole, view, dropped = image(1.0), image(2.0)[3:], image(3.0).ctypes.data
    assert image(4.0).ctypes.data == dropped
    kept = [image(float(k)) for k in range(300)]
    assert (whole == 1).all()
    assert (view == 2).all()
    assert [vector[0] for vector in kept] == list(range(300))


@pytest.mark.parametrize("stored", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("seed", range(6))
def test_the_direct_way_gives_what_the_plan_gives(stored, seed):
    qp = problems.planted(seed).qp
    data = qp._replace(H=stored(sp.csr_array(qp.H).toarray()), A=stored(sp.csr_array(qp.A).toarray()))
    for problem in (gx.Problem(*data), gx.Problem(*data._replace(H=-data.H, g=-data.g), maximize=True)):
        direct, planned = gx.solve(problem), gx.solve(problem, time_limit=600)
        assert direct.method == "dual_active_set"
        assert direct.timings.keys() == planned.timings.keys()
        np.testing.assert_equal(vars(direct) | {"timings": 0}, vars(planned) | {"timings": 0})
    assert_solved(qp, gx.solve(*data))


def test_ctrl_c_in_the_direct_way_is_a_status(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(kernels, "next_in_sequence", interrupt)
    with pytest.warns(RuntimeWarning, match="Ctrl-C"):
        assert gx.solve(*workloads.member(workloads.layer_batch(1), 0)).status == "interrupted"


_THREADS_AT_WORK = """
import galahad_xp as gx, scipy.linalg, threadpoolctl
from benchmarks import workloads
def threads(*_):
    seen.append({library["num_threads"] for library in threadpoolctl.threadpool_info()})
with threadpoolctl.threadpool_limits(2):
    for qp in (workloads.ncvxqp(100), workloads.dense_svm(1200)):
        seen = []
        gx.solve(*qp, callback=lambda _: threads() or True)
        threads()
        print(*seen)
    seen = []
    small = lambda _: gx.solve(*workloads.ncvxqp(100), callback=lambda _: threads() or True)
    gx.solve(*qp, callback=lambda _: bool(small(_)))
    print(*seen)
"""


def test_only_a_small_solve_keeps_blas_to_one_thread_and_only_while_it_runs_alone():
    command = [sys.executable, "-c", _THREADS_AT_WORK]
    printed = subprocess.check_output(command, cwd=ROOT, env=os.environ | {"OPENBLAS_NUM_THREADS": "2"}, text=True)
    assert printed.splitlines() == ["{1} {2}", "{2} {2}", "{2}"]


@pytest.mark.parametrize(("n", "m"), [(1, 0), (3, 2), (4, 4), (9, 14)])
@pytest.mark.parametrize("shared", ["H", "A", "neither"])
def test_passes_over_a_chunk_match_their_twins(n, m, shared):
    rng, host, count = np.random.default_rng(n), HostBackend(), 40

    def spoiled(*shape):
        odd = rng.choice([np.nan, np.inf, -np.inf, 1e30, -1e30], shape)
        return np.where(rng.random(shape) < 4 / max(np.prod(shape), 1), odd, rng.normal(size=shape))

    def assert_same(ours, theirs):
        for our, their in zip(ours, theirs, strict=True):
            np.testing.assert_allclose(*(np.nan_to_num(part, nan=np.inf) for part in (our, their)), 1e-13, 1e-13)

    given = members.MemberVectors(spoiled(count, n), spoiled(count, 1), rng.normal(size=(1, n)), *spoiled(2, count, m))
    terms = host.member_terms(given, count, n, m)
    H, A = spoiled(1 if shared == "H" else count, n, n), spoiled(1 if shared == "A" else count, m, n)
    H[::2] = np.triu(H[::2]) + np.triu(H[::2], 1).mT
    point = spoiled(count, n), spoiled(count, n + m), terms.lower, terms.upper
    with np.errstate(all="ignore"):
        assert_same(terms, members.member_terms(np, given, count, n, m))
        assert_same(host.survey_members(H, A), members.survey_members(np, H, A))
        assert_same([host.stacked_points(*point)], [members.stacked_points(np, *point)])
    assert 0 < terms.sound.sum() < count
