"""CuPy's CSR array."""

import scipy.sparse as sp

from .dense import asarray
from .registry import imitates
from .runtime import COUNTS, launched, transfer, unwrap


@imitates("cupyx.scipy.sparse")
class csr_array:
    __module__ = "cupyx.scipy.sparse._csr"

    def __init__(self, arg1):
        if arg1.dtype.kind not in "bfc":
            raise ValueError("Only bool, float32, float64, complex64 and complex128 are supported")
        matrix = sp.csr_array(arg1)
        self.data, self.indices, self.indptr = map(asarray, (matrix.data, matrix.indices, matrix.indptr))
        self.shape, self.dtype, self.has_canonical_format = matrix.shape, matrix.dtype, None

    def _on_host(self):
        return sp.csr_array((self.data._data, self.indices._data, self.indptr._data), shape=self.shape)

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
