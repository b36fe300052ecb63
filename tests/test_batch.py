import concurrent.futures
import multiprocessing
import os
import tracemalloc

import numpy as np
import pytest

import galahad_xp as gx
from benchmarks import judge, workloads
from galahad_xp.backends.host.backend import HostBackend
from galahad_xp.backends.host.ldl import numeric
from galahad_xp.backends.twins.dual_active_set import NOT_DEFINITE, DenseBatch, solve_by_sweeping
from galahad_xp.batch import remote

from . import problems
from .support import assert_infeasible, assert_local_minimum, assert_solved, assert_unbounded, require_module

FAMILIES = {
    "mpc": lambda count: workloads.mpc_batch(count, horizon=4),
    "frontier": lambda count: workloads.frontier_batch(count, assets=33),
    "layer": lambda count: workloads.layer_batch(count, n=9, m=14),
}


def stacked(members):
    return judge.QP(*(np.stack(parts) for parts in zip(*members, strict=True)))


def assert_all_solved(batch, results, method=None):
    assert results.success.all()
    for k, result in enumerate(results):
        assert_solved(workloads.member(batch._replace(f=0.0), k)._replace(f=np.resize(batch.f, k + 1)[k]), result)
    assert method is None or set(results.method) == {method}


def dense_batch(batch, count, backend, shared):
    H, A = (backend.upload(matrix.reshape(-1, *matrix.shape[-2:])) for matrix in (batch.H, batch.A))
    bounds = [
        np.hstack([np.broadcast_to(part, (count, part.shape[-1])) for part in pair])
        for pair in (batch[5:2:-2], batch[6:3:-2])
    ]
    gram = backend.gram_of_terms(H[0, ...], A[0, ...]) if shared else None
    return DenseBatch(H, A, gram, *map(backend.upload, (batch.g, *bounds)))


@pytest.mark.parametrize(("family", "shared"), [("mpc", True), ("mpc", False), ("frontier", True), ("layer", False)])
def test_the_dense_kernel_matches_its_twin(backend, family, shared):
    data = FAMILIES[family](5)
    if family == "layer":
        data.H[3] *= -1
    batch = dense_batch(data, 5, backend, shared)
    twin = solve_by_sweeping(np, DenseBatch(*(None if part is None else backend.download(part) for part in batch[:6])))
    assert twin.steps.max() > 2
    assert (twin.steps[3] == NOT_DEFINITE) == (family == "layer")
    for ours, theirs in zip(backend.dense_active_set(batch), twin, strict=True):
        np.testing.assert_allclose(backend.download(ours), theirs, atol=1e-9)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(("method", "runs"), [("auto", "dual_active_set"), ("interior_point", "interior_point")])
def test_families(device, family, method, runs, monkeypatch):
    monkeypatch.setattr("galahad_xp.batch.local.solve_problem", None)  # none may need the one-by-one path
    batch = FAMILIES[family](7)
    results = gx.solve_batch(*batch, device=device, method=method)
    assert_all_solved(batch, results, runs)
    for k in range(7):
        single = gx.solve(*workloads.member(batch, k), method="active_set")
        np.testing.assert_allclose(results.x[k], single.x, atol=1e-6)
        assert (results.x_stat[k] == single.x_stat).all()


@pytest.mark.parametrize("method", ["dual_active_set", "interior_point"])
def test_singular_degenerate_and_fixed_members_stay_in_chunks(device, method, monkeypatch):
    monkeypatch.setattr("galahad_xp.batch.local.solve_problem", None)
    batch = stacked([problems.planted(seed, rank=seed % 4).qp for seed in range(8)])
    assert (batch.x_l == batch.x_u).any()
    assert_all_solved(batch, gx.solve_batch(*batch, device=device, method=method), method)


def test_each_member_has_its_own_status(device):
    good = [problems.planted(seed, m=9, rank=rank).qp for seed, rank in enumerate((None, 3))]
    crossed = good[0]._replace(x_l=np.ones(12), x_u=np.zeros(12))
    bent = good[0]._replace(H=-good[0].H, x_l=good[0].x_l.clip(-9), x_u=good[0].x_u.clip(None, 9))
    infeasible = problems.infeasible(1)
    members = [
        good[0],
        infeasible._replace(A=infeasible.A.toarray()),
        problems.unbounded(2, m=9),
        crossed,
        bent,
        good[1],
    ]
    results = gx.solve_batch(*stacked(members), device=device)
    checks = assert_solved, assert_infeasible, assert_unbounded, assert_infeasible, assert_local_minimum, assert_solved
    for check, qp, result in zip(checks, members, results, strict=True):
        check(qp, result)
    assert results.success.tolist() == [True, False, False, False, True, True]
    assert (results.status == "infeasible").sum() == 2
    assert "infeasible=2" in repr(results)


def test_the_batched_check_refuses_what_the_judge_refuses(monkeypatch):
    solve, batch = HostBackend.dense_active_set, FAMILIES["layer"](40)

    def sloppy(backend, dense):
        found = solve(backend, dense)
        return found._replace(x=found.x + np.geomspace(1e-18, 1e-3, len(found.x))[:, None])

    monkeypatch.setattr(HostBackend, "dense_active_set", sloppy)
    results = gx.solve_batch(*batch, threads=1)
    assert_all_solved(batch, results)
    assert results.method[[0, -1]].tolist() == ["dual_active_set", "interior_point"]


