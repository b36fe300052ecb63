"""Sparse factorisation on the device, by cuDSS through nvmath-python."""

from __future__ import annotations

import logging
import threading
import weakref
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from ...model.types import Array, Vector
from ..host.threads import usable_threads
from .card import solves_per_factorization
from .libraries import Libraries
from .threading_layer import threading_layer

if TYPE_CHECKING:
    from cupyx.scipy.sparse import csr_array
    from nvmath.sparse.advanced import DirectSolver

_Outcome = TypeVar("_Outcome")

# nvmath would otherwise warn on the root logger.
_LOGGER = logging.Logger("galahad_xp.cudss", logging.ERROR)
# cuDSS replaces a pivot below an absolute threshold, by default 1e-13. These leave it only those that are as good as 0.
_LEAST_PIVOT = {"float64": 1e-100, "float32": 1e-30}
# A solve is bound by memory, so an entry of the factor takes as long as this many flops of a factorisation.
_SOLVE_FLOPS_PER_ENTRY = 32
# An entry of an LU factor takes this many bytes, with its index and cuDSS's working copy.
_LU_BYTES = 24

_OF_THIS_THREAD = threading.local()


class _Handle:
    """One for each thread, card and kind of matrix. The lock is for a solver that has moved to another thread."""

    def __init__(self, libraries: Libraries) -> None:
        self.pointer: int = libraries.cudss.create()
        self.lock = threading.RLock()
        weakref.finalize(self, libraries.cudss.destroy, self.pointer).atexit = False

    @classmethod
    def for_matrix(cls, libraries: Libraries, matrix: csr_array) -> _Handle:
        handles = vars(_OF_THIS_THREAD)
        key = f"{matrix.data.device.id} {matrix.dtype} {matrix.indices.dtype}"  # cuDSS fails if a handle's types change
        if key not in handles:
            handles[key] = cls(libraries)
        return handles[key]


def _free(solver: DirectSolver, handle: _Handle, device: object) -> None:
    with handle.lock, device:  # type: ignore[attr-defined]
        solver.free()


