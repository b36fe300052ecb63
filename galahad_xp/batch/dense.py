"""Take small members through the dense methods, a chunk at a time.

Where the chunks are cut depends on the batch and the memory limit. Threads only share them out, so the answers are
the same with any number.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ..backends.device_qp import Context
from ..driver.choice import kernel_is_worth_a_try, proximal_steps_are_worth_a_try
from ..driver.plan import asks_for_nothing_special
from ..methods.dual_active_set import fits, fits_the_host
from ..model.arrays import is_scipy_sparse
from ..model.operator import Operator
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
# However few the members, the kernel's history and the scaled matrices take this many copies of H and A.
_WORKING_COPIES = 12
# On the CPU a chunk of this many bytes stays near the cache. A low memory limit still holds so many chunks at once.
_CPU_CHUNK, _LEAST_AT_ONCE = 2**24, 4
# To balance the threads' load there are this many chunks, if each has the entries of H and A that pay for its Python.
_CHUNKS, _LEAST_ENTRIES = 16, 2**19
# Members that share matrices may form a chain, whose first solve is repaid by this many.
_LEAST_CHAIN = 24
# The kernel cannot be stopped, so a chunk on the CPU has about this many operations at most.
_MOST_WORK = 2**32
# Members that share units get those of the largest g. The ones that are left may do better in units of their own.
_PROXIMAL_TRIES = 3
# A dense member with more terms keeps a GPU busy by itself.
_MOST_TERMS_ON_A_GPU = 2048


class _Way(NamedTuple):
    stage: Stage
    room: int  # the most members that it takes at once
    tries: int = 1  # while each solves some


def suits_chunks(members: Members, context: Context) -> bool:
    """Small members do, unless their sparsity serves better. So do larger dense ones, up to the device's limit."""
    options, first, n, m = context.options, members.first, members.n, members.m
    if isinstance(first._H, Operator) or not asks_for_nothing_special(options):
        return False
    on_host = context.backend.device == "cpu" and members.origin.gpu is None
    is_sparse = is_scipy_sparse(first._H) and (is_scipy_sparse(first._A) or not m)
    if fits(n, m):
        is_better_sparse = on_host and is_sparse and options.method == "auto" and not _kernel_takes(members)
        return options.method in ("auto", "dual_active_set", "interior_point") and not is_better_sparse
    if context.backend.gpu is not None:
        is_modest = n + m <= _MOST_TERMS_ON_A_GPU and members.count > 1
        return is_modest and not is_sparse and options.method in ("auto", "interior_point")
    if not (on_host and fits_the_host(n, m)) or is_sparse or options.method not in ("auto", "dual_active_set"):
        return False
    return kernel_is_worth_a_try(first._minimization(), reused=not members.own_matrices)


def _kernel_takes(members: Members) -> bool:
    """Whether it suits the first member, with a factor of H that the others may share."""
    qp = members.first._minimization()
    if not qp.H.diagonal().all():
        return proximal_steps_are_worth_a_try(qp)
    return not members.own_matrices or kernel_is_worth_a_try(qp, reused=False)


