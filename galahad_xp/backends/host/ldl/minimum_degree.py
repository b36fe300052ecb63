"""The approximate minimum degree ordering of Amestoy, Davis and Duff (1996).

Eliminating a variable turns it into an *element*: the clique of its neighbours. Each node has a
list in one pool. A variable lists its elements and then the variables that it still touches
directly; an element lists its variables. Variables with equal lists merge into one of greater weight.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ....model.types import Vector
from ..compiled import kernel

_NONE = -1
# Rows of the node table. A weight is 0 once a node is gone, and negated while it is in the new element.
_START, _LENGTH, _ELEMENTS, _WEIGHT, _DEGREE, _OUTSIDE, _MARK = range(7)
_HEAD, _NEXT, _PREVIOUS, _BUCKET, _FOLLOWER, _LAST_FOLLOWER = range(7, 13)


def minimum_degree(indptr: Vector, indices: Vector) -> Vector:
    """An elimination order for a symmetric graph that has no self-loops."""
    n = indptr.size - 1
    table = np.zeros((_LAST_FOLLOWER + 1, n + 1), np.int64)
    table[_START] = indptr
    table[_LENGTH, :n] = table[_DEGREE, :n] = np.diff(indptr)
    table[_WEIGHT] = table[_OUTSIDE] = 1
    table[_HEAD : _FOLLOWER + 1] = _NONE
    table[_LAST_FOLLOWER] = np.arange(n + 1)
    # The live lists never outgrow the graph, so compaction always frees room for a new element.
    pool = np.empty(2 * (indices.size + n), np.int32)
    pool[: indices.size] = indices
    order = np.empty(n, np.int64)
    _eliminate_all(table, pool, np.empty_like(pool), order)
    return order


@kernel
def _eliminate_all(table: Vector, pool: Vector, spare: Vector, order: Vector) -> None:
    n = order.size
    for node in range(n):
        _enlist(table, node)
    used = table[_START, n]
    done = least = np.int64(0)
    stamp: Any = np.int64(2)
    mark = stamp
    while done < n:
        while table[_HEAD, least] == _NONE:
            least += 1
        pivot = table[_HEAD, least]
        _delist(table, pivot)
        if used + n > pool.size:
            used = _compact(table, pool, spare)
            pool, spare = spare, pool
        first = used
        used = _form_element(table, pool, pivot, first)
        _update_lists(table, pool, pivot, stamp)
        stamp += n + 1
        mark = _merge_equal_variables(table, pool, pivot, mark)

        node = pivot
        while node != _NONE:
            order[done] = node
            done += 1
            node = table[_FOLLOWER, node]
        size = table[_DEGREE, pivot]
        end, used = used, first
        for position in range(first, end):
            node = pool[position]
            weight = -table[_WEIGHT, node]
            if weight > 0:
                table[_WEIGHT, node] = weight
                degree = min(table[_DEGREE, node] + size, n - done) - weight
                table[_DEGREE, node] = degree
                _enlist(table, np.int64(node))  # type: ignore[arg-type]
                least = min(least, degree)
                pool[used] = node
                used += 1
        table[_LENGTH, pivot] = used - first


@kernel
def _enlist(table: Vector, node: int) -> None:
    head = table[_HEAD, table[_DEGREE, node]]
    table[_NEXT, node], table[_PREVIOUS, node] = head, _NONE
    if head != _NONE:
        table[_PREVIOUS, head] = node
    table[_HEAD, table[_DEGREE, node]] = node


@kernel
def _delist(table: Vector, node: int) -> None:
    before, after = table[_PREVIOUS, node], table[_NEXT, node]
    if after != _NONE:
        table[_PREVIOUS, after] = before
    if before != _NONE:
        table[_NEXT, before] = after
    else:
        table[_HEAD, table[_DEGREE, node]] = after


@kernel
def _absorb(table: Vector, leader: int, node: int) -> None:
    """Have `node` and its followers eliminated along with `leader`."""
    table[_FOLLOWER, table[_LAST_FOLLOWER, leader]] = node
    table[_LAST_FOLLOWER, leader] = table[_LAST_FOLLOWER, node]
    table[_WEIGHT, node] = table[_LENGTH, node] = 0


@kernel
def _compact(table: Vector, pool: Vector, spare: Vector) -> int:
    used = 0
    for node in range(table.shape[1] - 1):
        for k in range(table[_LENGTH, node]):
            spare[used + k] = pool[table[_START, node] + k]
        table[_START, node] = used
        used += table[_LENGTH, node]
    return used


@kernel
def _form_element(table: Vector, pool: Vector, pivot: int, first: int) -> int:
    """Gather the pivot's neighbours at `first`, absorbing its elements; return where they end."""
    table[_WEIGHT, pivot] = 0
    start, elements = table[_START, pivot], table[_ELEMENTS, pivot]
    end, size = first, 0
    for k in range(elements + 1):
        source, count = start + elements, table[_LENGTH, pivot] - elements
        if k < elements:
            element = pool[start + k]
            source, count = table[_START, element], table[_LENGTH, element]
            table[_OUTSIDE, element] = table[_LENGTH, element] = 0
        for position in range(source, source + count):
            node = np.int64(pool[position])
            if table[_WEIGHT, node] > 0:
                size += table[_WEIGHT, node]
                table[_WEIGHT, node] *= -1
                _delist(table, node)  # type: ignore[arg-type]
                pool[end] = node
                end += 1
    table[_START, pivot], table[_LENGTH, pivot], table[_DEGREE, pivot] = first, end - first, size
    return end


