"""What the CUDA libraries' sources say can go wrong on a real GPU, on the stand-in."""

import concurrent.futures
import gc
import multiprocessing
import shutil

import numpy as np
import pytest
import scipy.sparse as sp

import galahad_xp as gx
from benchmarks import families, judge, workloads
from galahad_xp.backends import select_backend
from galahad_xp.backends.cuda import cudss, threading_layer
from galahad_xp.backends.host import patterns
from galahad_xp.batch import remote
from galahad_xp.model.arrays import Origin
from galahad_xp.transforms.units import natural_units

from . import problems
from .devices.standin.runtime import MEMORY

SPARSE = problems.planted(1, **problems.SHAPES["sparse"])


def solve_sparse(**options):
    result = gx.solve(*SPARSE.qp, method="interior_point", device="cuda", **options)
    np.testing.assert_allclose(result.x, SPARSE.x, atol=1e-6)
    return result


def in_a_thread(function):
    with concurrent.futures.ThreadPoolExecutor(1) as pool:
        return pool.submit(function).result()


def on_device(data, device=0):
    import cupy

    with cupy.cuda.Device(device):
        return [cupy.asarray(part) if isinstance(part, np.ndarray) else part for part in data]


@pytest.fixture
def use_layer(monkeypatch):
    def use(path):
        monkeypatch.setattr(threading_layer, "_candidates", lambda: [path])
        threading_layer.threading_layer.cache_clear()

    yield use
    threading_layer.threading_layer.cache_clear()


def test_the_threading_library_outlives_each_handle(counts, use_layer, monkeypatch, tmp_path):
    def unloadings():
        in_a_thread(solve_sparse)
        gc.collect()
        return counts["unloaded"]

    # Copies of NVIDIA's library, which nothing else in this process holds.
    held, loose = (shutil.copy(threading_layer.threading_layer().path, tmp_path / name) for name in "ab")
    use_layer(held)
    assert (unloadings(), counts["host_threads"] > 0) == (0, True)
    monkeypatch.setattr(cudss, "threading_layer", lambda: threading_layer.ThreadingLayer(str(loose)))
    assert unloadings() == 1


def test_a_threading_library_that_cannot_load_is_done_without(counts, use_layer, tmp_path):
    broken = threading_layer.Path(threading_layer.threading_layer().path).read_bytes().replace(b"libgomp", b"libgone")
    (tmp_path / "layer.so").write_bytes(broken)
    use_layer(tmp_path / "layer.so")
    solve_sparse()
    assert "libgone" in select_backend("cuda", Origin()).description()["cuDSS threads"]


def test_one_handle_serves_a_thread_and_takes_our_order(counts):
    for _ in range(2):
        solve_sparse(threads=1)
    assert (counts["handles"], counts["own_orders"], counts["host_threads"]) == (1, 0, 1)
    in_a_thread(solve_sparse)
    with select_backend("cuda:1", Origin()).activated():
        solve_sparse()
    solve_sparse(precision="float32")
    assert counts["handles"] == 4


def test_a_solver_moves_to_another_thread(counts):
    solver = gx.Solver(gx.Problem(*SPARSE.qp), method="interior_point", device="cuda")
    solver.solve()
    np.testing.assert_allclose(in_a_thread(solver.solve).x, SPARSE.x, atol=1e-6)


def test_answers_cross_dlpack_compact(counts):
    import cupy

    class Jax:
        def from_dlpack(array):
            assert array.flags.c_contiguous
            return array

    columns = cupy.asarray(np.arange(12.0).reshape(4, 3))[:, :2]
    np.testing.assert_array_equal(Origin(Jax, None, 0).convert(columns).get(), columns.get())


@pytest.mark.parametrize("n", [6, 40])
def test_gradients_work_where_their_arrays_are(counts, n):
    batch = workloads.layer_batch(3, n=n, m=4)[:7]
    expected = gx.gradients(batch[0], batch[2], gx.solve_batch(*batch), batch[1])
    H, g, A, *bounds = on_device(batch, 1)
    found = gx.gradients(H, A, gx.solve_batch(H, g, A, *bounds), g)
    assert found.g.device.id == 1
    np.testing.assert_allclose(found.g.get(), expected.g, atol=1e-8)


def test_first_order_takes_arrays_on_the_second_device(counts):
    qp = problems.planted(2, n=12, m=6).qp
    result = gx.solve(*on_device(qp, 1), method="first_order")
    assert (result.x.device.id, result.method) == (1, "first_order")
    assert judge.residuals(qp, result.x.get(), result.y.get(), result.z.get()).relative <= 1e-8


