"""The CUDA sources under NVRTC, and under the sanitizers on the CPU."""

import os
import re
import subprocess
import sys

import pytest

from .devices import nvrtc, standin
from .devices.catalogue import all_kernels
from .support import ROOT, require, require_module

pytestmark = pytest.mark.slow

KERNELS = all_kernels()


@pytest.mark.parametrize("name", KERNELS)
def test_compiles_for_the_architectures_without_spills(name):
    require_module("cupy")
    ends = nvrtc.ARCHITECTURES[0], nvrtc.ARCHITECTURES[-1]
    is_generated = "." in name  # those are many, and differ only in arithmetic, so they take turns
    for architecture in [ends[list(KERNELS).index(name) % 2]] if is_generated else ends:
        assert nvrtc.compile_kernel(KERNELS[name], architecture).spilled == 0


def sanitized(sanitizer, *arguments):
    require(standin.AVAILABLE, "the sanitizers need g++ on Linux, and a CUDA extra")
    library = f"-print-file-name=lib{sanitizer[0]}san.so"
    runtime = subprocess.run(["g++", library], capture_output=True, text=True, check=True).stdout.strip()
    require(os.path.isabs(runtime), f"g++ has no {sanitizer} sanitizer")
    settings = {"SHIM_SANITIZER": sanitizer, "LD_PRELOAD": runtime, "ASAN_OPTIONS": "detect_leaks=0"}
    settings |= {"TSAN_OPTIONS": "halt_on_error=1", "OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, "-m", "tests.devices.sanitized", *arguments]
    return subprocess.run(command, env=os.environ | settings, cwd=ROOT, capture_output=True, text=True)


@pytest.mark.parametrize("sanitizer", ["address", "thread"])
def test_kernels_match_their_twins_under_a_sanitizer(sanitizer):
    finished = sanitized(sanitizer)
    assert finished.returncode == 0, finished.stderr
    assert "Sanitizer" not in finished.stderr


@pytest.mark.parametrize(
    ("sanitizer", "old", "new", "report"),
    [
        ("address", "(int)threadIdx.x < end", "(int)threadIdx.x <= end", "heap-buffer-overflow"),
        ("thread", "__syncthreads();\n        // Every thread", "// Every thread", "data race"),
    ],
)
def test_a_sanitizer_catches_a_planted_fault(sanitizer, old, new, report):
    assert re.search(report, sanitized(sanitizer, old, new).stderr)
