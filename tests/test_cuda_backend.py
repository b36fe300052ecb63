"""The CUDA backend on the stand-in, and the stand-in against the real libraries."""

import gc
import importlib
import inspect
import re
import sys

import numpy as np
import pytest

import galahad_xp as gx
from benchmarks import gpu

from . import problems
from .devices.standin import registry
from .support import require_module


@pytest.mark.parametrize(("module", "name"), registry.IMITATED)
def test_an_imitation_binds_to_the_real_signature(module, name):
    require_module(module.partition(".")[0])
    imitation, real = registry.IMITATED[module, name], getattr(importlib.import_module(module), name)
    if inspect.isclass(imitation):
        for member in (member for member in vars(imitation) if member[0] != "_" or member == "__matmul__"):
            assert hasattr(real, member)
            if inspect.isfunction(vars(imitation).get(member)):
                assert_binds(getattr(imitation, member), getattr(real, member))
    if not (inspect.isclass(imitation) and issubclass(imitation, Exception)) and name != "ndarray":
        assert_binds(imitation, real)


def test_a_replaced_binding_takes_the_real_arguments(counts):
    from .devices.standin import cudss

    for name, binding in cudss.BINDINGS.items():
        declared = re.search(r"\((.*?)\)", cudss.REPLACED[name].__doc__)[1]
        assert len(inspect.signature(binding).parameters) == len(re.findall(r"[^,]+", declared)), name


def assert_binds(imitation, real):
    """The real thing accepts the imitation's named parameters. One that takes only * and ** is not checked."""
    try:
        signature = inspect.signature(real)
    except ValueError:  # compiled code gives its signature only in its docstring
        signature = None
    parameters = inspect.signature(imitation).parameters.values()
    positional = [p.name for p in parameters if p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD]
    named = [p.name for p in parameters if p.default is not p.empty]
    if signature is None:
        assert all(name in real.__doc__ for name in named)
    else:
        signature.bind_partial(*positional, **dict.fromkeys(named))


def test_device_arrays_come_back_on_their_device(counts):
    import cupy
    from cupyx.scipy import sparse

    qp, x, _, _ = problems.planted(1, **problems.SHAPES["sparse"])
    with cupy.cuda.Device(1):
        data = [sparse.csr_array(qp.H), cupy.asarray(qp.g), sparse.csr_array(qp.A), *map(cupy.asarray, qp[3:7])]
    result = gx.solve(*data)
    assert counts["kernels"] > 0
    assert isinstance(result.x, cupy.ndarray)
    assert result.x.device.id == 1
    np.testing.assert_allclose(result.x.get(), x, atol=1e-6)


def test_cudss_memory_is_freed(counts):
    from .devices.standin import cudss

    gx.solve(*problems.planted(1, **problems.SHAPES["sparse"]).qp, method="interior_point", device="cuda")
    gc.collect()
    assert counts["plans"] > 0
    assert not cudss.LIVE


def test_a_missing_library_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    with pytest.raises(RuntimeError, match=r"needs CuPy.*galahad-xp\[cuda13\]"):
        gx.solve(*problems.example(), device="cuda")


def test_a_missing_driver_is_named(counts, monkeypatch):
    def no_driver():
        raise RuntimeError("cudaErrorInsufficientDriver")

    monkeypatch.setattr("cupy.cuda.runtime.getDeviceCount", no_driver)
    with pytest.raises(RuntimeError, match="NVIDIA GPU and its driver"):
        gx.solve(*problems.example(), device="cuda")


def test_a_missing_device_is_named(counts):
    with pytest.raises(RuntimeError, match="no device cuda:7"):
        gx.solve(*problems.example(), device="cuda:7")


def test_mixed_devices_are_refused(counts):
    import cupy

    with cupy.cuda.Device(1):
        g = cupy.asarray(np.ones(2))
    with pytest.raises(ValueError, match="cuda:0 and cuda:1"):
        gx.solve(cupy.asarray(np.eye(2)), g)


def test_running_out_of_device_memory_says_what_to_try(counts, monkeypatch):
    import cupy

    def full(*_, **__):
        raise cupy.cuda.memory.OutOfMemoryError("Out of memory allocating 8 bytes.")

    monkeypatch.setattr(cupy, "empty", full)
    with pytest.raises(MemoryError, match=r"GPU ran out of memory.*linear_solver='iterative'"):
        gx.solve(*problems.example(), device="cuda")


def test_the_gpu_benchmark_runs(counts, capsys):
    require_module("piqp")
    gpu.main(["--shrink", "20000"])
    printed = capsys.readouterr().out
    assert (printed.count("\n") > 8, "unsolved" in printed, counts["kernels"] > 0) == (True, False, True)
