"""The structure of the factor: elimination tree, column counts and supernodes."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ....model.types import Vector
from ..compiled import kernel

_NONE = -1
# A supernode takes in the next column while explicit zeros stay under this share of it, plus a
# few: a tiny supernode costs more in overhead than its zeros would.
_ZEROS_SHARE = 0.08
_ZEROS_FREE = 12


class Elimination(NamedTuple):
    """A postordered elimination order, with each column's parent and its count of entries in L."""

    order: Vector
    parent: Vector
    counts: Vector
    flops: float


class Supernodes(NamedTuple):
    """Supernode s is columns first[s]:first[s + 1] of L, with rows[row_start[s]:row_start[s + 1]].

    Its own columns come first among its rows. Its values are a row-major panel at panel_start[s].
    """

    first: Vector
    row_start: Vector
    rows: Vector
    panel_start: Vector
    of_column: Vector


def _inverse(order: Vector) -> Vector:
    place = np.empty_like(order)
    place[order] = np.arange(order.size)
    return place


def eliminate(indptr: Vector, indices: Vector, order: Vector) -> Elimination:
    """Analyse the elimination of a graph in this order, in time about linear in its edges."""
    n = order.size
    parent = np.full(n, _NONE)
    _build_tree(indptr, indices, order, _inverse(order), parent, np.full(n, _NONE))
    place, sizes = np.empty(n, np.int64), np.ones(n, np.int64)
    _postorder(parent, sizes, place, np.empty(n, np.int64))
    post = _inverse(place)
    order, sizes, parent = order[post], sizes[post], np.append(place, _NONE)[parent[post]]
    counts = (sizes == 1).astype(np.int64)
    _count_columns(indptr, indices, order, _inverse(order), parent, sizes, counts, np.full((3, n), _NONE))
    return Elimination(order, parent, counts, float(np.square(counts, dtype=float).sum()))


@kernel
def _build_tree(
    indptr: Vector, indices: Vector, order: Vector, place: Vector, parent: Vector, ancestor: Vector
) -> None:
    for column in range(order.size):
        for position in range(indptr[order[column]], indptr[order[column] + 1]):
            node = place[indices[position]]
            while node != _NONE and node < column:
                above, ancestor[node] = ancestor[node], column
                if above == _NONE:
                    parent[node] = column
                node = above


@kernel
def _postorder(parent: Vector, sizes: Vector, place: Vector, free_end: Vector) -> None:
    for node in range(parent.size):
        if parent[node] != _NONE:
            sizes[parent[node]] += sizes[node]
    roots_end = parent.size
    for node in range(parent.size - 1, -1, -1):
        if parent[node] == _NONE:
            place[node] = roots_end - 1
            roots_end -= sizes[node]
        else:
            place[node] = free_end[parent[node]] - 1
            free_end[parent[node]] -= sizes[node]
        free_end[node] = place[node]


@kernel
def _count_columns(
    indptr: Vector,
    indices: Vector,
    order: Vector,
    place: Vector,
    parent: Vector,
    sizes: Vector,
    counts: Vector,
    work: Vector,
) -> None:
    """Gilbert, Ng and Peyton (1994): add 1 at each leaf of a row's subtree, and -1 where two paths meet."""
    last_neighbour, last_leaf, ancestor = work[0], work[1], work[2]
    for column in range(order.size):
        for position in range(indptr[order[column]], indptr[order[column] + 1]):
            row = place[indices[position]]
            if row < column:
                continue
            if last_neighbour[row] <= column - sizes[column]:
                counts[column] += 1
                node = meeting = last_leaf[row]
                if node != _NONE:
                    while ancestor[meeting] != _NONE:
                        meeting = ancestor[meeting]
                    while node != meeting:
                        above, ancestor[node] = ancestor[node], meeting
                        node = above
                    counts[meeting] -= 1
                last_leaf[row] = column
            last_neighbour[row] = column
        ancestor[column] = parent[column]
        if parent[column] != _NONE:
            counts[parent[column]] -= 1
    for column in range(order.size):
        if parent[column] != _NONE:
            counts[parent[column]] += counts[column]


def find_supernodes(lower: sp.csr_array, elimination: Elimination, widest: int) -> tuple[Supernodes, Vector]:
    """The layout of L, and where in it each entry of the lower triangle goes."""
    order, parent, counts, _ = elimination
    n = order.size
    first = np.arange(n + 1)
    if widest > 1:
        first = first[: _partition(parent, counts, widest, first) + 1]
    widths, last = np.diff(first), first[1:] - 1
    heights = widths + counts[last] - 1
    of_column = np.repeat(np.arange(widths.size), widths)
    row_start, panel_start = (np.append(0, np.cumsum(sizes)) for sizes in (heights, heights * widths))
    nodes = Supernodes(first, row_start, np.empty(row_start[-1], np.int32), panel_start, of_column)

    place = _inverse(order)
    i, j = np.repeat(place, np.diff(lower.indptr)), place[lower.indices]
    indptr, entries = group_by_row(np.maximum(i, j), n)
    slots = np.empty(lower.nnz, np.int64)
    above = np.append(of_column, _NONE)[parent[last]]
    _fill_rows(indptr, np.minimum(i, j)[entries], entries, *nodes, above, np.zeros(widths.size, np.int64), slots)
    return nodes, slots


def group_by_row(rows: Vector, n: int) -> tuple[Vector, Vector]:
    """Where each row starts in a list of the entries, and that list. Within a row they keep their order."""
    starts, entries = np.append(0, np.cumsum(np.bincount(rows, minlength=n))), np.empty(rows.size, np.int64)
    _group(rows, starts[:-1].copy(), entries)
    return starts, entries


@kernel
def _group(rows: Vector, ends: Vector, entries: Vector) -> None:
    for entry in range(rows.size):
        entries[ends[rows[entry]]] = entry
        ends[rows[entry]] += 1


@kernel
def _partition(parent: Vector, counts: Vector, widest: int, first: Vector) -> int:
    """Cut chains of the tree into supernodes, and return how many there are."""
    found = entries = first[0] = 0
    for column in range(parent.size):
        width = column + 1 - first[found]
        stored = width * (counts[column] - 1) + width * (width + 1) // 2
        zeros = stored - entries - counts[column]
        too_sparse = zeros > _ZEROS_SHARE * stored + _ZEROS_FREE
        if width > 1 and (parent[column - 1] != column or width > widest or too_sparse):
            found += 1
            first[found], entries = column, 0
        entries += counts[column]
    first[found + 1] = parent.size
    return found + 1


@kernel
def _fill_rows(
    indptr: Vector,
    indices: Vector,
    entry: Vector,
    first: Vector,
    row_start: Vector,
    rows: Vector,
    panel_start: Vector,
    of_column: Vector,
    above: Vector,
    filled: Vector,
    slots: Vector,
) -> None:
    """Append each row to the supernodes between its entries and its diagonal, so rows come out sorted."""
    for row in range(of_column.size):
        home = of_column[row]
        rows[row_start[home] + filled[home]] = row
        filled[home] += 1
        for position in range(indptr[row], indptr[row + 1]):
            column = indices[position]
            node = owner = of_column[column]
            while rows[row_start[node] + filled[node] - 1] != row:
                rows[row_start[node] + filled[node]] = row
                filled[node] += 1
                node = above[node]
            width = first[owner + 1] - first[owner]
            slots[entry[position]] = panel_start[owner] + (filled[owner] - 1) * width + column - first[owner]
