"""Whether each member of a chunk should start from its neighbour's answer, as a trial on a few of them shows.

The trial counts steps and never reads a clock, so that one batch always gets the same answers.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from ..backends.base import Backend
from ..model.types import Vector
from .chunks import Solved
from .members import Chunk, Members
from .neighbours import neighbour_order

Stage = Callable[[Chunk, bool], Solved | None]  # from a chunk, and whether its members follow one another

# One member in so many is tried each way, within these limits, so that a trial costs little beside the batch.
_ONE_IN, _FEWEST_TRIED, _MOST_TRIED = 64, 2, 8
# Work is counted in entries of the tableau's columns. A step reads one for each active term, and so many more.
_COLUMNS_BESIDES = 10
# The work of putting one member in order; and ten times that of a trial, which is the least that must be at stake.
_ORDERING, _WORTH_A_TRIAL = 15_000, 100_000_000
# Beside a step from nothing: one on a full working set, and holding a term again after the matrices have changed.
_WARM_STEP, _HOLDING = 1.5, 0.8


def chain_order(members: Members, chunk: Chunk) -> Vector:
    """The order in which the members of a chunk on the host follow one another."""
    n, own = members.n, members.batched
    parts = {
        "g": chunk.g[:, :n],
        "x_l": chunk.lower[:, :n],
        "x_u": chunk.upper[:, :n],
        "c_l": chunk.lower[:, n:],
        "c_u": chunk.upper[:, n:],
    }
    varying = [np.asarray(part) for name, part in parts.items() if name in own]
    return neighbour_order(varying) if varying else np.arange(chunk.g.shape[0])


def may_pay(members: Members, chunk_size: int) -> bool:
    """Whether there is enough to gain for a trial, were every variable held."""
    n, size = members.n, members.n + members.m
    is_many = members.count >= _ONE_IN and chunk_size >= _MOST_TRIED
    return is_many and members.count * _work(n, size, n) >= _WORTH_A_TRIAL


def chains_pay(members: Members, chunk: Chunk, stages: Sequence[Stage], backend: Backend) -> bool:
    """The trial, by the first of the stages that solves any member."""
    count, size = chunk.g.shape
    tried = min(max(members.count // _ONE_IN, _FEWEST_TRIED), _MOST_TRIED)
    spread = np.linspace(0, count - 2, tried).astype(np.int64)
    for stage in stages:
        cold = stage(chunk.subset(backend, spread), False)
        if cold and cold.verdicts.proved.any():
            break
    else:
        return False
    proved = cold.verdicts.proved
    active = np.count_nonzero(np.asarray(cold.verdicts.sides)[proved], axis=1).mean()
    spared = cold.iterations[proved].mean() - (_HOLDING * active if members.own_matrices else 0.0)
    if _work(spared, size, active) <= _ORDERING:
        return False
    pairs = chain_order(members, chunk)[np.column_stack([spread, spread + 1]).ravel()]
    warm = stage(chunk.subset(backend, pairs), True)
    if not (warm and warm.verdicts.proved[1::2].any()):
        return False
    followed = warm.iterations[1::2][warm.verdicts.proved[1::2]].mean()
    return _work(spared - _WARM_STEP * followed, size, active) > _ORDERING


def _work(steps: float, size: int, active: float) -> float:
    return steps * size * (active + _COLUMNS_BESIDES)
