"""Compile a kernel as CuPy would, with no GPU. `python -m tests.devices.nvrtc` lists what each one uses."""

import re
from typing import NamedTuple

ARCHITECTURES = (75, 80, 90, 120)


class Usage(NamedTuple):
    registers: int
    shared: int
    spilled: int


def compile_kernel(kernel, architecture):
    from cuda.bindings import nvrtc

    def checked(status, *results):
        assert status == nvrtc.nvrtcResult.NVRTC_SUCCESS
        return results[0] if results else None

    program = checked(*nvrtc.nvrtcCreateProgram(kernel.source.encode(), b"kernel.cu", 0, [], []))
    checked(*nvrtc.nvrtcAddNameExpression(program, kernel.name.encode()))
    options = [f"-arch=sm_{architecture}".encode(), b"--std=c++17", b"-ftz=true", b"--ptxas-options=-v", b"--no-cache"]
    (status,) = nvrtc.nvrtcCompileProgram(program, len(options), options)
    log = b" " * checked(*nvrtc.nvrtcGetProgramLogSize(program))
    checked(*nvrtc.nvrtcGetProgramLog(program, log))
    assert status == nvrtc.nvrtcResult.NVRTC_SUCCESS, log.decode()
    assert checked(*nvrtc.nvrtcGetLoweredName(program, kernel.name.encode()))
    assert checked(*nvrtc.nvrtcGetCUBINSize(program)) > 0
    checked(*nvrtc.nvrtcDestroyProgram(program))
    registers, shared, spilled = (
        [int(found) for found in re.findall(rf"(\d+) {what}", log.decode())]
        for what in ("registers", "bytes smem", "bytes spill")
    )
    return Usage(max(registers), max(shared, default=0), max(spilled))


if __name__ == "__main__":
    from .catalogue import all_kernels

    for name, kernel in all_kernels().items():
        print(name, Usage(*map(max, zip(*(compile_kernel(kernel, sm) for sm in ARCHITECTURES), strict=True))))
