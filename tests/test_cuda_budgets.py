"""What an iteration costs a GPU, counted on the stand-in."""

import collections
import ctypes

import numpy as np
import pytest

import galahad_xp as gx
from benchmarks import workloads
from galahad_xp.backends import select_backend
from galahad_xp.backends.cuda import search
from galahad_xp.backends.twins.search import Ray
from galahad_xp.linalg import projected_cg
from galahad_xp.linalg.refinement import Refinement
from galahad_xp.methods.interior_point import newton
from galahad_xp.model.arrays import Origin

from . import problems, test_search
from .devices.shim import HostKernel

SHAPES = problems.SHAPES | {"several_blocks": {"n": 1200, "m": 600, "density": 0.001}}


def by_iteration(counts, solve):
    """The counts between one callback and the next. Set-up, and the check of the answer, fall outside them."""
    found = []

    def callback(_progress):
        found.append(counts.copy())
        counts.clear()

    assert solve(callback=callback, device="cuda").success
    assert len(found) > 2
    return found[1:]


def interior_point_costs(counts, monkeypatch, shape):
    """The most syncs and launches in an iteration. Of refinement, only the launches of its first check count."""
    refined = Refinement.refined

    def counted(system, rhs, weights):
        before = counts.copy()
        system.error(rhs, weights, system.solve(rhs), system.diagonal)
        first_check = counts["launches"] - before["launches"]
        found = refined(system, rhs, weights)
        counts["syncs"], counts["launches"] = before["syncs"], before["launches"] + first_check
        return found

    monkeypatch.setattr(Refinement, "refined", counted)
    # The counts are taken by a callback, for whose sake alone a far point would be measured, with a wait of its own.
    monkeypatch.setattr("galahad_xp.methods.interior_point.method._MOST_UNMEASURED", 0)
    qp = problems.planted(1, **SHAPES[shape]).qp
    costs = by_iteration(counts, lambda **options: gx.solve(*qp, method="interior_point", **options))
    return max(cost["syncs"] for cost in costs), max(cost["launches"] for cost in costs)


@pytest.mark.parametrize("shape", SHAPES)
def test_an_interior_point_iteration(counts, monkeypatch, shape):
    syncs, launches = interior_point_costs(counts, monkeypatch, shape)
    print(f"{shape}: {syncs} syncs, {launches} launches")
    assert syncs <= 4
    assert launches <= 60


@pytest.mark.parametrize("method", ["interior_point", "active_set", "trust_region", "dual_projection"])
def test_no_large_array_crosses_inside_the_loop(counts, method):
    qp = problems.planted(1, n=150, m=80, density=0.015).qp
    costs = by_iteration(counts, lambda **options: gx.solve(*qp, method=method, max_sc=6, **options))
    if method == "dual_projection":
        costs.pop()  # its claim is verified, and the polish that follows is heard from once more
    # The Schur complement's factors and the Lanczos coefficients do cross, but their sizes are set by options.
    # The trust-region method sets up again, once, when it has found an interior point.
    assert sum(cost["largest"] > 36 for cost in costs) == (method == "trust_region")


def test_no_large_array_crosses_while_a_path_is_followed(counts, monkeypatch):
    from galahad_xp.driver import path as tracing

    collect, largest = tracing._collect, []

    def counted(*arguments):
        counts.clear()
        end = collect(*arguments)
        largest.append(counts["largest"])
        return end

    monkeypatch.setattr(tracing, "_collect", counted)
    qp = workloads.member(workloads.frontier_batch(1, assets=60), 0)
    assert len(gx.solve_path(gx.Problem(*qp), dg=30 * qp.g, max_sc=6, device="cuda").theta) > 5
    assert 0 < max(largest) <= 36


