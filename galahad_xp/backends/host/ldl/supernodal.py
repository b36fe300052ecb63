"""The left-looking supernodal factorisation and its triangular solves."""

from __future__ import annotations

import numpy as np

from ....model.types import Vector
from ..compiled import gemm, pointer, trsm, vector_kernel
from .symbolic import Supernodes

_NONE = -1
# Wide enough for BLAS to run near its peak, and narrow enough to factorise the diagonal block in cache.
MAX_WIDTH = 128
# Below this many multiplications a BLAS call costs more than plain loops.
_BLAS_FROM = 400
# An update is formed this many rows at a time, so that it is still in cache when it is scattered.
_UPDATE_ROWS = 1024

_FLAGS = np.frombuffer(b"NTLU", np.uint8).copy()
_PLAIN, _TRANSPOSED, _LEFT, _UPPER_OR_UNIT = range(4)
_SCALARS = np.array([0.0, 1.0, -1.0])
_ZERO, _ONE, _MINUS_ONE = range(3)


def factorize_panels(nodes: Supernodes, panels: Vector, pivots: Vector) -> int:
    links, work = (
        np.full((4, pivots.size), _NONE),
        np.empty(MAX_WIDTH * (MAX_WIDTH + min(_UPDATE_ROWS, pivots.size)), panels.dtype),
    )
    return _factorize(*nodes, panels, pivots, links, work, np.empty(5, np.int32), _FLAGS, _SCALARS.astype(panels.dtype))


@vector_kernel
def _factorize(
    first: Vector,
    row_start: Vector,
    rows: Vector,
    panel_start: Vector,
    of_column: Vector,
    panels: Vector,
    pivots: Vector,
    links: Vector,
    work: Vector,
    sizes: Vector,
    flags: Vector,
    scalars: Vector,
) -> int:
    """Return the number of negative pivots, or -1 at one that is zero or not finite.

    A finished supernode waits in the list of the next supernode that it updates.
    """
    waiting, following, reached, local_row = links[0], links[1], links[2], links[3]
    negative = 0
    for node in range(first.size - 1):
        column = first[node]
        width, height = first[node + 1] - column, row_start[node + 1] - row_start[node]
        panel = pointer(panels, panel_start[node])
        source = waiting[node]
        if source != _NONE:
            for k in range(height):
                local_row[rows[row_start[node] + k]] = k * width - column
        while source != _NONE:
            start, end = reached[source], row_start[source + 1]
            inside = 1
            while start + inside < end and rows[start + inside] < column + width:
                inside += 1
            depth = first[source + 1] - first[source]
            offset = panel_start[source] + (start - row_start[source]) * depth
            block, block_rows = pointer(panels, offset), pointer(rows, start)
            d, at = pointer(pivots, first[source]), pointer(local_row, 0)
            if depth == 1:
                for j in range(inside):
                    factor, target = block[j] * d[0], block_rows[j]
                    for i in range(j, end - start):
                        panel[at[block_rows[i]] + target] -= factor * block[i]
            elif depth * inside * (end - start) < _BLAS_FROM:
                for j in range(inside):
                    for i in range(j, end - start):
                        total = 0.0
                        for k in range(depth):
                            total += block[i * depth + k] * d[k] * block[j * depth + k]
                        panel[at[block_rows[i]] + block_rows[j]] -= total
            else:
                scaled, update = pointer(work, 0), pointer(work, MAX_WIDTH * MAX_WIDTH)
                for j in range(inside):
                    for k in range(depth):
                        scaled[j * depth + k] = block[j * depth + k] * d[k]
                adjacent = block_rows[inside - 1] - block_rows[0] == inside - 1
                for top in range(0, end - start, _UPDATE_ROWS):
                    count = min(_UPDATE_ROWS, end - start - top)
                    corner = at[block_rows[top]]
                    in_place = adjacent and at[block_rows[top + count - 1]] - corner == (count - 1) * width
                    sizes[0], sizes[1], sizes[2], sizes[3] = inside, count, depth, width if in_place else inside
                    gemm(
                        pointer(flags, _TRANSPOSED), pointer(flags, _PLAIN),
                        pointer(sizes, 0), pointer(sizes, 1), pointer(sizes, 2),
                        pointer(scalars, _MINUS_ONE), scaled, pointer(sizes, 2),
                        pointer(panels, offset + top * depth), pointer(sizes, 2),
                        pointer(scalars, _ONE if in_place else _ZERO),
                        pointer(panels, panel_start[node] + corner + block_rows[0]) if in_place else update,
                        pointer(sizes, 3),
                    )  # fmt: skip
                    for i in range(0 if in_place else count):
                        base = at[block_rows[top + i]]
                        if adjacent:
                            base += block_rows[0]
                            for j in range(inside):
                                panel[base + j] += update[i * inside + j]
                        else:
                            for j in range(inside):
                                panel[base + block_rows[j]] += update[i * inside + j]
            after = following[source]
            if start + inside < end:
                reached[source], target = start + inside, of_column[rows[start + inside]]
                following[source], waiting[target] = waiting[target], source
            source = after

        by_blas = width * width * (height - width) >= _BLAS_FROM
        d = pointer(pivots, column)
        for i in range(height):
            if i == width and by_blas:
                sizes[0], sizes[1] = width, height - width
                trsm(
                    pointer(flags, _LEFT), pointer(flags, _UPPER_OR_UNIT),
                    pointer(flags, _TRANSPOSED), pointer(flags, _UPPER_OR_UNIT),
                    pointer(sizes, 0), pointer(sizes, 1), pointer(scalars, _ONE), panel, pointer(sizes, 0),
                    pointer(panels, panel_start[node] + width * width), pointer(sizes, 0),
                )  # fmt: skip
            row, left = pointer(panels, panel_start[node] + i * width), min(i, width)
            if i < width or not by_blas:
                for j in range(1, left):
                    total = 0.0
                    for k in range(j):
                        total += row[k] * panel[j * width + k]
                    row[j] -= total
            total = 0.0
            for j in range(left):
                entry = row[j] / d[j]
                total += entry * row[j]
                row[j] = entry
            if i < width:
                d[i] = row[i] - total
                if not 0 < abs(d[i]) < np.inf:
                    return _NONE
                negative += d[i] < 0
        if height > width:
            reached[node], target = row_start[node] + width, of_column[rows[row_start[node] + width]]
            following[node], waiting[target] = waiting[target], node
    return negative


