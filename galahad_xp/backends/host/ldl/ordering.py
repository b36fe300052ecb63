"""Choose a fill-reducing order: minimum degree, or nested dissection where fill is heavy."""

from __future__ import annotations

import importlib.util
from typing import NamedTuple

from ...._native import kernels
from ....model.types import Vector
from ..patterns import LowerTriangle

# Nested dissection takes about as long per edge as this many flops in each of a solve's
# factorisations, so it is tried only where it could save more than that.
_DISSECTION_FLOPS_PER_EDGE = 5000


class Elimination(NamedTuple):
    """An order's elimination tree, the entries of its factor, and the flops that they take."""

    tree: kernels.Tree
    entries: int
    flops: float


def choose_order(lower: LowerTriangle) -> Elimination:
    """The cheapest elimination found for the symmetric pattern with this lower triangle."""
    best = Elimination(*kernels.eliminate_by_minimum_degree(lower))
    edges = 2 * (lower.nnz - lower.shape[0])
    if edges and best.flops > _DISSECTION_FLOPS_PER_EDGE * edges and importlib.util.find_spec("pymetis"):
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
