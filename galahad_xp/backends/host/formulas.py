"""The fused formulas, as they were compiled when the package was built."""

from __future__ import annotations

import functools
import json
import sys
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from ..._native import kernels
from ..fusion import Formula

if TYPE_CHECKING:
    from ..fusion.trace import Layout


def _as_tuples(layout: Layout) -> object:
    """The numbers of the results, nested in the formula's own kinds of tuple."""
    if isinstance(layout, int):
        return layout
    module, kind, parts = layout
    return tuple.__new__(getattr(sys.modules[module], kind), map(_as_tuples, parts))


class _Compiled(dict[Formula, object]):
    def __missing__(self, formula: Formula) -> object:
        code, layout = kernels.FORMULAS[f"{formula.__module__}.{formula.__name__}"]
        return self.setdefault(formula, (code, _as_tuples(json.loads(layout))))


_COMPILED = _Compiled()


def evaluator() -> Callable[..., Any]:
    """`Backend.evaluate`. It keeps the memory of its results for reuse, for as long as it lives."""
    return functools.partial(kernels.evaluate, _COMPILED, kernels.new_workspace())