def test_projected_cg_waits_once_an_iteration(counts, monkeypatch):
    spent = collections.Counter()

    def counted(qp, *arguments, **keywords):
        before = counts["syncs"], qp.ledger.counts["cg"]
        direction = projected_cg.projected_cg(qp, *arguments, **keywords)
        spent.update(syncs=counts["syncs"] - before[0], steps=qp.ledger.counts["cg"] - before[1], calls=1)
        return direction

    monkeypatch.setattr("galahad_xp.methods.active_set.method.projected_cg", counted)
    gx.solve(*problems.planted(1, n=40, m=10).qp, method="active_set", preconditioner="identity", device="cuda")
    assert spent["calls"] * 3 < spent["steps"] == spent["syncs"]


def test_schur_cg_waits_once_an_iteration(counts):
    from galahad_xp.backends.matrix import Matrix
    from galahad_xp.linalg.iterative import IterativeSchur
    from galahad_xp.model.ledger import Ledger

    qp, backend, ledger = workloads.obstacle(20), select_backend("cuda", Origin()), Ledger()
    solve = IterativeSchur(Matrix(qp.H, backend), Matrix(qp.A, backend), ledger).factorize(backend.full(400, 0.0))
    counts.clear()
    solve(backend.full(400, 1.0))
    assert 10 < counts["syncs"] == ledger.counts["cg"] + 1  # the one more finds the size of the right-hand side


@pytest.mark.parametrize(
    ("size", "slope", "expected"), [(300, -90, (1, 1)), (20_000, -90, (1, 2)), (20_000, -900, (2, 3))]
)
def test_a_search_waits_again_only_if_it_passes_many(counts, size, slope, expected):
    test_search.search(select_backend("cuda", Origin()), test_search.random_ray(0, size), slope, 0.0)
    assert (counts["syncs"], counts["kernels"]) == expected


def test_a_long_search_reads_each_term_twice(counts, monkeypatch):
    reading = "const Real speed = rate[k],"
    source = search.read_source("breakpoints.cu").replace(reading, f"++reads; {reading}")
    source = f'extern "C" {{ long reads = 0; }}\n{source}'
    monkeypatch.setattr(search, "read_source", lambda _name: source)
    size = 340_000
    ones, times = np.ones(size), np.random.default_rng(0).permutation(size) + 1.0
    ray = Ray(0 * ones, ones, -ones, times, 0 * ones, ones)
    assert test_search.search(select_backend("cuda", Origin()), ray, -333_333.5, 0.0)[0] == 333_334
    libraries = [HostKernel(*kernel)._library for kernel in search.search_kernels("double")]
    assert sum(ctypes.c_long.in_dll(library, "reads").value for library in libraries) == 2 * size


def test_correctors_are_taken_where_a_factorisation_costs_more(counts, monkeypatch):
    qp, tried, gondzio = problems.planted(3, n=40, m=30, rank=0).qp, [], newton.gondzio
    monkeypatch.setattr(newton, "gondzio", lambda *arguments: tried.append(1) or gondzio(*arguments))
    assert gx.solve(*qp, method="interior_point", device="cuda").success
    assert not tried
    monkeypatch.setattr("galahad_xp.backends.cuda.card._FLOPS_OF_WAITING", 1.0)
    monkeypatch.setattr("galahad_xp.linalg.forms._SOLVE_FLOPS_PER_ENTRY", 1)
    assert gx.solve(*qp, method="interior_point", device="cuda").success
    assert tried


def test_a_chunk_is_one_launch_and_stays_on_the_device(counts):
    import cupy

    batch = workloads.layer_batch(30, n=20, m=20)
    on_device = [cupy.asarray(part) for part in batch[:7]]
    counts.clear()
    results = gx.solve_batch(*on_device)
    assert counts["kernels"] == 2  # the solve, and the check of its answers
    assert counts["largest"] <= 20 * 20  # the first member, whose shapes are checked on the host
    assert isinstance(results.x, cupy.ndarray)
    np.testing.assert_allclose(results.x.get(), gx.solve_batch(*batch).x, atol=1e-10)
