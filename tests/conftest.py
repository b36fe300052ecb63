import functools
import math

import pytest

from galahad_xp.backends import select_backend
from galahad_xp.model import interrupts
from galahad_xp.model.arrays import Origin

from .devices import standin
from .devices.strict import StrictBackend
from .support import require


@functools.cache
def _why_no_gpu():
    try:
        select_backend("cuda", Origin())
    except RuntimeError as error:
        return str(error)
    return None


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A test on an emulated device is slow."""
    for item in items:
        device = item.callspec.params.get("device") if hasattr(item, "callspec") else None
        if device in ("strict", "standin") or "counts" in item.fixturenames:
            item.add_marker(pytest.mark.slow)


@pytest.fixture(autouse=True)
def no_earlier_ctrl_c(monkeypatch):
    monkeypatch.setattr(interrupts, "_last", -math.inf)


@pytest.fixture
def counts():
    """Puts the stand-in GPU in place of CuPy and nvmath, and gives what it counts."""
    require(standin.AVAILABLE, "the stand-in GPU needs g++ on Linux, and a CUDA extra")
    with standin.installed() as counted:
        yield counted


@pytest.fixture
def real_gpu():
    if _why_no_gpu():
        pytest.skip("no CUDA device")


@pytest.fixture(params=["cpu", "strict", "standin", pytest.param("gpu", marks=pytest.mark.gpu)])
def device(request, monkeypatch):
    """The `device` option that reaches each kind of backend."""
    if request.param == "strict":
        monkeypatch.setattr("galahad_xp.backends.cuda.backend.CudaBackend", lambda _index: StrictBackend())
    elif request.param == "standin":
        request.getfixturevalue("counts")
    elif request.param == "gpu":
        request.getfixturevalue("real_gpu")
    return "cpu" if request.param == "cpu" else "cuda"


@pytest.fixture
def backend(device):
    chosen = select_backend(device, Origin())
    with chosen.activated():
        yield chosen
