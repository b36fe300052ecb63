"""CuPy's CSR array."""

import types

import scipy.sparse as sp

from .dense import asarray
from .registry import imitates
from .runtime import COUNTS, launched, transfer, unwrap


@imitates("cupyx.scipy.sparse")
class csr_array:
    __module__ = "cupyx.scipy.sparse._csr"

    def __init__(self, arg1, shape=None):
        if isinstance(arg1, tuple):
            self.data, self.indices, self.indptr = arg1
            self.shape, self.dtype, self.has_canonical_format = shape, unwrap(self.data).dtype, None
            return
        if arg1.dtype.kind not in "bfc":
            raise ValueError("Only bool, float32, float64, complex64 and complex128 are supported")
        matrix = sp.csr_array(arg1)
        self.data, self.indices, self.indptr = map(asarray, (matrix.data, matrix.indices, matrix.indptr))
        self.shape, self.dtype, self.has_canonical_format = matrix.shape, matrix.dtype, None

    def _on_host(self):
        return sp.csr_array((self.data._data, self.indices._data, self.indptr._data), shape=self.shape)

    @property
    def T(self):
        """A view, in compressed columns."""
        return types.SimpleNamespace(tocsr=lambda: self._made(self._on_host().T.tocsr()))

    def astype(self, t):
        return self._made(self._on_host().astype(t))

    def _made(self, matrix):
        """By the device, from this one."""
        unwrap(self.data)
        return csr_array(tuple(map(launched, (matrix.data, matrix.indices, matrix.indptr))), matrix.shape)

    def get(self):
        COUNTS.update(syncs=1)
        transfer(self.data.size)
        return self._on_host().copy()

    def __matmul__(self, other):
        if not self.has_canonical_format:  # finding out costs a wait, and may replace the buffers
            COUNTS.update(syncs=1)
            self.data, self.has_canonical_format = self.data.copy(), True
        unwrap(self.data)
        return launched(self._on_host() @ unwrap(other))