class DirectFactors:
    """Plans once for a pattern, then factorises any values on it: LDL' of a lower triangle, or pivoted LU.

    `order` lists the unknowns as they are to be eliminated. Without one, cuDSS orders them by nested dissection.
    """

    def __init__(
        self, libraries: Libraries, matrix: csr_array, order: Vector | None = None, *, pivoted: bool = False
    ) -> None:
        self._libraries, self._order, self._pivoted = libraries, order, pivoted
        # The solver keeps pointers to these two, so they are only ever written in place.
        self._matrix, self._rhs = matrix, libraries.cupy.zeros(matrix.shape[0], dtype=matrix.dtype)
        self._handle = _Handle.for_matrix(libraries, matrix)
        self._release: Callable[[], object] = lambda: None
        self._is_hybrid = False
        self._lu_room: int | None = None
        self._with_enough_memory(self._plan)

    def _plan(self) -> None:
        direct, layer = self._libraries.direct, threading_layer().path
        kinds, views = direct.DirectSolverMatrixType, direct.DirectSolverMatrixViewType
        options = direct.DirectSolverOptions(
            sparse_system_type=kinds.GENERAL if self._pivoted else kinds.SYMMETRIC,
            sparse_system_view=views.FULL if self._pivoted else views.LOWER,
            multithreading_lib=layer or "",  # with None, nvmath would find one that may not load
            logger=_LOGGER,
            handle=self._handle.pointer,
        )
        memory = direct.HybridMemoryModeOptions(hybrid_memory_mode=self._is_hybrid)
        execution = direct.ExecutionCUDA(hybrid_memory_mode_options=memory)
        self._release()
        solver = self._solver = direct.DirectSolver(self._matrix, self._rhs, options=options, execution=execution)
        self._release = weakref.finalize(self, _free, solver, self._handle, self._rhs.device)
        solver.factorization_config.pivot_eps = _LEAST_PIVOT[self._matrix.dtype.name]
        if layer:
            solver.plan_config.host_nthreads = usable_threads()
        if self._pivoted:  # only this order lets cuDSS pivot outside a supernode
            solver.plan_config.reordering_algorithm = direct.DirectSolverReorderingAlg.COLAMD
        if self._lu_room:
            solver.plan_config.max_nnz = self._lu_room
        if self._order is not None:
            self._write("USER_PERM", self._order.astype(self._matrix.indices.dtype))
        solver.plan()

    def keep_on_the_host(self) -> None:
        """From now on the factors are brought to the card in parts, which is slower."""
        self._is_hybrid = True
        with self._handle.lock:
            self._plan()

    def _with_enough_memory(self, step: Callable[[], _Outcome]) -> _Outcome:
        """cuDSS cannot use the blocks that CuPy has cached, so those are freed before hybrid memory is tried."""
        for remedy in ("nothing", "cache", "hybrid"):
            try:
                with self._handle.lock:
                    if remedy == "cache":
                        self._libraries.cupy.get_default_memory_pool().free_all_blocks()
                    if remedy == "hybrid" and not (self._is_hybrid or self._pivoted):
                        self.keep_on_the_host()
                    return step()
            except self._libraries.cudss.cuDSSError as error:
                if "ALLOC" not in str(error):
                    raise
                failure = f"cuDSS could not allocate the factors: {error}"
        raise MemoryError(failure)

    def _read(self, name: str, kind: np.dtype | type, count: int = 1) -> list[int]:
        """nvmath's own reports keep a buffer that exists only in the thread that first imported it."""
        cudss, found, written = self._libraries.cudss, np.zeros(count, kind), np.zeros(1, np.uint64)
        buffers = found.ctypes.data, found.nbytes, written.ctypes.data
        with self._handle.lock:
            cudss.data_get(self._handle.pointer, self._solver.data_ptr, cudss.DataParam[name], *buffers)
        return found.tolist()

    def _write(self, name: str, values: Vector) -> None:
        cudss = self._libraries.cudss
        cudss.data_set(
            self._handle.pointer, self._solver.data_ptr, cudss.DataParam[name], values.ctypes.data, values.nbytes
        )

    @cached_property
    def _row_ends(self) -> Array:
        """The places of a lower triangle's diagonal entries."""
        ends: Array = self._matrix.indptr[1:] - 1
        return ends

    @property
    def entries(self) -> int:
        return self._read("LU_NNZ", np.int64)[0]

    @cached_property
    def solves_per_factorization(self) -> float:
        return solves_per_factorization(self._read("FLOPS", np.int64)[0], _SOLVE_FLOPS_PER_ENTRY * self.entries)

    def factorize(self, values: Array, diagonal: Array | None = None) -> bool:
        self._matrix.data[...] = values
        if diagonal is not None:
            self._matrix.data[self._row_ends] = values[self._row_ends] + diagonal
        succeeded = self._with_enough_memory(self._factorize)
        if not succeeded and self._pivoted and self._lu_room is None:
            # An LU that outgrows cuDSS's estimate fails just as a singular one does.
            most = self._rhs.device.mem_info[0] // (2 * _LU_BYTES)
            self._lu_room = min(self._rhs.size * (self._rhs.size + 1), most)
            self._with_enough_memory(self._plan)
            succeeded = self._with_enough_memory(self._factorize)
        # A zero pivot has been replaced by a tiny positive one, and only their count tells.
        return succeeded and not self._read("NPIVOTS", self._matrix.indices.dtype)[0]

    def _factorize(self) -> bool:
        self._solver.factorize()
        if not self._read("INFO", np.int32)[0]:
            return True
        self._write("INFO", np.zeros(1, np.int32))  # or the failure is remembered through later factorisations
        return False

    def negative_pivots(self) -> int:
        return self._read("INERTIA", self._matrix.indices.dtype, 2)[1]

    def solve(self, rhs: Array) -> Array:
        self._rhs[...] = rhs
        with self._handle.lock:
            return self._solver.solve().astype(np.float64, copy=False)
