"""Hatchling's build hook: compile the kernels for a wheel, or for an editable install."""

from __future__ import annotations

import contextlib
import platform
import re
import sys
import sysconfig
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

sys.path.insert(0, str(Path(__file__).parents[2]))  # Hatchling loads this file outside its package

from kernels.tools import checkout, compilers, update
from kernels.tools.build import build


def _platform_tag() -> str:
    # Python may be universal on macOS, but the module is for one processor.
    macos = f"macosx-{compilers.MACOS_VERSION}-{platform.machine()}"
    return re.sub(r"[-.]", "_", macos if sys.platform == "darwin" else sysconfig.get_platform())


class KernelsHook(BuildHookInterface):  # type: ignore[misc]
    """No install is strict, since a warning from a compiler that we have not tried must not stop it."""

    def dependencies(self) -> list[str]:
        return [] if compilers.system_compiler() else [compilers.ZIG_REQUIREMENT]

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        self._scratch = tempfile.TemporaryDirectory()
        try:
            if version == "editable":
                update.update(checkout.wanted_variant(), strict=False)
                build_data["dependencies"] += self.dependencies()  # the next edit needs a compiler too
            else:
                build_data["force_include"] |= self._contents()
                build_data.update(pure_python=False, tag=f"cp311-abi3-{_platform_tag()}")
        except compilers.BuildError as error:
            sys.exit(f"The kernels of galahad-xp could not be built.\n{error}")

    def _contents(self) -> dict[str, str]:
        sources = checkout.read_sources()
        module = build(sources, checkout.PORTABLE, compilers.find_compiler(), Path(self._scratch.name), strict=False)
        # Python that is started in the checkout imports the package from there, and may have no compiler.
        with contextlib.suppress(OSError):
            update.adopt(module, sources, checkout.PORTABLE)
        cuda = checkout.ROOT / "kernels" / "cuda"
        return {str(module): f"galahad_xp/_native/{module.name}", str(cuda): "galahad_xp/kernels/cuda"}

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self._scratch.cleanup()