class DenseChunks:
    """Several threads may call `solve` on the `spans`, up to `most_at_once`."""

    def __init__(
        self, members: Members, context: Context, memory_limit: float, answers: Answers, advance: Callable[[int], None]
    ) -> None:
        self._members, self._context, self._answers, self._advance = members, context, answers, advance
        backend, n, m = context.backend, members.n, members.m
        self._on_cpu = backend.device == "cpu"
        self._memory = min(memory_limit / _LEAST_AT_ONCE, _CPU_CHUNK) if self._on_cpu else memory_limit
        of_a_thread = max(self._memory, 8 * _WORKING_COPIES * n * (n + m))
        self.most_at_once = max(1, int(min(memory_limit / of_a_thread, members.count))) if self._on_cpu else 1
        self._shared = members.shared_on(backend)
        has_a_kernel = self._on_cpu or fits(n, m)
        self._by_kernel = self._may_be_definite = has_a_kernel and context.options.method != "interior_point"
        self._by_proximal_steps = self._by_kernel and (
            fits(n, m) or proximal_steps_are_worth_a_try(members.first._minimization())
        )
        self._gram = None
        if self._by_kernel and not members.own_matrices and fits(n, m):
            self._gram = backend.gram_of_terms(self._shared["H"][0, ...], self._shared["A"][0, ...])
            self._may_be_definite = self._gram is not None
        self.spans = self._cut()
        self._follows = self._chains_pay()

    def solve(self, span: range) -> Vector:
        """Solve these members as far as chunks can, and return those that are left."""
        members, context, backend = self._members, self._context, self._context.backend
        context.ledger.check_time()
        with np.errstate(all="ignore"):
            chunk = members.chunk(span.start, span.stop, backend, self._shared)
            chunk = chunk._replace(sides=starting_sides(members, span, chunk, backend))
            f, spent = backend.download(chunk.f), np.zeros(len(span), np.int64)

            def left_by(stage: Stage, some: Vector) -> Vector:
                found = stage(chunk.subset(backend, some), self._follows)
                if found is None:
                    return some
                spent[some] += found.iterations
                return some[~self._keep(span.start + some, found, f[some], spent[some])]

            left = chain_order(members, chunk) if self._follows else np.arange(len(span))
            for stage, room, tries in self._kernel_ways(context) + self._other_ways():
                before = math.inf
                for _ in range(tries):
                    if 0 < left.size < before:
                        before = left.size
                        left = np.concatenate([left_by(stage, left[k : k + room]) for k in range(0, left.size, room)])
        return span.start + np.sort(left)

    def _kernel_ways(self, context: Context) -> list[_Way]:
        ways, own = [], self._members.own_matrices
        if self._may_be_definite:
            ways.append(_Way(partial(by_the_kernel, context, self._gram), self._members.count))
        if self._by_proximal_steps:
            room = self._room(_PROXIMAL_VECTORS, _PROXIMAL_COPIES * own)
            ways.append(_Way(partial(by_proximal_steps, context), room, 1 if own else _PROXIMAL_TRIES))
        return ways

    def _other_ways(self) -> list[_Way]:
        context = self._context
        if context.options.method == "dual_active_set" or (self._on_cpu and not fits(self._members.n, self._members.m)):
            return []
        return [_Way(lambda chunk, _: by_interior_point(context, chunk), self._room(_GENERAL_VECTORS, _GENERAL_COPIES))]

    def _room(self, vectors: int, copies: int) -> int:
        """How many members fit in a chunk's memory."""
        n, size = self._members.n, self._members.n + self._members.m
        return max(1, int(min(self._memory / (8 * size * (vectors + copies * n)), self._members.count)))

    def _cut(self) -> list[range]:
        count, n, size = self._members.count, self._members.n, self._members.n + self._members.m
        chunks = math.ceil(count / self._room(_VECTORS, _COPIES * self._members.own_matrices))
        if self._on_cpu:
            worthwhile = min(_CHUNKS, count * size * (n + _VECTORS) // _LEAST_ENTRIES)
            if not self._members.own_matrices:
                worthwhile = min(worthwhile, count // _LEAST_CHAIN)
            chunks = min(max(chunks, worthwhile, count * n * n * size // _MOST_WORK), count)
        return [range(k * count // chunks, (k + 1) * count // chunks) for k in range(chunks)]

    def _chains_pay(self) -> bool:
        """A GPU solves a chunk's members at once, and a member with a start of its own needs no other."""
        members, context, span = self._members, self._context, self.spans[len(self.spans) // 2]
        if not (self._on_cpu and self._by_kernel) or "start" in members.batched:
            return False
        if not (fits(members.n, members.m) or members.own_matrices):
            return True  # with no Gram matrix, only a chain shares the factor of H
        if not may_pay(members, len(span)):
            return False
        context.ledger.check_time()
        unlimited = context._replace(options=dataclasses.replace(context.options, max_iter=None))
        chunk = members.chunk(span.start, span.stop, context.backend, self._shared)
        return chains_pay(members, chunk, [way.stage for way in self._kernel_ways(unlimited)], context.backend)

    def _keep(self, places: Vector, found: Solved, f: Vector, spent: Vector) -> Vector:
        """Keep the members that were proved within `max_iter`, and mark them."""
        verdicts, limit = found.verdicts, self._context.options.max_iter
        if limit is not None:
            verdicts = verdicts._replace(proved=verdicts.proved & (spent <= limit))
        self._answers.keep_proved(places, self._context.backend, verdicts, f, spent, found.method)
        self._advance(int(verdicts.proved.sum()))
        return verdicts.proved