def test_sparse_matrices_shared_or_listed():
    qp = problems.planted(0, n=20, m=10, density=0.1).qp
    factors = np.array([1.0, 2.0, 3.0])
    shared = gx.solve_batch(*qp._replace(g=qp.g / factors[:, None]))
    listed = gx.solve_batch(*qp._replace(H=[factor * qp.H for factor in factors], A=[qp.A] * 3))
    assert listed.success.all()
    np.testing.assert_allclose(shared.x, listed.x, atol=1e-9)


def test_large_sparse_members_share_one_analysis(monkeypatch):
    orders, choose = [], numeric.choose_order
    monkeypatch.setattr(numeric, "choose_order", lambda *given: orders.append(1) or choose(*given))
    qp = workloads.obstacle(30)
    batch = qp._replace(g=qp.g * np.arange(1, 5)[:, None])
    assert_all_solved(batch, gx.solve_batch(*batch))
    assert len(orders) == 1


def test_scalars_starts_and_other_methods():
    first = gx.solve_batch(np.eye(2), [-5, -5], x_u=[[1], [2], [3]], f=[0, 1, 2])
    np.testing.assert_allclose(first.obj, [-9, -15, -19])
    again = gx.solve_batch(np.eye(2), [-5, -5], x_u=[[1], [2], [3]], method="active_set", start=first)
    assert (set(again.method), again.iterations.max()) == ({"active_set"}, 0)
    assert len(gx.solve_batch(np.eye(2), [1, 1])) == 1


@pytest.mark.parametrize(
    ("field", "place", "value", "message"),
    [("g", (70, 2), np.nan, r"member 70: g\[2\] is nan"), ("H", (99, 0, 1), 5, "member 99: H is not symmetric"),
     ("A", (3, 0, 0), np.inf, "member 3: A"), ("c_u", (80, 1), -np.inf, "member 80: c_u")],
)  # fmt: skip
def test_a_malformed_member_is_named(field, place, value, message):
    batch = FAMILIES["layer"](100)
    getattr(batch, field)[place] = value
    with pytest.raises(ValueError, match=message):
        gx.solve_batch(*batch)


def test_batch_axes_must_agree():
    with pytest.raises(ValueError, match="g has 3, x_u has 2"):
        gx.solve_batch(np.eye(2), np.ones((3, 2)), x_u=np.ones((2, 2)))


@pytest.mark.parametrize("method", ["auto", "interior_point"])
def test_working_memory_stays_under_the_limit(method):
    batch, limit = FAMILIES["layer"](1500), 2**22
    gx.solve_batch(*FAMILIES["layer"](200), method=method)
    tracemalloc.start()
    results = gx.solve_batch(*batch, memory_limit=limit, method=method)
    outputs, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert results.success.all()
    assert peak - outputs <= limit


def test_a_time_limit_and_a_progress_bar(capsys):
    assert set(gx.solve_batch(*FAMILIES["mpc"](9), time_limit=0).status) == {"time_limit"}
    assert not capsys.readouterr().err
    gx.solve_batch(*FAMILIES["mpc"](9), progress=True)
    assert "9/9 members" in capsys.readouterr().err


def test_a_process_pool_does_not_get_the_shared_data_with_every_part(monkeypatch):
    batch, sent, submit = FAMILIES["mpc"](200), [], remote._submit
    monkeypatch.setattr(
        remote, "_submit", lambda *arguments: sent.append(arguments[3] is not None) or submit(*arguments)
    )
    with concurrent.futures.ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        results = gx.solve_batch(*batch, executor=pool, part_size=10)
    np.testing.assert_allclose(results.x, gx.solve_batch(*batch).x, atol=1e-12)
    assert 2 <= sum(sent) < 20 <= len(sent)


@pytest.mark.filterwarnings("ignore")
def test_a_dask_cluster_may_start_with_no_workers():
    require_module("distributed")
    from distributed import Client, LocalCluster

    batch = FAMILIES["mpc"](12)
    with LocalCluster(0, processes=False, dashboard_address="127.0.0.1:0") as cluster, Client(cluster) as client:
        cluster.adapt(minimum=0, maximum=1, interval="50ms")
        assert_all_solved(batch, gx.solve_batch(*batch, executor=client))


@pytest.mark.slow
def test_dask_survives_the_death_of_a_worker(monkeypatch):
    require_module("distributed")
    from distributed import Client, LocalCluster

    batch, submit, calls = FAMILIES["mpc"](300), remote._submit, []
    settings = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(**settings) as cluster, Client(cluster) as client:
        victim = next(iter(client.run(os.getpid).values()))

        def killing(*arguments):
            calls.append(future := submit(*arguments))
            if len(calls) == 6:
                os.kill(victim, 9)
            return future

        monkeypatch.setattr(remote, "_submit", killing)
        results = gx.solve_batch(*batch, executor=client, part_size=20)
        assert victim not in client.run(os.getpid, on_error="ignore").values()
        assert not gx.solve_batch(*batch, executor=client, start=results).iterations.any()
    assert_all_solved(batch, results)
