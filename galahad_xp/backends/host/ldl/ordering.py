"""Choose a fill-reducing order: minimum degree, or nested dissection where fill is heavy."""

from __future__ import annotations

import importlib.util
import math
from typing import NamedTuple

from ...._native import kernels
from ....model.types import Vector
from ..patterns import LowerTriangle
from ..team import seconds_left

# Nested dissection takes about as long per edge as this many flops in each of a solve's
# factorisations, so it is tried only where it could save more than that.
_DISSECTION_FLOPS_PER_EDGE = 5000
# It cannot be stopped, so it is begun only if a time limit leaves this long, which is twice what the worst graphs take.
_DISSECTION_SECONDS_PER_EDGE = 1e-5
# There it typically leaves this share of the flops.
_LEFT_BY_DISSECTION = 0.4


class Elimination(NamedTuple):
    """An order's elimination tree, the entries of its factor, and the flops that they take."""

    tree: kernels.Tree
    entries: int
    flops: float


def _is_worth_dissecting(lower: LowerTriangle, flops: float) -> bool:
    edges = 2 * (lower.nnz - lower.shape[0])
    may_pay = edges > 0 and flops > _DISSECTION_FLOPS_PER_EDGE * edges
    has_time = may_pay and _DISSECTION_SECONDS_PER_EDGE * edges < seconds_left()
    return has_time and importlib.util.find_spec("pymetis") is not None


def likely_flops(lower: LowerTriangle, known: Elimination) -> float:
    """Of `choose_order`, from the elimination by minimum degree."""
    return known.flops * (_LEFT_BY_DISSECTION if _is_worth_dissecting(lower, known.flops) else 1.0)


def by_minimum_degree(lower: LowerTriangle, most_flops: float = math.inf) -> Elimination | None:
    """None, and early, if the factor would plainly take more flops than these."""
    found = kernels.eliminate_by_minimum_degree(lower, most_flops)
    return found and Elimination(*found)


def choose_order(lower: LowerTriangle, known: Elimination | None = None) -> Elimination:
    """The cheapest elimination found for the symmetric pattern with this lower triangle.

    `known` is that by minimum degree.
    """
    best = known or by_minimum_degree(lower)
    assert best is not None
    if _is_worth_dissecting(lower, best.flops):
        starts, neighbours = kernels.graph_to_order(lower)
        if neighbours.size:
            dissected = Elimination(*kernels.eliminate_in_order(lower, _nested_dissection(starts, neighbours)))
            best = min(best, dissected, key=lambda elimination: elimination.flops)
    return best


def _nested_dissection(starts: Vector, neighbours: Vector) -> Vector:
    import pymetis

    kind = pymetis.zero_copy_dtype()
    order: Vector
    order, _ = pymetis.nested_dissection(pymetis.CSRAdjacency(starts.astype(kind), neighbours.astype(kind)))
    return order
