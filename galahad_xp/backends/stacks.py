"""A batch of small dense problems on the device, in the shape that the methods expect of one."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

from ..model.lazy import lazy
from ..model.types import Array, Namespace
from .base import plain_products
from .device_qp import Assessment, Context, Goal, Terms
from .fusion import Vec
from .matrix import Stack, Sums

_Group = TypeVar("_Group", bound=tuple[Array, ...])


def members_of(xp: Namespace, group: _Group, chosen: Array) -> _Group:
    """These members of each array that has a batch axis."""
    parts = (xp.take(part, chosen, axis=0) if part.ndim > 1 and part.shape[0] > 1 else part for part in group)
    return type(group)(*parts)  # type: ignore[arg-type]


class MemberData:
    """What a batch holds, however its matrices are stored."""

    def __init__(self, terms: Terms, goal: Goal, context: Context) -> None:
        self.terms = terms
        self.goal = goal
        self.context = context
        self.options = context.options
        self.ledger = context.ledger
        self.backend = context.backend


class StackedQP(MemberData):
    def __init__(self, H: Stack, A: Stack, terms: Terms, goal: Goal, context: Context) -> None:
        self.H, self.A = H, A
        super().__init__(terms, goal, context)
        self.n = H.shape[-1]
        self.products = plain_products(self.backend.xp, H, A)

    @lazy
    def sums(self) -> Callable[[Vec], Sums]:
        return self.backend.stacked_sums(self.H, self.A)

    def assess(self, u: Vec, multipliers: Vec, sums: Sums | None = None) -> Assessment:
        """As `DeviceQP.assess`, for every member."""
        return self.context.measure(self, u, multipliers, sums or self.sums(u))

    def subset(self, chosen: Array) -> StackedQP:
        xp = self.backend.xp
        H, A = members_of(xp, self.H, chosen), members_of(xp, self.A, chosen)
        return StackedQP(H, A, members_of(xp, self.terms, chosen), members_of(xp, self.goal, chosen), self.context)
