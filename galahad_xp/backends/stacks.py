"""A batch of small dense problems on the device, in the shape that the interior-point method expects of one."""

from __future__ import annotations

from typing import Any, NamedTuple, TypeVar

from ..model.ledger import Ledger
from ..model.types import Array, Namespace
from .base import Backend, plain_products
from .device_qp import Goal, Terms

_Group = TypeVar("_Group", bound=tuple[Any, ...])


class Stack(NamedTuple):
    """One matrix for each member, or a single one that all share."""

    array: Array  # (members or 1, rows, columns)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.array.shape

    @property
    def T(self) -> Stack:
        return Stack(self.array.mT)

    def __matmul__(self, vectors: Array) -> Array:
        if self.array.shape[0] == 1:
            return vectors @ self.array[0, ...].T
        return (self.array @ vectors[..., None])[..., 0]


def members_of(xp: Namespace, group: _Group, chosen: Array) -> _Group:
    """These members of each array that has a batch axis."""
    return type(group)(
        *(xp.take(part, chosen, axis=0) if part.ndim > 1 and part.shape[0] > 1 else part for part in group)
    )


class StackedQP:
    def __init__(self, H: Stack, A: Stack, terms: Terms, goal: Goal, backend: Backend, ledger: Ledger) -> None:
        self.H, self.A, self.terms, self.goal, self.backend, self.ledger = H, A, terms, goal, backend, ledger
        self.n, self.products = H.shape[-1], plain_products(backend.xp, H, A)

    def subset(self, chosen: Array) -> StackedQP:
        xp = self.backend.xp
        H, A = members_of(xp, self.H, chosen), members_of(xp, self.A, chosen)
        return StackedQP(
            H, A, members_of(xp, self.terms, chosen), members_of(xp, self.goal, chosen), self.backend, self.ledger
        )