@kernel
def _update_lists(table: Vector, pool: Vector, pivot: int, stamp: int) -> None:
    """Prune each neighbour's list, bound its degree outside the new element, and hash it."""
    start, length, elements, weight = table[_START], table[_LENGTH], table[_ELEMENTS], table[_WEIGHT]
    degree, outside = table[_DEGREE], table[_OUTSIDE]
    # outside[e] - stamp becomes the weight of e's variables beyond the new element; 0 marks a dead e.
    for member in range(start[pivot], start[pivot] + length[pivot]):
        node = pool[member]
        for position in range(start[node], start[node] + elements[node]):
            element = pool[position]
            if outside[element] >= stamp:
                outside[element] += weight[node]
            elif outside[element]:
                outside[element] = stamp + degree[element] + weight[node]

    for member in range(start[pivot], start[pivot] + length[pivot]):
        node = np.int64(pool[member])
        first = end = start[node]
        beyond = key = 0
        for position in range(first, first + elements[node]):
            element = pool[position]
            if outside[element] > stamp:
                beyond += outside[element] - stamp
                key += element
                pool[end] = element
                end += 1
            else:
                outside[element] = length[element] = 0
        elements_end = end
        for position in range(first + elements[node], first + length[node]):
            other = pool[position]
            if weight[other] > 0:
                beyond += weight[other]
                key += other
                pool[end] = other
                end += 1
        if end == first:  # it touches only the new element, so eliminating it now adds no fill
            degree[pivot] += weight[node]
            _absorb(table, pivot, node)  # type: ignore[arg-type]
            continue
        # The list lost the pivot or one of its elements, which leaves room for the new element.
        pool[end] = pool[elements_end]
        pool[elements_end] = pool[first]
        pool[first] = pivot
        elements[node], length[node] = elements_end - first + 1, end - first + 1
        degree[node] = min(degree[node], beyond)
        # A node is off the degree lists for now, so its links can serve the hash chains.
        key %= start.size
        table[_PREVIOUS, node], table[_NEXT, node] = key, table[_BUCKET, key]
        table[_BUCKET, key] = node


@kernel
def _merge_equal_variables(table: Vector, pool: Vector, pivot: int, mark: int) -> int:
    start, length, weight, following = table[_START], table[_LENGTH], table[_WEIGHT], table[_NEXT]
    for member in range(start[pivot], start[pivot] + length[pivot]):
        if weight[pool[member]] == 0:
            continue
        key = table[_PREVIOUS, pool[member]]
        node, table[_BUCKET, key] = table[_BUCKET, key], _NONE
        while node != _NONE and following[node] != _NONE:
            mark += 1
            for position in range(start[node], start[node] + length[node]):
                table[_MARK, pool[position]] = mark
            previous, other = node, following[node]
            while other != _NONE:
                position, end = start[other], start[other] + length[other]
                while position < end and table[_MARK, pool[position]] == mark:
                    position += 1
                if position == end and length[other] == length[node]:
                    weight[node] += weight[other]
                    _absorb(table, node, other)
                    following[previous] = following[other]
                else:
                    previous = other
                other = following[other]
            node = following[node]
    return mark
