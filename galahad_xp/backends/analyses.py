"""Keep the analysis of a sparsity pattern from one solve for the next."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import scipy.sparse as sp


class Analyses:
    """Factorisation objects by pattern. Each is lent once in a solve, and dropped after a solve that did not ask."""

    def __init__(self) -> None:
        self._spare: list[tuple[Any, Any]] = []
        self._lent: list[tuple[Any, Any]] = []

    def begin_solve(self) -> None:
        self._spare, self._lent = self._lent or self._spare, []

    def lend(self, pattern: sp.csr_array, analyse: Callable[[sp.csr_array], Any], kind: Any) -> Any:
        key = analyse.__name__, kind, pattern.indptr.tobytes(), pattern.indices.tobytes()
        found = next((k for k, (other, _) in enumerate(self._spare) if other == key), None)
        self._lent.append((key, analyse(pattern)) if found is None else self._spare.pop(found))
        return self._lent[-1][1]

    def largest_factor(self) -> int:
        return max((factors.entries for _, factors in self._lent), default=0)
