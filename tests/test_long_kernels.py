"""Kernels that share their work among threads, and that a limit can stop."""

import contextlib
import math
import time
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse as sp

import galahad_xp as gx
from benchmarks import families, workloads
from galahad_xp._native import kernels
from galahad_xp.backends.host import dense, patterns
from galahad_xp.backends.host.backend import HostBackend
from galahad_xp.backends.host.ldl import ordering
from galahad_xp.backends.host.ldl.numeric import HostLDL
from galahad_xp.backends.host.team import team

from .support import assert_solved


@contextlib.contextmanager
def threads(count):
    handle = kernels.begin_team(lambda: count, lambda *_: None)
    try:
        yield
    finally:
        kernels.end_team(handle)


def filling_in(n):
    qp = families.scattered_qp(n, np.random.default_rng(0))
    lower = patterns.lower_triangle(qp.H, qp.A)
    lower.data[patterns.diagonal_slots(lower)[n:]] = -1.0
    return lower


@pytest.mark.parametrize("shape", ["plane", "solid", "forest"])
def test_threads_change_no_bit_of_a_factor_or_a_solve(shape):
    H = {
        "plane": lambda: workloads.obstacle(190).H,
        "solid": lambda: workloads.obstacle(15, dimensions=3).H,
        "forest": lambda: sp.block_diag([workloads.obstacle(side).H for side in (3, 70, 20, 40, 20)], format="csr"),
    }[shape]()
    lower, rhs, found = patterns.lower_triangle(H), np.cos(np.arange(H.shape[0])), []
    factors = HostLDL(lower)
    for count in (1, 2, 5):
        with threads(count):
            assert kernels.team_size() == count
            assert factors.factorize(lower.data)
            found.append(factors.solve(rhs))
    assert np.abs(H @ found[0] - rhs).max() < 1e-10
    assert all((other == found[0]).all() for other in found)


def test_an_ordering_gives_up_only_on_a_factor_that_is_too_costly():
    lower = filling_in(3000)
    flops = ordering.by_minimum_degree(lower).flops
    assert ordering.by_minimum_degree(lower, 1.01 * flops).flops == flops
    assert ordering.by_minimum_degree(lower, flops / 10) is None


def test_dissection_is_not_begun_without_the_time_for_it(monkeypatch):
    monkeypatch.setattr(ordering, "_DISSECTION_FLOPS_PER_EDGE", 0)
    monkeypatch.setattr(ordering, "_nested_dissection", None)
    lower = filling_in(300)
    with team(lambda *_: None, time.perf_counter()):
        assert ordering.choose_order(lower).flops == ordering.by_minimum_degree(lower).flops


class Stop(Exception):
    pass


@pytest.mark.parametrize("work", ["ordering", "sparse", "dense"])
def test_a_pulse_stops_a_long_kernel(work, monkeypatch):
    monkeypatch.setattr(ordering, "_DISSECTION_FLOPS_PER_EDGE", math.inf)
    lower, heard = filling_in(12_000 if work == "ordering" else 3000), []
    factors = HostLDL(lower) if work == "sparse" else None

    def stop(stage, share):
        heard.append((stage, 0 < share < 1))
        raise Stop

    run = {
        "ordering": lambda: ordering.by_minimum_degree(lower),
        "sparse": lambda: factors.factorize(lower.data),
        "dense": lambda: HostBackend().cholesky(np.eye(1500), np.ones(1500)),
    }[work]
    with pytest.raises(Stop), team(stop, math.inf):
        run()
    assert heard == [("ordering" if work == "ordering" else "factorising", True)]


def test_a_time_limit_ends_a_solve_inside_a_kernel_and_the_log_hears_of_it(monkeypatch, caplog):
    monkeypatch.setattr("galahad_xp.driver.monitor._LONGEST_SILENCE", 0)
    clock = SimpleNamespace(perf_counter=lambda: time.perf_counter() + 1e6 * len(caplog.messages))
    monkeypatch.setattr("galahad_xp.driver.monitor.time", clock)
    qp = families.scattered_qp(12_000, np.random.default_rng(0))._replace(H=None)
    result = gx.solve(*qp, method="interior_point", time_limit=1e5, verbose=True)
    assert (result.status, result.iterations) == ("time_limit", 0)
    assert "ordering, " in caplog.messages[0]


@pytest.fixture
def by_panels(monkeypatch):
    monkeypatch.setattr(dense, "_BY_PANELS_FROM", 201)


@pytest.mark.parametrize("size", [384, 401])
def test_cholesky_by_panels(by_panels, size):
    rng = np.random.default_rng(0)
    root, A, diagonal, rhs = rng.normal(size=(50, size)), rng.normal(size=(3, size)), *rng.random((2, size))
    H, weights, backend = root.T @ root, np.array([1.0, 2, 3]), HostBackend()
    solve = backend.cholesky_with_gram(H, A, weights, diagonal, [], rough=False)
    np.testing.assert_allclose((H + A.T * weights @ A + np.diag(diagonal)) @ solve(rhs), rhs, atol=1e-8)
    for spoiled in (-1e6, np.nan):
        assert backend.cholesky(H, np.r_[diagonal[1:], spoiled]) is None


def test_a_rough_factor_ends_early_and_the_answer_is_as_exact(by_panels, monkeypatch):
    columns, factorize = [], kernels.large_cholesky

    def counted(*given):
        factor = factorize(*given)
        columns.append(kernels.columns_of_cholesky(factor))
        return factor

    monkeypatch.setattr(kernels, "large_cholesky", counted)
    qp = workloads.dense_svm(700)
    assert_solved(qp, gx.solve(*qp), 1e-12)
    assert (columns[0], columns[-1] < 300) == (700, True)  # the first is the test of convexity
