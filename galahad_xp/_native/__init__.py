"""The host's compiled kernels, in the extension module `kernels`. Its sources are in a checkout's `kernels/host/`."""

import importlib.util
from pathlib import Path


def _folder_in_a_checkout(tool: Path) -> str:
    spec = importlib.util.spec_from_file_location("checkout", tool)
    assert spec is not None
    assert spec.loader is not None
    checkout = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(checkout)
    return str(checkout.current_module().parent)


# A wheel has the module in this folder. A checkout has it under build/, and compiles it again after a change.
_KERNELS = Path(__file__).parents[2] / "kernels"
if (_KERNELS / "host" / "module.cpp").exists():
    __path__.insert(0, _folder_in_a_checkout(_KERNELS / "tools" / "checkout.py"))
