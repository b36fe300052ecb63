"""Choose a fill-reducing order: minimum degree, or nested dissection where fill is heavy."""

from __future__ import annotations

import importlib.util
from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from ....model.types import Vector
from ..compiled import kernel
from .minimum_degree import minimum_degree
from .symbolic import Elimination, eliminate

# Nested dissection takes about as long per edge as this many flops in each of a solve's
# factorisations, so it is tried only where it could save more than that.
_DISSECTION_FLOPS_PER_EDGE = 5000
# A node with more than this many times sqrt(n) neighbours makes an ordering take quadratic time.
_DENSE_NODE = 10


def choose_order(lower: sp.csr_array) -> Elimination:
    """The cheapest elimination found for the symmetric pattern with this lower triangle."""
    indptr, indices = _adjacency(lower)
    best = eliminate(indptr, indices, _dense_nodes_last(minimum_degree, indptr, indices))
    if best.flops > _DISSECTION_FLOPS_PER_EDGE * indices.size and importlib.util.find_spec("pymetis"):
        dissected = eliminate(indptr, indices, _dense_nodes_last(_nested_dissection, indptr, indices))
        best = min(best, dissected, key=lambda elimination: elimination.flops)
    return best


def _adjacency(lower: sp.csr_array) -> tuple[Vector, Vector]:
    size = lower.shape[0]
    indptr, indices = np.zeros(size + 1, np.int64), np.empty(2 * (lower.nnz - size), np.int32)
    np.cumsum(np.diff(lower.indptr) + np.bincount(lower.indices, minlength=size) - 2, out=indptr[1:])
    _link(lower.indptr, lower.indices, indptr[:-1].copy(), indices)
    return indptr, indices


@kernel
def _link(starts: Vector, columns: Vector, ends: Vector, neighbours: Vector) -> None:
    for row in range(ends.size):
        for position in range(starts[row], starts[row + 1] - 1):
            column = columns[position]
            neighbours[ends[row]], neighbours[ends[column]] = column, row
            ends[row] += 1
            ends[column] += 1


def _dense_nodes_last(order: Callable[[Vector, Vector], Vector], indptr: Vector, indices: Vector) -> Vector:
    n = indptr.size - 1
    dense = np.diff(indptr) > _DENSE_NODE * np.sqrt(n)
    if not dense.any():
        return order(indptr, indices)
    rest = np.flatnonzero(~dense)
    graph = sp.csr_array((np.ones(indices.size, dtype=bool), indices, indptr), shape=(n, n))[rest][:, rest]
    inner = order(graph.indptr, graph.indices) if graph.nnz else slice(None)
    return np.concatenate([rest[inner], np.flatnonzero(dense)])


def _nested_dissection(indptr: Vector, indices: Vector) -> Vector:
    import pymetis

    kind = pymetis.zero_copy_dtype()
    order, _ = pymetis.nested_dissection(pymetis.CSRAdjacency(indptr.astype(kind), indices.astype(kind)))
    return np.asarray(order, dtype=np.int64)
