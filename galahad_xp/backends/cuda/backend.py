"""The backend for one CUDA device."""

from __future__ import annotations

import contextlib
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, cast

import numpy as np
import scipy.sparse as sp

from ..._native import kernels
from ...model.arrays import HostMatrix, cupy_view, gpu_of, is_scipy_sparse
from ...model.operator import Operator
from ...model.resident import Resident
from ...model.types import Array, Namespace, Vector
from ..base import Backend, Products, Results, Solve, SparseFactors, SparseLDL
from ..host.ldl.ordering import by_minimum_degree
from ..host.patterns import LowerTriangle
from ..matrix import Matrix
from ..twins.dual_active_set import SINGULAR, DenseAnswers, DenseBatch
from ..twins.search import Ray
from . import card, dual_active_set, formulas, search
from .balance import balance_sparse
from .cudss import DirectFactors
from .libraries import find_device, load_libraries
from .threading_layer import threading_layer

if TYPE_CHECKING:
    from cupy import ndarray as CupyArray
    from cupy.cuda import Device
    from cupyx.scipy.sparse import csr_array

# Up to this order, launches cost more than multiplying by zeros does.
_SMALL_DENSE = 1500
# Up to this many entries, launches cost more than the host takes to balance a sparse matrix, or to join two into one.
_SMALL_SPARSE = 200_000
# From this many entries, a product in float32 saves more than its two conversions cost.
_FLOAT32_FROM = 1_000_000
# cuDSS's nested dissection takes the host as long for each edge as this many flops take the card, in each of a solve's
# factorisations. A factor that is cheaper than that keeps our own order.
_DISSECTION_FLOPS_PER_EDGE = 100_000
_WHEN_FULL = (
    "Try method='first_order', linear_solver='iterative', precision='float32', a lower memory_limit for a batch, "
    "or device='cpu'"
)
# `catch_warnings` swaps the filters of the whole process. Two solves that overlapped in it could miss a zero pivot,
# or leave the filter behind.
_WARNING_FILTERS = threading.Lock()


