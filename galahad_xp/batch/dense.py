"""Take small members through the dense methods, a chunk at a time.

Where the chunks are cut depends on the batch and the memory limit. Threads only share them out, so the answers are
the same with any number.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable
from functools import partial

import numpy as np

from ..backends.device_qp import Context
from ..model.types import Vector
from .answers import Answers
from .chains import Stage, chain_order, chains_pay, may_pay
from .chunks import Solved, by_interior_point, by_proximal_steps, by_the_kernel
from .members import Members
from .starts import starting_sides

# A chunk takes about this many vectors for each member, and this many copies of any matrix that is its own.
_VECTORS, _COPIES = 24, 3
_PROXIMAL_VECTORS, _PROXIMAL_COPIES = 36, 7
_GENERAL_VECTORS, _GENERAL_COPIES = 120, 7
# On the CPU a chunk of this many bytes stays near the cache. A low memory limit still holds so many chunks at once.
_CPU_CHUNK, _LEAST_AT_ONCE = 2**24, 4
# To balance the threads' load there are this many chunks, if each still has the members and the entries of H and A
# that pay for its Python.
_CHUNKS, _LEAST_MEMBERS, _LEAST_ENTRIES = 16, 16, 2**19


class DenseChunks:
    """Several threads may call `solve`, up to `most_at_once`."""

    def __init__(
        self, members: Members, context: Context, memory_limit: float, answers: Answers, advance: Callable[[int], None]
    ) -> None:
        self._members, self._context, self._answers, self._advance = members, context, answers, advance
        backend, method = context.backend, context.options.method
        self._on_cpu = backend.device == "cpu"
        self._memory = min(memory_limit / _LEAST_AT_ONCE, _CPU_CHUNK) if self._on_cpu else memory_limit
        self.most_at_once = (
            int(min(max(memory_limit / _CPU_CHUNK, _LEAST_AT_ONCE), members.count)) if self._on_cpu else 1
        )
        self._shared = members.shared_on(backend)
        self._by_kernel, self._by_interior_point = method != "interior_point", method != "dual_active_set"
        self._gram = None
        if self._by_kernel and not members.own_matrices:
            self._gram = backend.gram_of_terms(self._shared["H"][0, ...], self._shared["A"][0, ...])
        self._may_be_definite = self._by_kernel and (members.own_matrices or self._gram is not None)
        self.spans = self._cut()
        self._follows = self._chains_pay()

    def _room(self, vectors: int, copies: int) -> int:
        """How many members fit in a chunk's memory."""
        n, size = self._members.n, self._members.n + self._members.m
        return max(1, int(min(self._memory / (8 * size * (vectors + copies * n)), self._members.count)))

    def _cut(self) -> list[range]:
        count, n, m = self._members.count, self._members.n, self._members.m
        chunks = math.ceil(count / self._room(_VECTORS, _COPIES * self._members.own_matrices))
        if self._on_cpu:
            worthwhile = min(count // _LEAST_MEMBERS, count * (n + m) * (n + _VECTORS) // _LEAST_ENTRIES)
            chunks = max(chunks, min(_CHUNKS, worthwhile))
        return [range(k * count // chunks, (k + 1) * count // chunks) for k in range(chunks)]

    def _kernel_stages(self, context: Context) -> list[tuple[Stage, int]]:
        """Each with the most members that it takes at once."""
        own = self._members.own_matrices
        stages: list[tuple[Stage, int]] = []
        if self._may_be_definite:
            stages.append((partial(by_the_kernel, context, self._gram), self._members.count))
        if self._by_kernel:
            stages.append((partial(by_proximal_steps, context), self._room(_PROXIMAL_VECTORS, _PROXIMAL_COPIES * own)))
        return stages

    def _chains_pay(self) -> bool:
        """A GPU solves a chunk's members at once, and a member with a start of its own needs no other."""
        members, context, span = self._members, self._context, self.spans[len(self.spans) // 2]
        if not (self._on_cpu and self._by_kernel and may_pay(members, len(span))) or "start" in members.batched:
            return False
        context.ledger.check_time()
        unlimited = context._replace(options=dataclasses.replace(context.options, max_iter=None))
        chunk = members.chunk(span.start, span.stop, context.backend, self._shared)
        return chains_pay(members, chunk, [stage for stage, _ in self._kernel_stages(unlimited)], context.backend)

    def solve(self, span: range) -> Vector:
        """Solve these members as far as chunks can, and return those that are left."""
        members, context, backend = self._members, self._context, self._context.backend
        context.ledger.check_time()
        stages = self._kernel_stages(context)
        if self._by_interior_point:
            stages.append(
                (lambda some, _: by_interior_point(context, some), self._room(_GENERAL_VECTORS, _GENERAL_COPIES))
            )
        with np.errstate(all="ignore"):
            chunk = members.chunk(span.start, span.stop, backend, self._shared)
            chunk = chunk._replace(sides=starting_sides(members, span, chunk, backend))
            f, spent = backend.download(chunk.f), np.zeros(len(span), np.int64)
            left = chain_order(members, chunk) if self._follows else np.arange(len(span))
            for stage, room in stages:
                proved = np.zeros(left.size, bool)
                for first in range(0, left.size, room):
                    some = left[first : first + room]
                    if found := stage(chunk.subset(backend, some), self._follows):
                        spent[some] += found.iterations
                        proved[first : first + room] = self._keep(span.start + some, found, f[some], spent[some])
                left = left[~proved]
        return span.start + np.sort(left)

    def _keep(self, places: Vector, found: Solved, f: Vector, spent: Vector) -> Vector:
        """Keep the members that were proved within `max_iter`, and mark them."""
        verdicts, limit = found.verdicts, self._context.options.max_iter
        if limit is not None:
            verdicts = verdicts._replace(proved=verdicts.proved & (spent <= limit))
        self._answers.keep_proved(places, self._context.backend, verdicts, f, spent, found.method)
        self._advance(int(verdicts.proved.sum()))
        return verdicts.proved
