"""A backend on array-api-strict's second device, where anything outside the standard is an error."""

import array_api_strict as xp
import numpy as np

from galahad_xp.backends.base import Backend
from galahad_xp.backends.host.backend import HostBackend


class StrictBackend(Backend):
    """Formulas and kernels run as their array-API twins. Factorisations are borrowed from the host."""

    xp = xp
    device = xp.Device("device1")

    @property
    def _host(self):
        host = HostBackend()
        host.factor_type = self.factor_type
        return host

    def upload(self, array):
        return xp.asarray(array, device=self.device, copy=True)

    def download(self, array):
        assert array.device == self.device
        return np.from_dlpack(array).copy()

    def cholesky_members(self, matrices):
        return self.upload(self._host.cholesky_members(self.download(matrices)))

    def solve_members(self, factors, vectors):
        return self.upload(self._host.solve_members(self.download(factors), self.download(vectors)))

    def put(self, array, indices, values):
        changed = self.download(array)
        changed[self.download(indices)] = self.download(values)
        array[...] = self.upload(changed)

    def _borrow(self, function):
        return None if function is None else lambda vector: self.upload(function(self.download(vector)))

    def sparse_product(self, matrix):
        return self._borrow(matrix.__matmul__)

    def _borrow_factors(self, factors):
        factorize = factors.factorize
        factors.factorize = lambda *arrays: factorize(*map(self.download, arrays))
        factors.solve = self._borrow(factors.solve)
        return factors

    def analyse_ldl(self, lower):
        return self._borrow_factors(self._host.sparse_ldl(lower))

    def analyse_lu(self, symmetric):
        return self._borrow_factors(self._host.sparse_lu(symmetric))

    def solve_upper(self, triangle, rhs):
        return self.upload(self._host.solve_upper(self.download(triangle), self.download(rhs)))

    def cholesky(self, matrix, diagonal):
        return self._borrow(self._host.cholesky(self.download(matrix), self.download(diagonal)))

    def lu(self, matrix, diagonal):
        return self._borrow(self._host.lu(self.download(matrix), self.download(diagonal)))
