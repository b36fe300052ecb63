"""What `doctor` tries on a GPU. Each check gives numbers that must agree with the host's.

`python -m galahad_xp.cli.checks DEVICE FIRST [timed]` runs them from that one on, and ends at the first failure, after
which the state of CUDA cannot be trusted.
"""

from __future__ import annotations

import gc
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._solve import analytic_center, solve, solve_l1
from ..backends import select_backend
from ..backends.cuda.cudss import DirectFactors
from ..backends.cuda.libraries import load_libraries
from ..backends.host import patterns
from ..backends.twins.search import Ray
from ..batch import solve_batch
from ..batch.result import BatchResult
from ..derivative import gradients
from ..fitting import least_squares
from ..model.arrays import Origin, gpu_of, to_host
from ..model.options import METHODS
from ..model.problem import Problem
from ..model.result import Result, Status
from ..model.types import Vector
from ..path import Path, solve_path

PASS = "pass"
_AGREEMENT = 1e-5

Check = Callable[[str], Vector]
_Data = tuple[Any, ...]


def _data(n: int, *, dense: bool = False, shift: float = 0.0) -> _Data:
    rng = np.random.default_rng(n)
    H = sp.diags_array([-1.0, 3.0 - shift, -1.0], offsets=[-1, 0, 1], shape=(n, n))
    A = sp.diags_array([1.0, 2.0, -1.0], offsets=[0, 3, n // 2], shape=(n // 2, n))
    g = rng.normal(size=n)
    if dense:
        H = H.toarray() + 0.1
        A = rng.normal(size=A.shape)
    return H, g, A, -0.3, 0.3, -1, 0.5


def _batch(n: int, count: int, *, shared: bool = True) -> _Data:
    H, g, *rest = _data(n, dense=True)
    return H if shared else np.stack([H] * count), g * np.linspace(0.1, 2, count)[:, None], *rest


def _put(device: str, data: _Data) -> _Data:
    """With its dense arrays on the device."""
    with (backend := select_backend(device, Origin())).activated():
        return tuple(backend.upload(part) if isinstance(part, np.ndarray) else part for part in data)


def _x(found: Result | BatchResult | Path) -> Vector:
    if not np.all(found.success):
        raise ArithmeticError(f"it ended with {found!r}")
    x = np.asarray(to_host(found.x))
    return x[-1] if isinstance(found, Path) else x


def _answer(function: Callable[..., Result | BatchResult | Path], data: _Data, **options: object) -> Check:
    return lambda device: _x(function(*data, device=device, **options))


def _from_device_arrays(function: Callable[..., Result | BatchResult], data: _Data, **options: object) -> Check:
    return lambda device: _x(function(*_put(device, data), **options))


def checks() -> Iterator[tuple[str, Check]]:
    small, sparse, dense = _data(10), _data(120), _data(40, dense=True)
    for real in (np.float64, np.float32):
        yield f"breakpoint kernels, {real.__name__}", partial(_search, real, -50.0)
    yield "a search past many breakpoints", partial(_search, np.float64, -3000.0)
    for method in METHODS[1:]:
        yield f"{method}, sparse", _answer(solve, sparse, method=method, tol_rel=1e-7)
        yield f"{method}, dense device arrays", _from_device_arrays(solve, dense, method=method, tol_rel=1e-7)
    yield "formulas on several blocks", _answer(solve, _data(1400))
    yield "sparse Schur complement", _answer(solve, (sp.eye_array(120), *sparse[1:]), linear_solver="schur")
    yield "iterative solver", _answer(solve, _data(24), linear_solver="iterative")
    yield "float32 factors", _answer(solve, sparse, precision="float32")
    yield "non-convex problem", _answer(solve, _data(10, shift=1.5))
    yield "solve_l1", _answer(solve_l1, small)
    yield "analytic_center", _answer(analytic_center, small[2:])
    yield "solve_path", _answer(solve_path, (Problem(*small),), dg=1.0)
    yield "least_squares", _from_device_arrays(least_squares, (dense[2].T.copy(), dense[1]), x_l=0)
    yield "dense batch kernel, shared H", _from_device_arrays(solve_batch, _batch(30, 5))
    yield "dense batch kernel, own H", _answer(solve_batch, _batch(30, 5, shared=False))
    yield "batched interior point", _answer(solve_batch, _batch(30, 5), method="interior_point")
    yield "a batch past the dense kernel", _answer(solve_batch, _batch(260, 2))
    yield "gradients", _gradients
    yield "inertia, again and again", _inertia
    yield "our ordering", _fill
    yield "factors in hybrid memory", _hybrid
    yield "tiny curvature", _tiny_curvature
    yield "solvers freed, in other threads", _in_threads
    yield "managed memory", _managed
    yield "answers through DLPack", _through_dlpack


def timed_checks() -> Iterator[tuple[str, Check]]:
    yield "sparse, n = 200,000", _answer(solve, _data(200_000))
    yield "first order, n = 200,000", _answer(solve, _data(200_000), method="first_order", tol_rel=1e-7)
    yield "dense, n = 2000", _answer(solve, _data(2000, dense=True))
    yield "batch of 20,000, n = 30", _answer(solve_batch, _batch(30, 20_000))


def _search(real: type[np.floating], slope: float, device: str) -> Vector:
    rng, size, backend = np.random.default_rng(0), 20_000, select_backend(device, Origin())
    vectors = (rng.random(size), rng.normal(size=size), np.zeros(size), np.ones(size), np.zeros(size), np.ones(size))
    with backend.activated():
        *ray, start, curvature = (backend.upload(np.array(part, real)) for part in (*vectors, [slope], [1.0]))
        return backend.search(Ray(*ray), start, curvature)


def _gradients(device: str) -> Vector:
    H, g, A, *bounds = _put(device, _batch(12, 3))
    return np.asarray(to_host(gradients(H, A, solve_batch(H, g, A, *bounds), g).g))


def _inertia(device: str) -> Vector:
    """A failure, or a zero pivot, must show, and must not outlast its factorisation."""
    lower, found = patterns.lower_triangle(np.ones((2, 2))), []
    with (backend := select_backend(device, Origin())).activated():
        factors = backend.sparse_ldl(lower)
        for added in (1.0, -1.5, 0.0, np.nan, -3.0):
            succeeded = factors.factorize(backend.upload(lower.data), backend.full(2, added))
            found.append(factors.negative_pivots() if succeeded else -1)
    return np.array(found)


def _grid(side: int) -> patterns.LowerTriangle:
    line = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    return patterns.lower_triangle(sp.csr_array(sp.kronsum(line, line)))


def _fill(device: str) -> Vector:
    """Whether the factor is far sparser than a band, as it is only if the order was understood."""
    side = 100
    with (backend := select_backend(device, Origin())).activated():
        return np.array([float(backend.sparse_ldl(_grid(side)).entries < 0.6 * side**3)])


def _hybrid(device: str) -> Vector:
    lower = _grid(20)
    with (backend := select_backend(device, Origin())).activated():
        factors = backend.sparse_ldl(lower)
        if isinstance(factors, DirectFactors):
            factors.keep_on_the_host()
        factors.factorize(backend.upload(lower.data))
        return backend.download(factors.solve(backend.full(lower.shape[0], 1.0)))


def _tiny_curvature(device: str) -> Vector:
    """A singular H whose pivots are below cuDSS's usual threshold is still convex."""
    n = 600
    root = sp.diags_array([1.0, -2.0, 1.5], offsets=[0, 1, 2], shape=(n // 2, n)) + sp.eye_array(n // 2, n, k=n // 2)
    result = solve(1e-6 * (root.T @ root), np.ones(n), x_l=0, x_u=1, scale=False, device=device)
    return np.array([float(result.status is Status.OPTIMAL)])


def _in_threads(device: str) -> Vector:
    """Each thread's handle is destroyed as it ends, with cuDSS's own threads barely at rest."""
    check = _answer(solve, _data(120), method="interior_point")
    found: list[Vector] = []
    for _ in range(2):
        with ThreadPoolExecutor(2) as pool:
            found += pool.map(check, [device] * 2)
        gc.collect()
    return np.array(found)


def _managed(device: str) -> Vector:
    data = _data(10, dense=True)
    if device == "cpu":
        return _x(solve(*data))
    cuda = load_libraries().cupy.cuda
    with cuda.using_allocator(cuda.malloc_managed):
        data = _put(device, data)
    result = solve(*data)
    if gpu_of(result.x) is None:
        raise ArithmeticError("it was taken for host memory")
    return _x(result)


def _through_dlpack(device: str) -> Vector:
    """With PyTorch's and JAX's arrays, if they are installed and see the GPU."""
    data = _put(device, _batch(12, 3))
    found = _x(solve_batch(*data))
    for name in ("torch", "jax.numpy") if device != "cpu" else ():
        try:
            library = __import__(name, fromlist=["from_dlpack"])
            theirs = [library.from_dlpack(part) for part in data[:3]]
        except Exception:
            continue
        np.testing.assert_allclose(_x(solve_batch(*theirs, *data[3:])), found, atol=100 * _AGREEMENT)
    return found


def verdict_on(check: Check, device: str, *, timed: bool) -> str:
    try:
        if timed:
            check(device)  # the first run compiles
        started = time.perf_counter()
        found, halfway = check(device), time.perf_counter()
        apart = float(np.abs(found - check("cpu")).max())
    except Exception as error:
        return " ".join(f"FAIL: {error!r}".split())
    if not apart <= _AGREEMENT:
        return f"FAIL: differs from the host by {apart:.1e}"
    return f"{PASS}, {halfway - started:.3f} s; the CPU takes {time.perf_counter() - halfway:.3f} s" if timed else PASS


def main(arguments: Sequence[str]) -> None:
    device, first, *timed = arguments
    for _, check in list(timed_checks() if timed else checks())[int(first) :]:
        verdict = verdict_on(check, device, timed=bool(timed))
        print(verdict, flush=True)
        if not verdict.startswith(PASS):
            return


if __name__ == "__main__":
    main(sys.argv[1:])
