"""`galahad-xp doctor`: what is installed, and whether the GPU gives the host's answers."""

from __future__ import annotations

import argparse
import importlib.metadata
import platform
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import scipy.sparse as sp

from .. import __version__
from .._native import kernels
from .._solve import analytic_center, solve, solve_l1
from ..backends import select_backend
from ..backends.cuda.libraries import DeviceError
from ..backends.twins.search import Ray
from ..batch import solve_batch
from ..batch.result import BatchResult
from ..model.arrays import Origin
from ..model.options import METHODS
from ..model.problem import Problem
from ..model.result import Result
from ..model.types import Vector
from ..path import Path, solve_path
from .common import NOT_SOLVED, SOLVED, show

_LIBRARIES = ("numpy", "scipy", "pymetis", "cupy-cuda12x", "cupy-cuda13x", "nvmath-python")
_AGREEMENT = 1e-5

Check = Callable[[str], Vector]


def declare(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(run=run)
    parser.add_argument("--device", default="cuda", help="the GPU to check (default cuda)")


def run(given: argparse.Namespace) -> int:
    installed = {str(package.name).lower(): package.version for package in importlib.metadata.distributions()}
    show(
        {"galahad-xp": __version__, "python": platform.python_version(), "instructions": kernels.INSTRUCTIONS}
        | {name: installed.get(name, "not installed") for name in _LIBRARIES}
    )
    try:
        backend = select_backend(given.device, Origin())
    except DeviceError as error:
        print(f"No GPU can be used; the CPU needs nothing more. {error}")
        return SOLVED
    show(backend.description())
    failures = 0
    for name, check in _checks():
        try:
            apart = float(np.abs(check(given.device) - check("cpu")).max())
            verdict = "pass" if apart <= _AGREEMENT else f"FAIL: differs from the host by {apart:.1e}"
        except Exception as error:  # a check that breaks must not hide the others
            verdict = f"FAIL: {error!r}"
        if verdict != "pass":
            failures += 1
        print(f"{name:36} {verdict}", flush=True)
    return NOT_SOLVED if failures else SOLVED


def _problem(n: int, *, dense: bool = False, shift: float = 0.0) -> Problem:
    rng = np.random.default_rng(n)
    H = sp.diags_array([-1.0, 3.0 - shift, -1.0], offsets=[-1, 0, 1], shape=(n, n))
    A = sp.diags_array([1.0, 2.0, -1.0], offsets=[0, 3, n // 2], shape=(n // 2, n))
    g = rng.normal(size=n)
    if dense:
        H = H.toarray() + 0.1
        A = rng.normal(size=A.shape)
    return Problem(H, g, A, c_l=-0.3, c_u=0.3, x_l=-1, x_u=0.5)


def _answer(function: Callable[..., Result | BatchResult | Path], *arguments: object, **options: object) -> Check:
    def check(device: str) -> Vector:
        found = function(*arguments, device=device, **options)
        if not np.all(found.success):
            raise ArithmeticError(f"on {device} it ended with {found!r}")
        x = np.asarray(found.x)
        return x[-1] if isinstance(found, Path) else x

    return check


def _checks() -> Iterator[tuple[str, Check]]:
    for real in (np.float64, np.float32):
        yield f"breakpoint kernels, {real.__name__}", partial(_search, real)
    small = _problem(10)
    sparse = _problem(120)
    dense = _problem(60, dense=True)
    for kind, problem in (("small", small), ("sparse", sparse), ("dense", dense)):
        for method in METHODS[1:]:
            yield f"{method}, {kind}", _answer(solve, problem, method=method)
    yield "formulas on several blocks", _answer(solve, _problem(2000))
    yield "iterative solver", _answer(solve, sparse, linear_solver="iterative")
    yield "float32 factors", _answer(solve, sparse, precision="float32")
    yield "non-convex problem", _answer(solve, _problem(10, shift=1.5))
    yield "solve_l1", _answer(solve_l1, small)
    yield "analytic_center", _answer(analytic_center, small)
    yield "solve_path", _answer(solve_path, small, dg=1.0)
    data = dense.g * np.linspace(0.1, 2, 5)[:, None], dense.A, dense.c_l, dense.c_u, dense.x_l, dense.x_u
    yield "dense batch kernel, shared H", _answer(solve_batch, dense.H, *data)
    yield "dense batch kernel, own H", _answer(solve_batch, np.stack([dense.H] * 5), *data)
    yield "batched interior point", _answer(solve_batch, dense.H, *data, method="interior_point")


def _search(real: type[np.floating], device: str) -> Vector:
    rng = np.random.default_rng(0)
    size = 20_000
    backend = select_backend(device, Origin())
    vectors = (rng.random(size), rng.normal(size=size), np.zeros(size), np.ones(size), np.zeros(size), np.ones(size))
    with backend.activated():
        ray = Ray(*(backend.upload(vector.astype(real)) for vector in vectors))
        slope = backend.upload(np.array([-500.0], dtype=real))
        curvature = backend.upload(np.ones(1, dtype=real))
        return backend.download(backend.search(ray, slope, curvature))