@vector_kernel
def solve_panels(
    first: Vector,
    row_start: Vector,
    rows: Vector,
    panel_start: Vector,
    panels: Vector,
    pivots: Vector,
    order: Vector,
    permuted: Vector,
    solution: Vector,
) -> None:
    x = pointer(permuted, 0)
    for node in range(first.size - 1):
        width, height = first[node + 1] - first[node], row_start[node + 1] - row_start[node]
        panel, index = pointer(panels, panel_start[node]), pointer(rows, row_start[node])
        own = pointer(permuted, first[node])
        if width == 1:
            value = own[0]
            for i in range(1, height):
                x[index[i]] -= panel[i] * value
            continue
        for i in range(1, height):
            total = 0.0
            for k in range(min(i, width)):
                total += panel[i * width + k] * own[k]
            x[index[i]] -= total
    for k in range(pivots.size):
        x[k] /= pivots[k]
    for node in range(first.size - 2, -1, -1):
        width, height = first[node + 1] - first[node], row_start[node + 1] - row_start[node]
        panel, index = pointer(panels, panel_start[node]), pointer(rows, row_start[node])
        own = pointer(permuted, first[node])
        if width == 1:
            total = 0.0
            for i in range(1, height):
                total += panel[i] * x[index[i]]
            own[0] -= total
            continue
        for i in range(height - 1, 0, -1):
            value = x[index[i]]
            for k in range(min(i, width)):
                own[k] -= panel[i * width + k] * value
    for k in range(order.size):
        solution[order[k]] = x[k]