def test_a_pool_that_would_fork_is_refused(counts):
    pool = concurrent.futures.ProcessPoolExecutor(1, multiprocessing.get_context("fork"))
    with pool, pytest.raises(ValueError, match="spawn"):
        gx.solve_batch(*on_device(workloads.layer_batch(3, n=4, m=2)[:7]), executor=pool)


def test_workers_spread_over_the_cards(counts, monkeypatch):
    solve_here, cards, both_busy = remote.solve_here, set(), remote.threading.Barrier(2, timeout=60)

    def watched(members, options, *rest):
        cards.add(options.device)
        both_busy.wait()
        return solve_here(members, options, *rest)

    monkeypatch.setattr(remote, "solve_here", watched)
    with concurrent.futures.ThreadPoolExecutor(2) as pool:
        found = gx.solve_batch(*workloads.layer_batch(2, n=4, m=2), executor=pool, part_size=1, device="cuda")
    assert (found.success.all(), cards) == (True, {"cuda:0", "cuda:1"})


@pytest.mark.parametrize("weight", [1e-4, 1e-6])
def test_tiny_curvature_is_still_convex(counts, monkeypatch, weight):
    from galahad_xp.backends.matrix import Matrix
    from galahad_xp.linalg.convexity import convexity_of

    root = sp.random_array((300, 600), density=0.006, rng=0) + sp.eye_array(300, 600)

    def verdict():
        return convexity_of(Matrix(sp.csr_array(weight * root.T @ root), select_backend("cuda", Origin())), 1e-10).name

    assert verdict() == "PROVED"
    monkeypatch.setitem(cudss._LEAST_PIVOT, "float64", 1e-13)
    assert verdict() != "PROVED"


def test_managed_memory_is_on_the_device(counts):
    import cupy

    with cupy.cuda.using_allocator(cupy.cuda.malloc_managed):
        data = on_device(problems.planted(2, n=12, m=6).qp, 1)
    assert gx.solve(*data).x.device.id == 1
    assert counts["kernels"] > 0


def test_a_dense_factor_must_fit_the_card(counts, monkeypatch):
    from galahad_xp.backends.matrix import Matrix
    from galahad_xp.linalg.forms import whole_dense

    monkeypatch.setattr(MEMORY, "free", 10**8)
    H, A = (Matrix(sp.eye_array(4000, format="csr"), select_backend("cuda", Origin())) for _ in "HA")
    with pytest.raises(MemoryError, match=r"but 0\.1 GB is free"):
        whole_dense(H, A)


@pytest.mark.parametrize(("cached", "plans"), [(10**6, 1), (0, 2)])
def test_a_full_card_frees_the_cache_and_then_uses_the_host(counts, monkeypatch, cached, plans):
    backend, H = select_backend("cuda", Origin()), workloads.obstacle(10).H
    lower = patterns.lower_triangle(H)
    monkeypatch.setattr(MEMORY, "free", 0)
    monkeypatch.setattr(MEMORY, "cached", cached)
    factors = backend.sparse_ldl(lower)
    assert factors.factorize(backend.upload(lower.data))
    np.testing.assert_allclose(H @ factors.solve(backend.full(100, 1.0)).get(), 1)
    assert counts["plans"] == plans


def test_an_lu_that_outgrows_its_estimate_is_not_singular(counts, monkeypatch):
    monkeypatch.setattr("tests.devices.standin.cudss.LU_ESTIMATE", 1)
    backend, H = select_backend("cuda", Origin()), sp.csr_array(workloads.obstacle(10).H)
    factors = backend.analyse_lu(H)
    assert factors.factorize(backend.upload(H.data))
    np.testing.assert_allclose(H @ factors.solve(backend.full(100, 1.0)).get(), 1)


def test_first_order_leads_where_the_factor_would_not_fit(counts, monkeypatch):
    qp = families.scattered_qp(3000, np.random.default_rng(0))
    monkeypatch.setattr(MEMORY, "free", 10**5)
    result = gx.solve(*qp, device="cuda", max_iter=1)
    assert (result.method, counts["plans"]) == ("first_order", 0)


def test_a_large_sparse_matrix_is_balanced_on_the_device(counts):
    qp = gx.Problem(*workloads.factor_portfolio(25_000))._minimization()
    found, expected = natural_units(qp, select_backend("cuda", Origin())), natural_units(qp)
    assert counts["launches"] > 32
    np.testing.assert_array_equal(found.terms, expected.terms)


def test_a_gpu_sifts(counts, monkeypatch, capsys, caplog):
    monkeypatch.setattr("galahad_xp.methods.sifting._FEWEST", 0)
    qp = workloads.factor_portfolio(3000, factors=1)
    result = gx.solve(*qp, device="cuda", verbose=True)
    assert "sifting" in capsys.readouterr().out + caplog.text
    assert judge.residuals(qp, result.x, result.y, result.z).relative <= 1e-8
