"""The backend for one CUDA device."""

from __future__ import annotations

import contextlib
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, cast

import numpy as np
import scipy.sparse as sp

from ...model.arrays import HostMatrix, cupy_view, gpu_of, is_scipy_sparse
from ...model.operator import Operator
from ...model.resident import Resident
from ...model.types import Array, Namespace, Vector
from ..base import Backend, Products, Results, Solve, SparseFactors, SparseLDL
from ..host.patterns import LowerTriangle
from ..matrix import Matrix
from ..twins.dual_active_set import SINGULAR, DenseAnswers, DenseBatch
from ..twins.search import Ray
from . import dual_active_set, formulas, search
from .cudss import DirectFactors
from .libraries import find_device, load_libraries

if TYPE_CHECKING:
    from cupy import ndarray as CupyArray
    from cupy.cuda import Device
    from cupyx.scipy.sparse import csr_array

# Up to this order, launches cost more than multiplying by zeros does.
_SMALL_DENSE = 1500
_WHEN_FULL = "Try linear_solver='iterative', precision='float32', a lower memory_limit for a batch, or device='cpu'"
# `catch_warnings` swaps the filters of the whole process. Two solves that overlapped in it could miss a zero pivot,
# or leave the filter behind.
_WARNING_FILTERS = threading.Lock()


class CudaBackend(Backend):
    device: Device
    # A centrality corrector would make the host wait for the device twice more.
    most_solves_per_factorization = 0.0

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
        card, (free, total) = runtime.getDeviceProperties(self.device.id), self.device.mem_info
        versions = (
            f"{version // 1000}.{version % 1000 // 10}"
            for version in (runtime.driverGetVersion(), runtime.runtimeGetVersion())
        )
        device = f"cuda:{self.device.id}, {card['name'].decode()}, sm_{card['major']}{card['minor']}"
        return {
            "device": device,
            "memory": f"{free / 1e9:.1f} of {total / 1e9:.1f} GB free",
            "CUDA": "driver {}, runtime {}".format(*versions),
        }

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
        if H.is_operator or (dense and n + m > _SMALL_DENSE):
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

    def search(self, ray: Ray, slope: Array, curvature: Array) -> Array:
        if ray.value.shape[-1] > search.LONGEST_RAY:
            return super().search(ray, slope, curvature)
        return search.search(self._cupy, ray, slope, curvature)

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
        on_host = sp.csr_array(matrix, copy=True)
        on_host.sum_duplicates()
        on_device = self._libraries.sparse.csr_array(on_host)
        on_device.has_canonical_format = True  # or the first product waits for the device to find out
        return on_device

    def sparse_product(self, matrix: sp.csr_array | sp.csc_array) -> Callable[[Array], Array]:
        return self._sparse(matrix).__matmul__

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
        return DirectFactors(self._libraries, self._sparse(lower.to_scipy().astype(self.factor_type)))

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
