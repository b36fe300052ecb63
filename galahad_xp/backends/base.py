"""What a method may ask of a device, beyond the array API."""

from __future__ import annotations

import contextlib
import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, Protocol, TypeVar

import numpy as np
import scipy.sparse as sp

from .._native import kernels
from ..model.arrays import HostMatrix, is_scipy_sparse, real_array, to_host
from ..model.memory import available_memory
from ..model.operator import Operator
from ..model.resident import Resident, on_host
from ..model.types import Array, Mask, Namespace, Vector
from .analyses import Analyses
from .host.ldl.numeric import factor_bytes
from .host.ldl.ordering import Elimination, by_minimum_degree, likely_flops
from .host.patterns import LowerTriangle
from .matrix import Matrices, Matrix, Stack, Sums
from .twins.dual_active_set import DenseAnswers, DenseBatch, solve_by_sweeping
from .twins.gram import gram_of_terms
from .twins.members import MemberTerms, MemberVectors, Survey, member_terms, stacked_points, survey_members
from .twins.search import Ray, search_by_sorting

Results = TypeVar("Results")  # of a formula
Solve = Callable[[Array], Array]
Factorize = Callable[[Array], Solve | None]  # from a diagonal to add; None on breakdown
Products = Callable[[Array], tuple[Array, Array]]


class LinearMap(Protocol):
    """A matrix, or one for each member of a batch."""

    @property
    def shape(self) -> tuple[int, ...]: ...
    @property
    def T(self) -> LinearMap: ...
    def __matmul__(self, vector: Array, /) -> Array: ...


_NOTHING_TO_DO = contextlib.nullcontext()


class SparseFactors(Protocol):
    """The factors of any values on one pattern, which holds the whole diagonal."""

    @property
    def entries(self) -> int:
        """How many numbers the factors hold."""

    def factorize(self, values: Array) -> bool:
        """Return False if the factorisation broke down."""

    def solve(self, rhs: Array) -> Array: ...


class SparseLDL(SparseFactors, Protocol):
    """LDL' without pivoting, on a lower triangle."""

    @property
    def solves_per_factorization(self) -> float:
        """How many solves cost as much as one factorisation."""

    def factorize(self, values: Array, diagonal: Array | None = None) -> bool:
        """Factorise the matrix with these values, plus diag(diagonal). Return False if that broke down."""

    def negative_pivots(self) -> int:
        """Of a factorisation that did not break down."""


