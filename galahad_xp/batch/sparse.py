"""Solve sparse members with one pattern together: a few from nothing, and the others from the faces of those."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from ..backends.device_qp import Context
from ..backends.host.threads import available_cores, blas_threads
from ..model.arrays import entries_of
from ..model.types import Vector
from ..verify.solution import MemberVerdicts
from .answers import Answers
from .members import Members
from .neighbours import neighbour_order
from .sparse_chunks import Guesses, SparseChunks
from .sparse_groups import Group, groups_among, may_form_groups

# Of each this many neighbours, the middle one is solved from nothing.
_RUN = 32
# The rest of a group goes the way that this share of the first tries did.
_PROMISING = 0.4
# A member takes about this many vectors, and this many numbers for each entry of its matrices and of its factor.
_VECTORS, _PER_ENTRY, _PER_FACTOR_ENTRY = 120, 16, 3
# While a group is formed, there are this many copies of its members' data.
_COPIES = 3
# On the CPU a chunk of this many bytes pays for its Python. Any chunk of this many still has 32-bit indices.
_CPU_CHUNK, _LARGEST_CHUNK = 2**25, 2**35
# On the CPU, a factorisation of this many flops makes good use of the cores by itself.
_MOST_FLOPS = 1e9


def solve_together(
    members: Members, places: Vector, context: Context, memory: float, answers: Answers, done: Callable[[Vector], None]
) -> Vector:
    """Solve what can be solved of these members, tell `done` of those, and return the rest."""
    left, first = places, members.first
    if not may_form_groups(members):
        return left
    entries = entries_of(first._H).size + entries_of(first._A).size if members.own_matrices else 0
    each = 8 * _COPIES * (3 * (members.n + members.m) + entries)
    # Half of the memory holds the data of a slab of members, and the other half its chunks.
    for slab in np.array_split(places, math.ceil(places.size * each / (memory / 2)) or 1):
        for group in groups_among(members, slab):
            left = np.setdiff1d(left, _GroupSolve(group, context, memory / 2, answers, done).run())
    return left


class _GroupSolve:
    """Chunks are cut in the same places whatever the threads, so the answers do not depend on those."""

    def __init__(
        self, group: Group, context: Context, memory: float, answers: Answers, done: Callable[[Vector], None]
    ) -> None:
        self._group = group
        self._context = context
        self._answers = answers
        self._done = done
        self._solved = np.zeros(group.places.size, dtype=bool)
        self._of_thread = threading.local()

        on_cpu, pattern = context.backend.device == "cpu", group.extended
        each = 8 * (
            _VECTORS * pattern.size + _PER_ENTRY * pattern.triangle.nnz + _PER_FACTOR_ENTRY * group.factor_entries
        )
        self._most = int(min(min(memory, _CPU_CHUNK if on_cpu else _LARGEST_CHUNK) // each, group.places.size))
        if on_cpu:
            suits = each <= memory and group.factor_flops <= _MOST_FLOPS
            self._most = min(max(self._most, 1), _RUN) if suits else 0
        cores = (context.options.threads or available_cores()) if on_cpu else 1
        self._threads = int(max(1, min(cores, memory // (each * max(self._most, 1)))))

    def run(self) -> Vector:
        """The places of the members that were solved."""
        group = self._group
        if self._most:
            with blas_threads(1), ThreadPoolExecutor(self._threads) as pool:
                self._map = pool.map if self._threads > 1 else map
                try:
                    self._lead_and_follow(neighbour_order([group.g, group.lower, group.upper]))
                finally:
                    pool.shutdown(cancel_futures=True)
        return group.places[self._solved]

    def _lead_and_follow(self, order: Vector) -> None:
        runs = np.array_split(order, -(-order.size // _RUN))
        leaders = np.array([run[run.size // 2] for run in runs])
        leader_of = np.empty_like(order)
        leader_of[order] = np.repeat(leaders, [run.size for run in runs])
        if not self._while_promising(leaders, None):
            return
        if self._context.options.method == "auto":
            self._while_promising(order[self._solved[leader_of[order]] & ~self._solved[order]], leader_of)
        self._while_promising(order[~self._solved[order] & (leader_of[order] != order)], None)

    def _while_promising(self, chosen: Vector, leader_of: Vector | None) -> bool:
        """Try a sample of the members, and the rest only if enough of those were solved."""
        is_sample = np.arange(chosen.size) % max(1, chosen.size // min(self._most, _RUN)) == 0
        self._solve(chosen[is_sample], leader_of)
        promising = self._solved[chosen[is_sample]].sum() >= _PROMISING * is_sample.sum()
        if promising:
            self._solve(chosen[~is_sample], leader_of)
        return bool(promising)

    def _solve(self, chosen: Vector, leader_of: Vector | None) -> None:
        """From the leaders' faces, or with none from nothing."""
        group, context = self._group, self._context

        def attempt(some: Vector) -> tuple[MemberVerdicts, Vector]:
            context.ledger.check_time()
            if not hasattr(self._of_thread, "chunks"):
                self._of_thread.chunks = SparseChunks(group, self._most, context)
            guesses = None if leader_of is None else Guesses(*self._answers.on_host(group.places[leader_of[some]]))
            with np.errstate(all="ignore"):
                return self._of_thread.chunks.solve(some, guesses)

        chunks = [chosen[start : start + self._most] for start in range(0, chosen.size, self._most)]
        method, limit = "interior_point" if leader_of is None else "primal_dual_active_set", context.options.max_iter
        for some, (verdicts, iterations) in zip(chunks, self._map(attempt, chunks), strict=True):
            if limit is not None:
                verdicts = verdicts._replace(proved=verdicts.proved & (iterations <= limit))
            self._answers.keep_proved(group.places[some], context.backend, verdicts, group.f[some], iterations, method)
            self._solved[some] = verdicts.proved
            self._done(group.places[some[verdicts.proved]])
