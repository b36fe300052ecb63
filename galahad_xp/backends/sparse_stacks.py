"""A batch of sparse problems with one pattern, as one block-diagonal system.

A member's block is its own [H A'; A 0], so vectors of shape (members, n + m) need only be flattened.
"""

from __future__ import annotations

from typing import NamedTuple, TypeAlias

import numpy as np
import scipy.sparse as sp

from ..model.arrays import compressed_rows
from ..model.lazy import lazy
from ..model.types import Array, Vector
from .base import Backend, Solve, SparseLDL
from .device_qp import Assessment, Context, Goal, Terms
from .fusion import Vec
from .host import patterns
from .matrix import Matrices, Sums
from .stacks import MemberData, StackedQP, members_of


class _Block(NamedTuple):
    """A square pattern. `sources` says which of a member's values, H's and then A's and then a 0, each entry takes."""

    indptr: Vector
    indices: Vector
    sources: Vector

    @classmethod
    def of(cls, numbered: sp.csr_array | patterns.LowerTriangle) -> _Block:
        """Its entries are the numbers of their values, from 1, or 0 where there is none."""
        return cls(numbered.indptr, numbered.indices, numbered.data.astype(np.int64) - 1)

    def repeated(self, count: int) -> tuple[Vector, Vector]:
        """The indices and indptr of this many blocks along a diagonal."""
        member, size = np.arange(count, dtype=np.int32)[:, None], self.indptr.size - 1
        indptr = np.append(self.indptr[:-1] + self.indices.size * member, count * self.indices.size)
        return (self.indices + size * member).astype(np.int32).ravel(), indptr.astype(np.int32)


class Pattern:
    """What the members' matrices have in common."""

    def __init__(self, H: sp.csr_array, A: sp.csr_array) -> None:
        m, self.n = A.shape
        self.size = self.n + m
        H = compressed_rows(1.0 + np.arange(H.nnz), H.indices, H.indptr, H.shape)
        A = compressed_rows(1.0 + H.nnz + np.arange(A.nnz), A.indices, A.indptr, A.shape)
        nothing = sp.csr_array((self.size, m))
        self.direct = _Block.of(sp.hstack([sp.vstack([H, A]), nothing], format="csr"))
        self.adjoint = _Block.of(sp.vstack([sp.hstack([patterns.zero_matrix(self.n), A.T]), nothing.T], format="csr"))
        self.triangle = patterns.lower_triangle(H, A)
        self.lower = _Block.of(self.triangle)


class Blocks:
    """The patterns and the analyses for up to `most` members. One thread may use it at a time.

    Values that come as one vector are shared by the members, and must be the same each time.
    """

    def __init__(self, pattern: Pattern, most: int, backend: Backend) -> None:
        self.pattern = pattern
        self._most = most
        self._backend = backend
        self._products = [(block, *block.repeated(most)) for block in (pattern.direct, pattern.adjoint)]
        self._factors: dict[int, SparseLDL] = {}
        self._shared: dict[int, Vector] = {}

    def entries(self, block: _Block, values: Vector, count: int) -> Vector:
        """Those of this many blocks. If `values` has fewer members, they repeat."""
        if values.ndim > 1:
            return np.resize(np.take(values, block.sources, axis=1), count * block.sources.size)
        if id(block) not in self._shared:
            self._shared[id(block)] = np.tile(values[block.sources], self._most)
        return self._shared[id(block)][: count * block.sources.size]

    def matrices(self, values: Vector, count: int) -> list[Matrices]:
        """The direct part and the adjoint one, each as the H of a problem with no rows."""
        size, found = count * self.pattern.size, []
        for block, indices, indptr in self._products:
            entries = self.entries(block, values, count)
            matrix = compressed_rows(entries, indices[: entries.size], indptr[: size + 1], (size, size))
            found.append(Matrices(matrix, np.empty((0, size)), self._backend))
        return found

    def factors(self, count: int) -> tuple[SparseLDL, int]:
        """Factors, and how many members they hold: at least this many, but few sizes are ever analysed."""
        room = min(1 << (count - 1).bit_length(), self._most)
        if room not in self._factors:
            indices, indptr = self.pattern.lower.repeated(room)
            lower = patterns.LowerTriangle(indptr, indices, np.ones(indices.size))
            self._factors[room] = self._backend.analyse_ldl(lower)
        return self._factors[room], room


class SparseStackedQP(MemberData):
    """As `StackedQP`. `values` has a row for each member, or is one vector that all share, and stays on the host."""

    solves_per_factorization = 0.0

    def __init__(self, blocks: Blocks, values: Vector, terms: Terms, goal: Goal, context: Context) -> None:
        self._blocks = blocks
        self._values = values
        self._count = terms.g.shape[0]
        super().__init__(terms, goal, context)
        self.n = blocks.pattern.n

    @lazy
    def _parts(self) -> list[Matrices]:
        return self._blocks.matrices(self._values, self._count)

    def products(self, u: Vec) -> tuple[Vec, Vec]:
        reshape, (direct, adjoint) = self.backend.xp.reshape, self._parts
        flat = reshape(u, (-1,))
        return reshape(direct.H @ flat, u.shape), reshape(adjoint.H @ flat, u.shape)

    def sums(self, u: Vec) -> Sums:
        reshape = self.backend.xp.reshape
        direct, adjoint = (part.sums(reshape(u, (-1,))) for part in self._parts)
        flat = direct.direct, adjoint.direct, direct.direct_size, adjoint.direct_size
        return Sums(*(reshape(vector, u.shape) for vector in flat))

    def assess(self, u: Vec, multipliers: Vec, sums: Sums | None = None) -> Assessment:
        return self.context.measure(self, u, multipliers, sums or self.sums(u))

    def subset(self, chosen: Array) -> SparseStackedQP:
        if chosen.shape[0] == self._count:
            return self
        xp = self.backend.xp
        values = self._values if self._values.ndim == 1 else self._values[self.backend.download(chosen)]
        terms, goal = members_of(xp, self.terms, chosen), members_of(xp, self.goal, chosen)
        return SparseStackedQP(self._blocks, values, terms, goal, self.context)

    @lazy
    def _triangle(self) -> Array:
        _, room = self._blocks.factors(self._count)
        return self.backend.upload(self._blocks.entries(self._blocks.pattern.lower, self._values, room))

    def factorize(self, diagonal: Vec) -> Solve | None:
        """Any other factors of these blocks are lost."""
        xp, (factors, room) = self.backend.xp, self._blocks.factors(self._count)
        # Spare blocks, and a member that has broken down, get a diagonal that cannot fail the rest.
        harmless = 1 - 2 * self.terms.row
        spare = xp.broadcast_to(harmless, (room - self._count, diagonal.shape[1]))

        def flattened(vectors: Vec) -> Array:
            return xp.reshape(xp.concat([vectors, spare]) if spare.shape[0] else vectors, (-1,))

        def solve(rhs: Vec) -> Vec:
            return xp.reshape(factors.solve(flattened(rhs))[: rhs.size], rhs.shape)

        usable = xp.where(xp.isfinite(diagonal), diagonal, harmless)
        return solve if factors.factorize(self._triangle, flattened(usable)) else None


Stacked: TypeAlias = StackedQP | SparseStackedQP
