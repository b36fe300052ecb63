"""The fused formulas, as they were compiled when the package was built."""

from __future__ import annotations

import functools
import json
import sys
from typing import TYPE_CHECKING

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


evaluate = functools.partial(kernels.evaluate, _Compiled())
