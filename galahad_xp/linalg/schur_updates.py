"""Solve with a changing working set from the factors of one reference matrix K.

Each unknown whose mask differs from the reference borders K: with its own column if it has become
free, and with a unit vector if it no longer is. The dense Schur complement of those borders is
held as QR factors, which are updated on the host. See Gill, Murray, Saunders and Wright,
"A Schur-complement method for sparse quadratic programming" (1990).
"""

from __future__ import annotations

from ..backends.base import Backend, Products, Solve
from ..backends.fusion import Vec
from ..backends.host.updated_qr import UpdatedQR

# The solved borders may take this many numbers in all.
_MOST_STORED = 50_000_000


class SchurUpdates:
    def __init__(self, backend: Backend, size: int, capacity: int) -> None:
        self._backend, self._positions = backend, backend.positions(size)
        self._solved = backend.full((min(capacity, _MOST_STORED // size), size), 0.0)

    def restart(self, solve: Solve, products: Products, diagonal: Vec, free: Vec) -> None:
        """Take K = (the matrix behind `products`) + diag(diagonal), on the free unknowns."""
        self._reference, self._products, self._diagonal, self._free = solve, products, diagonal, free
        self.changed: list[int] = []
        self._freed: list[float] = []
        self._factors = UpdatedQR()

    def toggle(self, unknown: int, freed: bool) -> bool:
        """Free an unknown, or mask it. Returns False, and does nothing, if there is no room for that."""
        backend, xp, count = self._backend, self._backend.xp, len(self.changed)
        if unknown in self.changed:
            k = self.changed.index(unknown)
            del self.changed[k], self._freed[k]
            if k < count - 1:
                self._solved[k : count - 1, :] = xp.asarray(self._solved[k + 1 : count, :], copy=True)
            self._factors.remove(k)
            self._upload_list()
        elif count < self._solved.shape[0]:
            self.changed.append(unknown)
            self._freed.append(float(freed))
            self._upload_list()
            self._factors.append(backend.download(self._new_column(unknown, freed)))
        else:
            return False
        self._Q, self._R = backend.upload(self._factors.Q), backend.upload(self._factors.R)
        return True

    def _upload_list(self) -> None:
        self._indices, self._kinds = self._backend.vector(self.changed), self._backend.vector(self._freed)

    def _new_column(self, unknown: int, freed: bool) -> Vec:
        xp, count = self._backend.xp, len(self.changed)
        border = xp.astype(self._positions == unknown, xp.float64)
        corner: Vec | float = 0.0
        if freed:
            direct, adjoint = self._products(border)
            column = direct + adjoint + self._diagonal * border
            border = column * self._free
            corner = xp.take(column, self._indices) * self._kinds
        self._solved[count - 1, :] = self._reference(border)
        return corner - self._solved[:count, :] @ border

    def solve(self, rhs: Vec) -> Vec:
        """`rhs` must be 0 on the unknowns that are masked now."""
        solution = self._reference(rhs)
        if not self.changed:
            return solution
        backend, solved = self._backend, self._solved[: len(self.changed), :]
        extra = backend.solve_upper(self._R, (backend.xp.take(rhs, self._indices) - solved @ rhs) @ self._Q)
        solution = solution - extra @ solved
        backend.put(solution, self._indices, extra * self._kinds)
        return solution
