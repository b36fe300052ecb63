"""Members that start from a neighbour or from `start`, and semidefinite ones."""

import concurrent.futures
import multiprocessing
import tracemalloc

import numpy as np
import pytest

import galahad_xp as gx
from benchmarks import families, judge, workloads
from galahad_xp.batch import dense

from .support import assert_solved, assert_unbounded


def drifting_matrices(count):
    batch = workloads.frontier_batch(count, assets=80)
    return batch._replace(H=batch.H * np.linspace(1, 1.01, count)[:, None, None])


def linear_programs(count):
    rng = np.random.default_rng(0)
    qp = families.build(np.zeros((30, 30)), 0, rng.normal(size=(40, 30)), -np.inf, 1 + rng.random(40), -5, 5)
    return qp._replace(g=rng.dirichlet(np.ones(3), count) @ rng.normal(size=(3, 30)))


BATCHES = {
    "frontier": lambda: workloads.frontier_batch(300),
    "drifting": lambda: drifting_matrices(200),
    "linear": lambda: linear_programs(1500),
    "layer": lambda: workloads.layer_batch(1500),
    "mpc": lambda: workloads.mpc_batch(600),
    "semidefinite": lambda: families.semidefinite_batch(1500),
}


def assert_some_solved(batch, results):
    assert results.success.all()
    for k in range(0, len(results), 23):
        assert_solved(workloads.member(batch, k), results[k])


@pytest.mark.parametrize("name", BATCHES)
def test_the_answers_do_not_depend_on_the_threads_or_on_watching(name):
    batch = BATCHES[name]()
    first = gx.solve_batch(*batch, threads=1)
    assert_some_solved(batch, first)
    for options in ({"threads": 2}, {"threads": 7}, {"max_iter": 10_000, "time_limit": 1e4}):
        other = gx.solve_batch(*batch, **options)
        for field in ("x", "y", "z", "obj", "iterations", "x_stat"):
            assert np.array_equal(getattr(first, field), getattr(other, field))


@pytest.mark.parametrize(("name", "learns"), [("frontier", True), ("linear", True), ("layer", False), ("mpc", False)])
def test_only_related_members_start_from_their_neighbours(name, learns, monkeypatch):
    batch = BATCHES[name]()
    results = gx.solve_batch(*batch)
    monkeypatch.setattr(dense, "chains_pay", lambda *_: False)
    cold = gx.solve_batch(*batch)
    np.testing.assert_allclose(results.x, cold.x, atol=1e-8)
    steps, cold_steps = results.iterations.sum(), cold.iterations.sum()
    assert steps < cold_steps / 2 if learns else steps == cold_steps


@pytest.mark.parametrize("kind", ["batch", "result", "points", "float32 points", "point"])
@pytest.mark.parametrize("family", [workloads.layer_batch, families.semidefinite_batch])
def test_a_start_spares_the_kernel_its_steps(device, kind, family, monkeypatch):
    monkeypatch.setattr("galahad_xp.batch.local.solve_problem", None)
    batch = family(4, n=12)
    cold = gx.solve_batch(*batch)
    starts = {"batch": cold, "result": cold[2], "points": cold.x, "point": cold.x[2].tolist()}
    warm = gx.solve_batch(*batch, start=starts.get(kind, cold.x.astype(np.float32)), device=device)
    np.testing.assert_allclose(warm.x, cold.x, atol=1e-9)
    assert set(warm.method) == {"dual_active_set"}
    known = [2] if kind in ("result", "point") else slice(None)
    assert warm.iterations[known].max() == 0 < cold.iterations[known].min()


@pytest.mark.parametrize("start", [0.0, 1e9, -np.ones((20, 1))])
def test_a_poor_start_changes_no_answer(start):
    batch = workloads.mpc_batch(20, horizon=4)
    if np.ndim(start):
        start = start * np.arange(12)
    np.testing.assert_allclose(gx.solve_batch(*batch, start=start).x, gx.solve_batch(*batch).x, atol=1e-12)


def test_a_start_chooses_among_local_minima():
    starts = np.array([[-0.9, 0.9], [0.9, 0.9], [0.9, -0.9]])
    assert (gx.solve_batch(-np.eye(2), np.zeros((3, 2)), x_l=-1, x_u=1, start=starts).x == np.sign(starts)).all()


def test_a_malformed_start_is_refused():
    batch = workloads.layer_batch(5, n=4, m=3)
    points = np.zeros((5, 4))
    points[3, 1] = np.inf
    other = gx.solve_batch(*workloads.layer_batch(5, n=4, m=2))
    for start, message in [(points, r"member 3: start\[1\]"), (np.zeros(3), "4 entries"), (other, "start.y must have")]:
        with pytest.raises(ValueError, match=message):
            gx.solve_batch(*batch, start=start)


def test_starts_reach_the_workers_of_a_pool():
    batch = workloads.mpc_batch(30, horizon=4)
    cold = gx.solve_batch(*batch)
    with concurrent.futures.ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        for start, known in [(cold, slice(None)), (cold.x, slice(None)), (cold[20], [20])]:
            warm = gx.solve_batch(*batch, start=start, executor=pool, part_size=7)
            np.testing.assert_allclose(warm.x, cold.x, atol=1e-12)
            assert warm.iterations[known].sum() == 0 < cold.iterations[known].sum()


def test_proximal_steps_prove_no_saddle_and_no_unbounded_member():
    H = np.array([np.diag([1.0, curvature]) for curvature in (0, 0, -1e-8)])
    batch = judge.QP(
        H,
        np.array([[1, 0], [1, -1e-9], [1, 0.0]]),
        np.zeros((0, 2)),
        *np.zeros((2, 0)),
        -np.ones(2),
        np.full(2, np.inf),
        0.0,
    )
    results = gx.solve_batch(*batch)
    assert (results.status[0], results.method[0]) == ("optimal", "dual_active_set")
    assert_unbounded(workloads.member(batch, 1), results[1])
    assert results.status[2] != "optimal"


@pytest.mark.parametrize("name", ["frontier", "drifting", "semidefinite"])
def test_chains_and_proximal_steps_stay_under_the_memory_limit(name):
    batch, limit = BATCHES[name](), 2**23
    gx.solve_batch(*batch)
    tracemalloc.start()
    results = gx.solve_batch(*batch, memory_limit=limit, threads=8)
    outputs, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert results.success.all()
    assert peak - outputs <= limit


def test_semidefinite_members_of_very_different_sizes_stay_with_the_kernel():
    batch = families.semidefinite_batch(200)
    batch = batch._replace(g=batch.g * np.geomspace(1e-3, 1e4, 200)[:, None])
    results = gx.solve_batch(*batch)
    assert_some_solved(batch, results)
    assert (results.method == "dual_active_set").mean() > 0.9


@pytest.mark.parametrize(("n", "m", "rank"), [(10, 1000, 20), (10, 1000, 2), (270, 3, 540)])
def test_larger_dense_members_go_in_chunks_on_the_host(n, m, rank, monkeypatch):
    monkeypatch.setattr("galahad_xp.batch.local.solve_problem", None)
    rng = np.random.default_rng(0)
    root = rng.normal(size=(rank, n))
    H = root.T @ root
    batch = families.build(H, 0, rng.normal(size=(m, n)), -np.inf, 1, -1, 1)._replace(g=50 * rng.normal(size=(30, n)))
    assert_some_solved(batch, gx.solve_batch(*batch))