class Backend(ABC):
    """One device. Floating-point arrays on it are float64, and index arrays int64."""

    xp: Namespace
    device: object
    gpu: int | None = None  # the number of the CUDA device, if it is one
    factor_type: type[np.floating] = np.float64
    analyses: Analyses | None = None  # set by a caller that solves one pattern many times
    sparse_schur_from = 0  # with fewer variables than this, the augmented form is faster whatever the pattern
    _ordered: tuple[LowerTriangle, Elimination] | None = None  # by the last prediction

    def activated(self) -> contextlib.AbstractContextManager[object]:
        """A context in which new arrays land on this device."""
        return _NOTHING_TO_DO

    def pulse(self, stage: str, share: float) -> None:
        """Let the solve show that this share of a long stage is done, or stop it."""
        kernels.pulse(stage, share)

    def description(self) -> dict[str, str]:
        return {"device": str(self.device)}

    @abstractmethod
    def upload(self, array: Vector) -> Array: ...

    @abstractmethod
    def download(self, array: Array | Mask) -> Vector: ...

    def read(self, *scalars: Array) -> Sequence[float]:
        """Bring arrays of shape (1,) to the host together, so that the device is waited for once.

        For a batch, of shape (members, 1), each gives its largest value that is a number.
        """
        if scalars[0].ndim > 1:
            together = self.xp.concat(scalars, axis=1)
            numbers = self.xp.where(self.xp.isfinite(together), together, 0.0)
            return self.download(self.xp.max(numbers, axis=0)).tolist()
        return self.download(scalars[0] if len(scalars) == 1 else self.xp.concat(scalars)).tolist()

    def read_groups(self, groups: tuple[tuple[Array, ...], ...], /) -> tuple[Any, ...]:
        """`read` for tuples of one problem's scalars. Each comes back as its own kind of tuple, of floats."""
        numbers = iter(self.read(*itertools.chain(*groups)))
        return tuple(tuple.__new__(type(group), itertools.islice(numbers, len(group))) for group in groups)

    def full(self, shape: int | tuple[int, ...], value: float, /) -> Array:
        return self.xp.full(shape, value, dtype=self.xp.float64, device=self.device)

    def adopt(self, array: Array) -> Array:
        """The caller's array, from any library or device, as contiguous float64 on this one."""
        return self.upload(np.require(real_array("a batch", to_host(array)), requirements=["C", "W"]))

    def reachable(self, matrix: HostMatrix) -> HostMatrix:
        """The matrix, brought to the host if another device holds it."""
        return on_host(matrix) if isinstance(matrix, Resident) and matrix.array.device.id != self.gpu else matrix

    def dense(self, matrix: HostMatrix) -> Array:
        """The matrix as an array on this device. One that is here already is not copied."""
        matrix = self.reachable(matrix)
        if isinstance(matrix, Resident):
            return matrix.array
        return self.upload(matrix.toarray() if is_scipy_sparse(matrix) else np.asarray(matrix))

    def identity(self, order: int) -> Array:
        return self.xp.eye(order, dtype=self.xp.float64, device=self.device)

    def vector(self, values: Sequence[float]) -> Array:
        return self.upload(np.array(values))

    def positions(self, size: int) -> Array:
        """0, 1, 2, ... as floats, for a formula to name an entry by."""
        return self.xp.arange(size, dtype=self.xp.float64, device=self.device)

    def random(self, size: int, *seed: int) -> Array:
        """Uniform on [0, 1), and the same on every device."""
        return self.upload(np.random.default_rng(seed).random(size))

    def evaluate(self, formula: Callable[..., Results], arguments: Sequence[object]) -> Results:
        """Run a `fused` formula."""
        return formula(self.xp, *arguments)

    def saddle_products(self, H: Matrix, A: Matrix) -> Products:
        """The function that maps u = (x, w) to (Hx, Ax) and (A'w, 0), whose sum is [H A'; A 0] @ u."""
        return plain_products(self.xp, H, A)

    def saddle_sums(self, matrices: Matrices) -> Callable[[Array], Sums]:
        """The function that gives those products together with the sizes of their terms."""
        return plain_sums(self.xp, matrices.products, self.saddle_products(abs(matrices.H), abs(matrices.A)))

    def stacked_sums(self, H: Stack, A: Stack) -> Callable[[Array], Sums]:
        """`saddle_sums` for a batch."""
        xp = self.xp
        sizes = plain_products(xp, Stack(xp.abs(H.array)), Stack(xp.abs(A.array)))
        return plain_sums(xp, plain_products(xp, H, A), sizes)

    def member_terms(self, given: MemberVectors, count: int, n: int, m: int) -> MemberTerms:
        """This and the next two are passes over a chunk of a batch; see `twins/members.py`."""
        return member_terms(self.xp, given, count, n, m)

    def survey_members(self, H: Array, A: Array) -> Survey:
        return survey_members(self.xp, H, A)

    def stacked_points(self, x: Array, multipliers: Array, lower: Array, upper: Array) -> Array:
        return stacked_points(self.xp, x, multipliers, lower, upper)

    def search(self, ray: Ray, slope: Array, curvature: Array) -> Vector:
        """The breakpoint search, whose answer comes to the host; see `twins/search.py`."""
        return self.download(search_by_sorting(self.xp, ray, slope, curvature))

    def kernel_operand(self, matrix: Matrix) -> Array:
        """The H or A of a single problem, as `dense_active_set` reads it best."""
        return matrix.dense

    def dense_active_set(self, batch: DenseBatch) -> DenseAnswers:
        """Solve small convex problems, or one with no batch axis; see `twins/dual_active_set.py`."""
        if batch.lower.ndim > 1:
            return self._dense_members(batch)
        one = batch._replace(
            H=batch.H[None, ...],
            A=batch.A[None, ...],
            g=batch.g[None, : batch.H.shape[0]],
            lower=batch.lower[None, :],
            upper=batch.upper[None, :],
            sides=None if batch.sides is None else batch.sides[None, :],
        )
        x, multipliers, steps = self._dense_members(one)
        return DenseAnswers(x[0, :], multipliers[0, :], self.download(steps).item())

    def _dense_members(self, batch: DenseBatch) -> DenseAnswers:
        return solve_by_sweeping(self.xp, batch)

    def gram_of_terms(self, H: Array, A: Array, shift: float = 0.0) -> Array | None:
        """[I; A] (H + shift I)^-1 [I; A]' for small dense matrices, or None if that sum is not positive definite."""
        gram = gram_of_terms(self.download(H), self.download(A), shift)
        return None if gram is None else self.upload(gram)

    @abstractmethod
    def cholesky_members(self, matrices: Array) -> Array:
        """The lower factors of a stack. That of a member that is not positive definite is meaningless."""

    @abstractmethod
    def solve_members(self, factors: Array, vectors: Array) -> Array: ...

    @abstractmethod
    def put(self, array: Array, indices: Array, values: Array) -> None:
        """array[indices] = values, for distinct indices along the first axis."""

    @abstractmethod
    def sparse_product(self, matrix: sp.csr_array | sp.csc_array) -> Callable[[Array], Array]:
        """Put the matrix on the device, and return the function that multiplies a vector by it."""

    def dense_product(self, matrix: Array, symmetric: bool) -> Callable[[Array], Array]:
        return matrix.__matmul__

    def operator_product(self, operator: Operator) -> Callable[[Array], Array]:
        return lambda vector: self.upload(operator @ self.download(vector))

    def repeated_product(self, matrix: Matrix, *, rough: bool) -> Callable[[Array], Array]:
        """For a method that takes thousands. If `rough`, it may work in float32 where that is faster."""
        return matrix.__matmul__

    @staticmethod
    def solves_per_factorization(flops: float, solve_flops: float) -> float:
        """How many more solves, each as slow as `solve_flops`, cost as much as a factorisation."""
        return flops / solve_flops

    def balanced(self, A: sp.csr_array, below: Vector) -> tuple[Vector, Vector] | None:
        """`twins.sweeps.balance` of |A| with some rows below it; None if the host's kernel should do it."""
        return None

    def free_memory(self) -> float:
        return available_memory()

    def factor_flops(self, lower: LowerTriangle, most: float) -> float | None:
        """Of `sparse_ldl`: None if plainly more than `most`, infinite if it would not fit, and 0 if it is kept."""
        if self.analyses and self.analyses.holds(lower, self.analyse_ldl, self.factor_type):
            return 0.0
        found = self._known_order(lower) or by_minimum_degree(lower, most)
        if found is None:
            return None
        self._ordered = lower, found
        fits = factor_bytes(found.entries, self.factor_type) <= self.free_memory()
        return likely_flops(lower, found) if fits else math.inf

    def _known_order(self, lower: LowerTriangle) -> Elimination | None:
        """What `factor_flops` last found, if that was for this pattern."""
        if self._ordered is None:
            return None
        earlier, found = self._ordered
        is_same = np.array_equal(earlier.indptr, lower.indptr) and np.array_equal(earlier.indices, lower.indices)
        return found if is_same else None

    def sparse_ldl(self, lower: LowerTriangle) -> SparseLDL:
        if self.analyses:
            return self.analyses.lend(lower, self.analyse_ldl, self.factor_type)
        return self.analyse_ldl(lower)

    def sparse_lu(self, symmetric: sp.csr_array) -> SparseFactors:
        """LU with pivoting, on both triangles."""
        if self.analyses:
            return self.analyses.lend(symmetric, self.analyse_lu, self.factor_type)
        return self.analyse_lu(symmetric)

    @abstractmethod
    def analyse_ldl(self, lower: LowerTriangle) -> SparseLDL: ...

    @abstractmethod
    def analyse_lu(self, symmetric: sp.csr_array) -> SparseFactors: ...

    @abstractmethod
    def solve_upper(self, triangle: Array, rhs: Array) -> Array:
        """Solve with a dense upper triangle in column order."""

    @abstractmethod
    def cholesky(self, matrix: Array, diagonal: Array) -> Solve | None:
        """Factorise dense matrix + diag(diagonal); None if it is not positive definite."""

    @abstractmethod
    def lu(self, matrix: Array, diagonal: Array) -> Solve | None:
        """Factorise dense symmetric matrix + diag(diagonal) with pivoting; None if it is singular."""

    def cholesky_with_gram(
        self, matrix: Array, root: Array, weights: Array, diagonal: Array, room: list[Array], *, rough: bool
    ) -> Solve | None:
        """`cholesky` of matrix + root.T @ diag(weights) @ root. It may overwrite the last factor, kept in `room`.

        `rough` says that the sum is semidefinite, and that its solves will be refined.
        """
        return self.cholesky(matrix + self.gram(root.T, weights) if root.shape[0] else matrix, diagonal)

    def whole_dense(self, H: Matrix, A: Matrix) -> Array:
        """[H A'; A 0]"""
        xp, m = self.xp, A.shape[0]
        bottom = xp.concat([A.dense, self.full((m, m), 0.0)], axis=1)
        return xp.concat([xp.concat([H.dense, A.dense.T], axis=1), bottom])

    def schur_kernel(self, H: Matrix, A: Matrix, *, keep_variables: bool) -> Factorize | None:
        """A kernel for the whole of a dense Schur form in `linalg/forms.py`, if there is one for this size."""
        return None

    def masked_lu(self, matrix: Array, diagonal: Array, free: Array) -> Solve | None:
        """As `lu`, with the identity in the rows and columns where `free` is 0."""
        return self.lu(matrix * free * free[:, None], diagonal * free + (1 - free))

    def gram(self, matrix: Array, weights: Array) -> Array:
        """matrix @ diag(weights) @ matrix.T for a dense matrix and positive weights."""
        return (matrix * weights) @ matrix.T


def plain_products(xp: Namespace, H: LinearMap, A: LinearMap) -> Products:
    """`Backend.saddle_products` from the matrices' own products, for one problem or a batch."""
    n, transposed = H.shape[-1], A.T

    def products(stacked: Array) -> tuple[Array, Array]:
        if not A.shape[-2]:
            return H @ stacked, xp.zeros_like(stacked)
        x, w = stacked[..., :n], stacked[..., n:]
        return xp.concat([H @ x, A @ x], axis=-1), xp.concat([transposed @ w, xp.zeros_like(w)], axis=-1)

    return products


def plain_sums(xp: Namespace, products: Products, sizes: Products) -> Callable[[Array], Sums]:
    return lambda u: Sums(*products(u), *sizes(xp.abs(u)))
