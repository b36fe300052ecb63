"""Each trap of CuPy and cuDSS has a check. The check passes as the code is, and fails once the code is broken."""

import gc
import inspect
import textwrap

import numpy as np
import pytest

from galahad_xp.backends import select_backend
from galahad_xp.backends.cuda import formulas
from galahad_xp.backends.cuda.backend import CudaBackend
from galahad_xp.backends.cuda.cudss import DirectFactors
from galahad_xp.backends.host import patterns
from galahad_xp.linalg import saddle
from galahad_xp.model.arrays import Origin


def factors_of(backend, matrix):
    lower = patterns.lower_triangle(np.array(matrix, dtype=float), np.zeros((0, 2)))
    return backend.sparse_ldl(lower), backend.upload(lower.data)


def cholesky_reports_failure(backend, _counts):
    assert backend.cholesky(backend.upload(np.array([[1.0, 2], [2, 1]])), backend.full(2, 0.0)) is None


def a_zero_pivot_is_a_breakdown(backend, _counts):
    factors, values = factors_of(backend, [[1, 1], [1, 1]])
    assert not factors.factorize(values)


def new_values_and_right_hand_sides_are_seen(backend, _counts):
    factors, values = factors_of(backend, [[2, 1], [1, 2]])
    assert factors.factorize(2 * values)
    np.testing.assert_allclose(factors.solve(backend.full(4, 6.0)[::2]).get(), 1)


def a_failure_does_not_outlive_its_factorisation(backend, _counts):
    factors, values = factors_of(backend, [[2, 1], [1, 2]])
    assert not factors.factorize(np.nan * values)
    assert factors.factorize(values)


def factors_are_freed(backend, _counts):
    from .devices.standin import cudss

    factors_of(backend, [[2, 1], [1, 2]])
    gc.collect()
    leaked = len(cudss.LIVE)
    cudss.LIVE.clear()
    assert not leaked


def a_kernel_gets_typed_scalars_and_contiguous_arrays(backend, _counts):
    strided = backend.full(6, 1.0)[::2]
    shifted, _ = saddle._shift(backend, strided, backend.full(3, 0.0), backend.full(1, 1.0), 2.0, 2.0)
    np.testing.assert_allclose(shifted.get(), 3)


def indices_stay_in_range(backend, _counts):
    backend.put(array := backend.full(3, 0.0), backend.upload(np.array([2])), backend.full(1, 5.0))
    assert array.get().tolist() == [0, 0, 5]


def products_and_solves_do_not_wait(backend, counts):
    multiply = backend.sparse_product(patterns.lower_triangle(np.eye(2)).to_scipy())
    solve = backend.lu(backend.upload(np.array([[1.0, 2], [2, 1]])), backend.full(2, 0.0))
    counts.clear()
    solve(multiply(backend.full(2, 1.0)))
    assert not counts["syncs"]


def arrays_land_on_the_chosen_device(_backend, _counts):
    with (backend := select_backend("cuda:1", Origin())).activated():
        assert backend.upload(np.ones(1)).device.id == 1


TRAPS = {
    "silent Cholesky failure": (cholesky_reports_failure, CudaBackend, "_upper_factor", '"raise"', '"ignore"'),
    "zero pivot": (
        a_zero_pivot_is_a_breakdown,
        DirectFactors,
        "factorize",
        "succeeded and not",
        "succeeded or not",
    ),
    "replaced buffer": (
        new_values_and_right_hand_sides_are_seen,
        DirectFactors,
        "factorize",
        ".data[...] =",
        ".data =",
    ),
    "fixed right-hand side": (
        new_values_and_right_hand_sides_are_seen,
        DirectFactors,
        "solve",
        "_rhs[...] =",
        "_rhs =",
    ),
    "sticky failure": (
        a_failure_does_not_outlive_its_factorisation,
        DirectFactors,
        "_factorize",
        "self._write",
        "print",
    ),
    "no finaliser": (factors_are_freed, DirectFactors, "_plan", "weakref.finalize", "print"),
    "untyped scalar": (a_kernel_gets_typed_scalars_and_contiguous_arrays, formulas, "launch", "kind(value)", "value"),
    "ignored strides": (
        a_kernel_gets_typed_scalars_and_contiguous_arrays,
        formulas,
        "evaluate",
        "cupy.ascontiguousarray",
        "",
    ),
    "wrapped index": (indices_stay_in_range, CudaBackend, "put", "[indices]", "[indices - array.size]"),
    "sync in a product": (products_and_solves_do_not_wait, CudaBackend, "_sparse", "format = True", "format = None"),
    "sync in a solve": (
        products_and_solves_do_not_wait,
        CudaBackend,
        "_triangular",
        "check_finite=False",
        "check_finite=True",
    ),
    "wrong device": (arrays_land_on_the_chosen_device, CudaBackend, "activated", "with self.device:", "if True:"),
}


@pytest.mark.parametrize("trap", TRAPS)
def test_the_check_passes_and_can_fail(trap, counts, monkeypatch):
    check, owner, name, old, new = TRAPS[trap]
    gc.collect()
    check(select_backend("cuda", Origin()), counts)
    function = inspect.unwrap(getattr(owner, name))
    source, scope = textwrap.dedent(inspect.getsource(function)), dict(function.__globals__)
    assert old in source
    exec("from __future__ import annotations\n" + source.replace(old, new), scope)
    monkeypatch.setattr(owner, name, scope[name])
    with pytest.raises((AssertionError, TypeError)):
        check(select_backend("cuda", Origin()), counts)
