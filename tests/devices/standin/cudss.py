"""nvmath's DirectSolver, with the pivoting limits of cuDSS 0.8."""

import ctypes
import dataclasses
import enum
import logging

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from galahad_xp.backends.host.ldl.numeric import HostLDL

from .registry import imitates
from .runtime import COUNTS, launched, unwrap
from .sparse import csr_array

_PIVOT_EPSILON = 1e-13
LIVE = {}  # the solvers that have not been freed

_ADVANCED, _BINDINGS = "nvmath.sparse.advanced", "nvmath.bindings.cudss"
MatrixType = imitates(_ADVANCED)(enum.Enum("DirectSolverMatrixType", "GENERAL SYMMETRIC"))
ViewType = imitates(_ADVANCED)(enum.Enum("DirectSolverMatrixViewType", "FULL LOWER"))
Reordering = imitates(_ADVANCED)(enum.Enum("DirectSolverReorderingAlg", "DEFAULT COLAMD"))
DataParam = imitates(_BINDINGS)(enum.Enum("DataParam", "INFO"))


@imitates(_BINDINGS)
class cuDSSError(Exception):
    pass


@imitates(_BINDINGS)
def data_set(handle, data, param, value, size_in_bytes):
    assert (param, size_in_bytes) == (DataParam.INFO, 4)
    LIVE[data]._info = ctypes.c_int.from_address(value).value


@imitates(_ADVANCED)
@dataclasses.dataclass(kw_only=True)
class DirectSolverOptions:
    sparse_system_type: object = MatrixType.GENERAL
    sparse_system_view: object = ViewType.FULL
    multithreading_lib: object = None
    logger: object = None


@imitates(_ADVANCED)
class DirectSolverPlanConfig:
    reordering_algorithm = Reordering.DEFAULT


def _waited_for(name):
    def read(self):
        COUNTS.update(syncs=1)
        return getattr(self._solver, name)

    return property(read)


@imitates(_ADVANCED)
class DirectSolverFactorizationInfo:
    info, npivots, inertia, lu_nnz = map(_waited_for, ("_info", "_npivots", "_inertia", "_entries"))


@imitates(_ADVANCED)
class DirectSolver:
    """It sees only the buffers that it was built with, and a failure stays in `info` until it is cleared."""

    def __init__(self, a, b, /, *, options=None):
        if not isinstance(a, csr_array) or a.dtype != b.dtype or b.shape != a.shape[:1] or not b.flags.c_contiguous:
            raise TypeError("DirectSolver needs a CSR matrix and a unit-stride vector of one dtype")
        if options.multithreading_lib is None:
            (options.logger or logging.getLogger()).warning("No multithreading interface library was specified")
        self._matrix, self._rhs, self._options = a._on_host(), unwrap(b), options
        self._values = self._matrix.data = unwrap(a.data)
        assert self._matrix.has_canonical_format, "cuDSS needs sorted indices and no duplicates"
        self._info, self._inertia, self._ldl, self._solve = 0, np.zeros(2, np.int32), None, None
        self._planned, self.plan_config = False, DirectSolverPlanConfig()
        self.handle = self.data_ptr = id(self)
        LIVE[self.data_ptr] = self

    def plan(self):
        COUNTS.update(syncs=1, plans=1)
        self._planned, self._entries = True, self._values.size
        if self._options.sparse_system_type is MatrixType.SYMMETRIC:
            assert self._options.sparse_system_view is ViewType.LOWER
            assert sp.triu(self._matrix, 1).nnz == 0
            self._ldl = HostLDL(self._matrix)
        else:
            assert self.plan_config.reordering_algorithm is Reordering.COLAMD, "only this order pivots globally"

    def factorize(self):
        if not self._planned or self.data_ptr not in LIVE:
            raise RuntimeError("Factorization cannot be performed before plan() or after free()")
        COUNTS.update(launches=1)
        values, self._npivots = self._values.astype(float), 0
        diagonal = self._matrix.indices == np.repeat(np.arange(self._rhs.size), np.diff(self._matrix.indptr))
        if not self._decompose(values):  # a zero pivot is made positive, and only `npivots` tells
            self._npivots = 1
            if not self._decompose(values + diagonal * _PIVOT_EPSILON * np.maximum(1, np.abs(values))):
                self._info, self._solve = 1, lambda rhs: np.full(rhs.size, np.nan)
        report = DirectSolverFactorizationInfo()
        report._solver = self
        return report

    def _decompose(self, values):
        if self._ldl is None:
            try:
                self._solve = splu(sp.csr_array((values, self._matrix.indices, self._matrix.indptr)).tocsc()).solve
            except RuntimeError:
                return False
            return True
        succeeded, self._solve = self._ldl.factorize(values), self._ldl.solve
        self._inertia[:] = self._rhs.size - self._ldl.negative_pivots(), self._ldl.negative_pivots()
        return succeeded

    def solve(self):
        return launched(self._solve(self._rhs.astype(float)).astype(self._rhs.dtype))

    def free(self):
        del LIVE[self.data_ptr]
