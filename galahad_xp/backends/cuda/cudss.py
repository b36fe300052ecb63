"""Sparse factorisation on the device, by cuDSS through nvmath-python."""

from __future__ import annotations

import importlib.util
import logging
import weakref
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from ...model.types import Array
from .libraries import Libraries

if TYPE_CHECKING:
    from cupyx.scipy.sparse import csr_array
    from nvmath.sparse.advanced import DirectSolverFactorizationInfo

_Info = TypeVar("_Info")

# nvmath would otherwise warn on the root logger.
_LOGGER = logging.Logger("galahad_xp.cudss", logging.ERROR)


def _threading_layer() -> str | None:
    """The library that lets cuDSS plan on several host cores. Its wheel puts it under `nvidia/`."""
    package = importlib.util.find_spec("nvidia")
    for folder in (package and package.submodule_search_locations) or ():
        for path in Path(folder).glob("*/lib/libcudss_mtlayer_gomp.so*"):
            return str(path)
    return None


class DirectFactors:
    """Plans once for a pattern, then factorises any values on it: LDL' of a lower triangle, or pivoted LU."""

    solves_per_factorization = 0.0  # it is not known, so no extra solves are spent

    def __init__(self, libraries: Libraries, matrix: csr_array, *, pivoted: bool = False) -> None:
        direct, self._cudss = libraries.direct, libraries.cudss
        # The solver keeps pointers to these two, so they are only ever written in place.
        self._matrix, self._rhs = matrix, libraries.cupy.zeros(matrix.shape[0], dtype=matrix.dtype)
        kinds, views = direct.DirectSolverMatrixType, direct.DirectSolverMatrixViewType
        options = direct.DirectSolverOptions(
            sparse_system_type=kinds.GENERAL if pivoted else kinds.SYMMETRIC,
            sparse_system_view=views.FULL if pivoted else views.LOWER,
            multithreading_lib=_threading_layer(),
            logger=_LOGGER,
        )
        self._solver = direct.DirectSolver(matrix, self._rhs, options=options)
        self._report: DirectSolverFactorizationInfo = None
        weakref.finalize(self, self._solver.free)
        if pivoted:  # only this order lets cuDSS pivot outside a supernode
            self._solver.plan_config.reordering_algorithm = direct.DirectSolverReorderingAlg.COLAMD
        self._call(self._solver.plan)

    @cached_property
    def _row_ends(self) -> Array:
        """The places of a lower triangle's diagonal entries."""
        ends: Array = self._matrix.indptr[1:] - 1
        return ends

    @property
    def entries(self) -> int:
        return self._report.lu_nnz if self._report else 0

    def _call(self, step: Callable[[], _Info]) -> _Info:
        try:
            return step()
        except self._cudss.cuDSSError as error:
            if "ALLOC" in str(error):
                raise MemoryError(f"cuDSS could not allocate the factors: {error}") from None
            raise

    def factorize(self, values: Array, diagonal: Array | None = None) -> bool:
        self._matrix.data[...] = values
        if diagonal is not None:
            self._matrix.data[self._row_ends] = values[self._row_ends] + diagonal
        self._report = self._call(self._solver.factorize)
        if not self._report.info:
            return True
        # A failure is remembered through later factorisations until it is cleared.
        zero, solver = np.zeros(1, np.int32), self._solver
        self._cudss.data_set(solver.handle, solver.data_ptr, self._cudss.DataParam.INFO, zero.ctypes.data, zero.nbytes)
        return False

    def negative_pivots(self) -> int | None:
        # A perturbed zero pivot is counted as positive.
        return None if self._report.npivots else int(self._report.inertia[1])

    def solve(self, rhs: Array) -> Array:
        self._rhs[...] = rhs
        return self._solver.solve().astype(np.float64, copy=False)