class CudaBackend(Backend):
    device: Device
    solves_per_factorization = staticmethod(card.solves_per_factorization)

    def __init__(self, index: int | None) -> None:
        self._libraries = load_libraries()
        self._cupy = self._libraries.cupy
        self.xp = cast("Namespace", self._libraries.xp)
        self.device = find_device(self._cupy, index)
        self.gpu = self.device.id

    @contextlib.contextmanager
    def activated(self) -> Iterator[None]:
        with self.device:
            try:
                yield
            except self._cupy.cuda.memory.OutOfMemoryError as error:
                raise MemoryError(f"The GPU ran out of memory: {error} {_WHEN_FULL}.") from None

    def description(self) -> dict[str, str]:
        runtime = self._cupy.cuda.runtime
        found, (free, total) = runtime.getDeviceProperties(self.device.id), self.device.mem_info
        versions = (
            f"{version // 1000}.{version % 1000 // 10}"
            for version in (runtime.driverGetVersion(), runtime.runtimeGetVersion())
        )
        device = f"cuda:{self.device.id}, {found['name'].decode()}, sm_{found['major']}{found['minor']}"
        layer = threading_layer()
        return {
            "device": device,
            "memory": f"{free / 1e9:.1f} of {total / 1e9:.1f} GB free",
            "CUDA": "driver {}, runtime {}".format(*versions),
            "cuDSS threads": layer.path or f"off, since {layer.problem}",
        }

    def free_memory(self) -> float:
        with self.device:
            return card.free_memory(self._cupy)

    def balanced(self, A: sp.csr_array, below: Vector) -> tuple[Vector, Vector] | None:
        if A.nnz <= _SMALL_SPARSE:
            return None
        columns, rows = balance_sparse(self.xp, self._libraries.sparse, self._sparse(A), self.upload(below))
        return self.download(columns), self.download(rows)

    def upload(self, array: Vector) -> Array:
        return self._cupy.asarray(array)

    def adopt(self, array: Array) -> Array:
        """An array that is already on this device, in float64, is not copied."""
        if gpu_of(array) != self.gpu:
            return super().adopt(array)
        return cupy_view(array).astype(np.float64, copy=False)

    def dense(self, matrix: HostMatrix) -> Array:
        if not is_scipy_sparse(matrix):
            return super().dense(matrix)
        entries, array = matrix.tocoo(), self.full(matrix.shape, 0.0)  # the zeros need not cross
        array[self.upload(entries.row), self.upload(entries.col)] = self.upload(entries.data)
        return array

    def download(self, array: CupyArray) -> Vector:
        return array.get()

    def evaluate(self, formula: Callable[..., Results], arguments: Sequence[object]) -> Results:
        return formulas.evaluate(self._cupy, formula, arguments)

    def saddle_products(self, H: Matrix, A: Matrix) -> Products:
        m, n = A.shape
        dense = not H.is_sparse or isinstance(A.host, Resident)
        if H.is_operator or (n + m > _SMALL_DENSE if dense else H.nnz + A.nnz > _SMALL_SPARSE):
            return super().saddle_products(H, A)
        # One matrix gives both results, in one launch and with nothing to concatenate.
        if dense:
            both = self.full((2 * (n + m), n + m), 0.0)
            both[:n, :n], both[n : n + m, :n], both[n + m : 2 * n + m, n:] = H.dense, A.dense, A.dense.T
            multiply = both.__matmul__
        else:
            rows = sp.csr_array(A.host)
            multiply = self.sparse_product(
                sp.block_diag([sp.vstack([H.host, rows]), sp.vstack([rows.T, sp.csr_array((m, m))])])
            )

        def products(stacked: Array) -> tuple[Array, Array]:
            results = multiply(stacked)
            return results[: n + m], results[n + m :]

        return products

    def search(self, ray: Ray, slope: Array, curvature: Array) -> Vector:
        if ray.value.shape[-1] > search.LONGEST_RAY:
            return super().search(ray, slope, curvature)
        return search.search(self._cupy, self.xp, ray, slope, curvature)

    def _dense_members(self, batch: DenseBatch) -> DenseAnswers:
        return dual_active_set.dense_active_set(self._cupy, batch)

    def gram_of_terms(self, H: Array, A: Array, shift: float = 0.0) -> Array | None:
        H = H + shift * self.identity(H.shape[0]) if shift else H
        xp, upper = self.xp, self._upper_factor(H)
        if upper is None or not xp.all(xp.linalg.diagonal(upper) ** 2 > SINGULAR * xp.linalg.diagonal(H)):
            return None
        root = self._triangular(upper, xp.concat([self.identity(H.shape[0]), A]).T, trans="T")
        return root.T @ root

    def cholesky_members(self, matrices: Array) -> Array:
        with self._libraries.cupyx.errstate(linalg="ignore"):  # one member must not fail the rest
            return self._cupy.linalg.cholesky(matrices)

    def solve_members(self, factors: Array, vectors: Array) -> Array:
        return self._triangular(factors, self._triangular(factors, vectors, lower=True), lower=True, trans="T")

    def put(self, array: Array, indices: Array, values: Array) -> None:
        array[indices] = values

    def _sparse(self, matrix: sp.csr_array | sp.csc_array) -> csr_array:
        if matrix.format == "csc":  # the card transposes faster than the host
            on_device = self._sparse(matrix.T).T.tocsr()
        else:
            rows = sp.csr_array(matrix)
            if not rows.has_canonical_format:
                rows = rows.copy()
                rows.sum_duplicates()
            on_device = self._libraries.sparse.csr_array(rows)
        on_device.has_canonical_format = True  # or the first product waits for the device to find out
        return on_device

    def sparse_product(self, matrix: sp.csr_array | sp.csc_array) -> Callable[[Array], Array]:
        return self._sparse(matrix).__matmul__

    def repeated_product(self, matrix: Matrix, *, rough: bool) -> Callable[[Array], Array]:
        if not rough or matrix.is_operator or matrix.nnz < _FLOAT32_FROM:
            return matrix.__matmul__
        rounded: CupyArray = self._sparse(matrix.host) if is_scipy_sparse(matrix.host) else matrix.dense
        rounded = rounded.astype(np.float32)
        if matrix.is_sparse:
            rounded.has_canonical_format = True

        def multiply(vector: CupyArray) -> Array:
            return (rounded @ vector.astype(np.float32)).astype(np.float64)

        return multiply

    def operator_product(self, operator: Operator) -> Callable[[Array], Array]:
        if operator.origin.namespace is not self.xp:
            return super().operator_product(operator)
        kept, left, right = map(self.upload, (operator.kept, operator.left, operator.right))

        def multiply(vector: Array) -> Array:
            whole = self.full(operator.given.shape[0], 0.0)
            whole[kept] = right * vector
            return left * operator.given.matvec(whole)[kept]

        return multiply

    def analyse_ldl(self, lower: LowerTriangle) -> SparseLDL:
        most = _DISSECTION_FLOPS_PER_EDGE * 2 * lower.nnz
        ours = self._known_order(lower) or by_minimum_degree(lower, most)
        order = kernels.order_of(ours.tree) if ours and ours.flops <= most else None
        matrix = self._sparse(lower.to_scipy().astype(self.factor_type, copy=False))
        return DirectFactors(self._libraries, matrix, order)

    def analyse_lu(self, symmetric: sp.csr_array) -> SparseFactors:
        return DirectFactors(self._libraries, self._sparse(symmetric), pivoted=True)

    def solve_upper(self, triangle: Array, rhs: Array) -> Array:
        return self._triangular(triangle, rhs)

    def _triangular(self, factor: CupyArray, rhs: CupyArray, **form: str | bool) -> CupyArray:
        """The factor must be in column order, or it is copied on each call."""
        return self._libraries.linalg.solve_triangular(
            factor, rhs.astype(factor.dtype, copy=False), check_finite=False, **form
        )

    def _shifted(self, matrix: CupyArray, diagonal: CupyArray) -> CupyArray:
        return (matrix + self._cupy.diag(diagonal)).astype(self.factor_type, copy=False)

    def _upper_factor(self, matrix: Array) -> Array | None:
        try:
            with self._libraries.cupyx.errstate(linalg="raise"):  # by default a failure is silent
                return self._cupy.linalg.cholesky(matrix).T
        except np.linalg.LinAlgError:
            return None

    def cholesky(self, matrix: Array, diagonal: Array) -> Solve | None:
        upper = self._upper_factor(self._shifted(matrix, diagonal))
        if upper is None:
            return None

        def solve(rhs: Array) -> Array:
            forward = self._triangular(upper, rhs, trans="T")
            return self._triangular(upper, forward).astype(np.float64, copy=False)

        return solve

    def lu(self, matrix: Array, diagonal: Array) -> Solve | None:
        cupy, linalg, order = self._cupy, self._libraries.linalg, diagonal.size
        try:
            with _WARNING_FILTERS, warnings.catch_warnings():
                warnings.filterwarnings("error", "Diagonal number", RuntimeWarning)  # its only sign of a zero pivot
                factor, swaps = linalg.lu_factor(
                    self._shifted(matrix, diagonal).T, overwrite_a=True, check_finite=False
                )
        except RuntimeWarning:
            return None
        # lu_solve waits for the device, so it is called just once, to turn the swaps into a permutation.
        places = cupy.arange(order, dtype=np.float64)
        rows = linalg.lu_solve((cupy.eye(order).T, swaps), places, check_finite=False).astype(np.int64)

        def solve(rhs: Array) -> Array:
            forward = self._triangular(factor, rhs[rows], lower=True, unit_diagonal=True)
            return self._triangular(factor, forward).astype(np.float64, copy=False)

        return solve
