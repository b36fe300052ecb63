"""The backend for one CUDA device."""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...model.arrays import Array, Origin, Vector, is_foreign
from ...model.operator import Operator
from ..base import Backend, Matrix, Products, Solve, SparseFactors, SparseLDL
from ..dense import DenseAnswers, DenseBatch
from ..search import Ray
from . import dense, formulas, search
from .cudss import DirectFactors
from .libraries import find_device, load_libraries

# Up to this order, launches cost more than multiplying by zeros does.
_SMALL_DENSE = 1500
_WHEN_FULL = "Try linear_solver='iterative', precision='float32', a lower memory_limit for a batch, or device='cpu'"


class CudaBackend(Backend):
    # A centrality corrector would make the host wait for the device twice more.
    most_solves_per_factorization = 0.0

    def __init__(self, index: int | None) -> None:
        self._libraries = load_libraries()
        self._cupy, self.xp = self._libraries.cupy, self._libraries.xp
        self.device = find_device(self._cupy, index)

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
        if not is_foreign(array) or Origin.of(array).gpu != self.device.id:
            return super().adopt(array)
        if not isinstance(array, self._cupy.ndarray):
            array = self._cupy.from_dlpack(array.detach() if hasattr(array, "detach") else array)
        return array.astype(np.float64, copy=False)

    def download(self, array: Array) -> Vector:
        return array.get()

    def evaluate(self, formula: Callable[..., Any], arguments: Sequence[Any]) -> Any:
        return formulas.evaluate(self._cupy, formula, arguments)

    def saddle_products(self, H: Matrix, A: Matrix) -> Products:
        m, n = A.shape
        if H.is_operator or (not H.is_sparse and n + m > _SMALL_DENSE):
            return super().saddle_products(H, A)
        # One matrix gives both results, in one launch and with nothing to concatenate.
        rows = sp.csr_array(A.host)
        both = sp.block_diag([sp.vstack([sp.csr_array(H.host), rows]), sp.vstack([rows.T, sp.csr_array((m, m))])])
        multiply = self.sparse_product(both) if H.is_sparse else self.upload(both.toarray()).__matmul__

        def products(stacked: Array) -> tuple[Array, Array]:
            results = multiply(stacked)
            return results[: n + m], results[n + m :]

        return products

    def search(self, ray: Ray, slope: Array, curvature: Array) -> Array:
        if ray.value.shape[-1] > search.LONGEST_RAY:
            return super().search(ray, slope, curvature)
        return search.search(self._cupy, ray, slope, curvature)

    def dense_active_set(self, batch: DenseBatch) -> DenseAnswers:
        return dense.dense_active_set(self._cupy, batch)

    def cholesky_members(self, matrices: Array) -> Array:
        with self._libraries.cupyx.errstate(linalg="ignore"):  # one member must not fail the rest
            return self._cupy.linalg.cholesky(matrices)

    def solve_members(self, factors: Array, vectors: Array) -> Array:
        return self._triangular(factors, self._triangular(factors, vectors, lower=True), lower=True, trans="T")

    def put(self, array: Array, indices: Array, values: Array) -> None:
        array[indices] = values

    def _sparse(self, matrix: Any) -> Any:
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

    def analyse_ldl(self, lower: sp.csr_array) -> SparseLDL:
        return DirectFactors(self._libraries, self._sparse(lower.astype(self.factor_type)))

    def analyse_lu(self, symmetric: sp.csr_array) -> SparseFactors:
        return DirectFactors(self._libraries, self._sparse(symmetric), pivoted=True)

    def solve_upper(self, triangle: Array, rhs: Array) -> Array:
        return self._triangular(triangle, rhs)

    def _triangular(self, factor: Array, rhs: Array, **form: Any) -> Array:
        """The factor must be in column order, or it is copied on each call."""
        return self._libraries.linalg.solve_triangular(
            factor, rhs.astype(factor.dtype, copy=False), check_finite=False, **form
        )

    def _shifted(self, matrix: Array, diagonal: Array) -> Array:
        return (matrix + self._cupy.diag(diagonal)).astype(self.factor_type, copy=False)

    def cholesky(self, matrix: Array, diagonal: Array) -> Solve | None:
        try:
            with self._libraries.cupyx.errstate(linalg="raise"):  # by default a failure is silent
                upper = self._cupy.linalg.cholesky(self._shifted(matrix, diagonal)).T
        except np.linalg.LinAlgError:
            return None
        return lambda rhs: self._triangular(upper, self._triangular(upper, rhs, trans="T")).astype(
            np.float64, copy=False
        )

    def lu(self, matrix: Array, diagonal: Array) -> Solve | None:
        cupy, linalg, order = self._cupy, self._libraries.linalg, diagonal.size
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("error", "Diagonal number", RuntimeWarning)  # its only sign of a zero pivot
                factor, swaps = linalg.lu_factor(
                    self._shifted(matrix, diagonal).T, overwrite_a=True, check_finite=False
                )
        except RuntimeWarning:
            return None
        # lu_solve waits for the device, so it is called just once, to turn the swaps into a permutation.
        places = cupy.arange(order, dtype=np.float64)
        rows = linalg.lu_solve((cupy.eye(order).T, swaps), places, check_finite=False).astype(np.int64)
        return lambda rhs: self._triangular(
            factor, self._triangular(factor, rhs[rows], lower=True, unit_diagonal=True)
        ).astype(np.float64, copy=False)
