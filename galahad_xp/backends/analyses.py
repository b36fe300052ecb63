"""Keep the analysis of a sparsity pattern from one solve for the next."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, TypeVar, cast

import scipy.sparse as sp

if TYPE_CHECKING:
    from .base import SparseFactors
    from .host.patterns import LowerTriangle

_Pattern = TypeVar("_Pattern", bound="sp.csr_array | LowerTriangle")
_Factors = TypeVar("_Factors", bound="SparseFactors")


def _key(pattern: _Pattern, analyse: Callable[[_Pattern], _Factors], kind: type) -> object:
    return analyse.__name__, kind, pattern.indptr.tobytes(), pattern.indices.tobytes()


class Analyses:
    """Factorisation objects by pattern. Each has one user at a time, and is dropped after a solve that did not ask."""

    def __init__(self) -> None:
        self._spare: list[tuple[object, SparseFactors]] = []
        self._lent: list[tuple[object, SparseFactors]] = []

    def begin_solve(self) -> None:
        self._spare, self._lent = self._lent or self._spare, []

    def recall(self) -> None:
        """Lend again, within this solve, all that has been lent. Nothing may still be using it."""
        self._spare += self._lent
        self._lent = []

    def lend(self, pattern: _Pattern, analyse: Callable[[_Pattern], _Factors], kind: type) -> _Factors:
        key = _key(pattern, analyse, kind)
        found = next((k for k, (other, _) in enumerate(self._spare) if other == key), None)
        if found is None:
            factors = analyse(pattern)
        else:
            _, spare = self._spare.pop(found)
            factors = cast("_Factors", spare)  # the key names the function that made it
        self._lent.append((key, factors))
        return factors

    def holds(self, pattern: _Pattern, analyse: Callable[[_Pattern], _Factors], kind: type) -> bool:
        key = _key(pattern, analyse, kind)
        return any(other == key for other, _ in self._spare)

    def largest_factor(self) -> int:
        return max((factors.entries for _, factors in self._lent), default=0)
