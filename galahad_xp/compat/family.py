"""The packages for special problems: bounds alone, equalities alone, a linear objective, and least squares."""

from __future__ import annotations

import copy
from typing import TYPE_CHECKING

from .packages import Package, WithBothMatrices, quadratic, separable

if TYPE_CHECKING:
    from ..model.types import Array, Data
    from .session import Answer, Objective
    from .tables import Table

    _Three = tuple[Array, Array, Array]

_NO_ROWS = (None, None, None)


# fmt: off
class Bounded(Package):
    """Minimise f + g'x + x'Hx/2 subject to x_l <= x <= x_u."""

    def load(
        self, n: int, H_type: str, H_ne: int, H_row: Data, H_col: Data, H_ptr: Data, options: Table | None = None
    ) -> None:
        """Take the pattern of H's lower triangle, with indices from 0, and the options."""
        self._session.load(n, 0, (H_type, H_ne, H_row, H_col, H_ptr), None, options)

    def solve_qp(
        self, n: int, f: float, g: Data, H_ne: int, H_val: Data, x_l: Data, x_u: Data, x: Data, z: Data
    ) -> tuple[Array, Array, Array]:
        """Return (x, z, x_stat). The answer is also written into x and z."""
        return self._solve(n, quadratic(self._session, n, f, g, H_val), x_l, x_u, x, z)

    def _solve(self, n: int, objective: Objective, x_l: Data, x_u: Data, x: Data, z: Data) -> _Three:
        found = self._session.solve((n, 0), objective, (*_NO_ROWS, x_l, x_u), (x, None, z, None, None))
        return found[0], found[3], found[4]


class BoundedConvex(Bounded):
    """Minimise a convex f + g'x + x'Hx/2 subject to x_l <= x <= x_u, by an interior-point method."""

    def solve_sldqp(
        self, n: int, f: float, g: Data, w: Data, x0: Data, x_l: Data, x_u: Data, x: Data, z: Data
    ) -> tuple[Array, Array, Array]:
        """Minimise f + g'x + sum(w² (x - x0)²) / 2. Return (x, z, x_stat)."""
        return self._solve(n, separable(n, f, g, w, x0), x_l, x_u, x, z)


class Equalities(WithBothMatrices):
    """Minimise f + g'x + x'Hx/2 subject to Ax + c = 0."""

    def solve_qp(
        self, n: int, m: int, f: float, g: Data, H_ne: int, H_val: Data, A_ne: int, A_val: Data,
        c: Data, x: Data, y: Data,
    ) -> tuple[Array, Array]:
        """Return (x, y). The answer is also written into them."""
        H_val = copy.copy(H_val)
        self._session.again = lambda f, g: quadratic(self._session, n, f, g, H_val), copy.copy(A_val)
        return self.resolve_qp(n, m, f, g, c, x, y)

    def solve_sldqp(
        self, n: int, m: int, f: float, g: Data, w: Data, x0: Data, A_ne: int, A_val: Data, c: Data, x: Data, y: Data
    ) -> tuple[Array, Array]:
        """Minimise f + g'x + sum(w² (x - x0)²) / 2. Return (x, y)."""
        w, x0 = copy.copy(w), copy.copy(x0)
        self._session.again = lambda f, g: separable(n, f, g, w, x0), copy.copy(A_val)
        return self.resolve_qp(n, m, f, g, c, x, y)

    def resolve_qp(self, n: int, m: int, f: float, g: Data, c: Data, x: Data, y: Data) -> tuple[Array, Array]:
        """Solve the last problem again, with a new f, g and c. Return (x, y)."""
        objective, A_val = self._session.again
        found = self._session.solve((n, m), objective(f, g), (A_val, c, c, None, None), (x, y, None, None, None))
        return found[0], found[2]


class Linear(Package):
    """Minimise f + g'x subject to c_l <= Ax <= c_u and x_l <= x <= x_u, by an interior-point method."""

    def load(
        self, n: int, m: int, A_type: str, A_ne: int, A_row: Data, A_col: Data, A_ptr: Data,
        options: Table | None = None,
    ) -> None:
        """Take the pattern of A, with indices from 0, and the options."""
        self._session.load(n, m, None, (A_type, A_ne, A_row, A_col, A_ptr), options)

    def solve_lp(
        self, n: int, m: int, f: float, g: Data, A_ne: int, A_val: Data,
        c_l: Data, c_u: Data, x_l: Data, x_u: Data, x: Data, y: Data, z: Data,
    ) -> Answer:
        """Return (x, c, y, z, x_stat, c_stat). The answer is also written into x, y and z."""
        objective = quadratic(self._session, n, f, g, None)
        return self._session.solve((n, m), objective, (A_val, c_l, c_u, x_l, x_u), (x, y, z, None, None))


class BoundedFit(Package):
    """Minimise (sum(w (Ao x - b)²) + sigma |x - x_s|²) / 2 subject to x_l <= x <= x_u."""

    def load(
        self, n: int, o: int, Ao_type: str, Ao_ne: int, Ao_row: Data, Ao_col: Data, Ao_ptr_ne: int, Ao_ptr: Data,
        options: Table | None = None,
    ) -> None:
        """Take the pattern of Ao, with o rows and indices from 0, and the options."""
        self._session.load(n, 0, None, None, options, design=(o, (Ao_type, Ao_ne, Ao_row, Ao_col, Ao_ptr)))

    def solve(
        self, n: int, o: int, Ao_ne: int, Ao_val: Data, b: Data, sigma: float, x_l: Data, x_u: Data,
        x: Data, z: Data, w: Data = None, x_s: Data = None,
    ) -> tuple[Array, Array, Array, Array, Array]:
        """Return (x, z, r, g, x_stat), where r = Ao x - b and g is the objective's gradient."""
        from .fits import solve_fit

        data, given = (o, Ao_val, b, sigma, w, x_s), (x, None, z, None, None)
        found, r, g = solve_fit(self._session, (n, 0), data, (*_NO_ROWS, x_l, x_u), given)
        return found[0], found[3], r, g, found[4]


class ConstrainedFit(Package):
    """Minimise (sum(w (Ao x - b)²) + sigma |x - x_s|²) / 2 subject to c_l <= Ax <= c_u and x_l <= x <= x_u."""

    def load(
        self, n: int, o: int, m: int, Ao_type: str, Ao_ne: int, Ao_row: Data, Ao_col: Data, Ao_ptr_ne: int,
        Ao_ptr: Data, A_type: str, A_ne: int, A_row: Data, A_col: Data, A_ptr_ne: int, A_ptr: Data,
        options: Table | None = None,
    ) -> None:
        """Take the patterns of Ao, with o rows, and of A, with indices from 0, and the options."""
        design = o, (Ao_type, Ao_ne, Ao_row, Ao_col, Ao_ptr)
        self._session.load(n, m, None, (A_type, A_ne, A_row, A_col, A_ptr), options, design=design)

    def solve(
        self, n: int, o: int, m: int, Ao_ne: int, Ao_val: Data, b: Data, sigma: float, A_ne: int, A_val: Data,
        c_l: Data, c_u: Data, x_l: Data, x_u: Data, x: Data, y: Data, z: Data, w: Data = None, x_s: Data = None,
    ) -> tuple[Array, Array, Array, Array, Array, Array, Array]:
        """Return (x, y, z, r, c, x_stat, c_stat), where r = Ao x - b and c = Ax."""
        from .fits import solve_fit

        data, given = (o, Ao_val, b, sigma, w, x_s), (x, y, z, None, None)
        found, r, _ = solve_fit(self._session, (n, m), data, (A_val, c_l, c_u, x_l, x_u), given)
        return found[0], found[2], found[3], r, found[1], found[4], found[5]


class SimplexFit(Package):
    """Minimise (sum(w (Ao x - b)²) + sigma |x - x_s|²) / 2, where each cohort of x is not negative and sums to 1."""

    def load(
        self, n: int, o: int, m: int, Ao_type: str, Ao_ne: int, Ao_row: Data, Ao_col: Data, Ao_ptr_ne: int,
        Ao_ptr: Data, cohort: Data = None, options: Table | None = None,
    ) -> None:
        """Take the pattern of Ao, and each variable's cohort: from 0 to m - 1, or negative if it is free.

        With None, all the variables form one cohort.
        """
        from .fits import load_simplices

        load_simplices(self._session, (n, m), (o, (Ao_type, Ao_ne, Ao_row, Ao_col, Ao_ptr)), cohort, options)

    def solve(
        self, n: int, o: int, m: int, Ao_ne: int, Ao_val: Data, b: Data, sigma: float, x: Data,
        w: Data = None, x_s: Data = None,
    ) -> tuple[Array, Array, Array, Array, Array, Array]:
        """Return (x, y, z, r, g, x_stat), where r = Ao x - b and g is the objective's gradient."""
        from .fits import solve_fit

        session = self._session
        session.require("solve", "loaded")
        rows, constraints = session.simplices
        data, given = (o, Ao_val, b, sigma, w, x_s), (x, None, None, None, None)
        found, r, g = solve_fit(session, (n, rows or m), data, constraints, given)
        return found[0], found[2], found[3], r, g, found[4]
# fmt: on


bqp = Bounded("bqp")
bqpb = BoundedConvex("bqpb")
eqp = Equalities("eqp")
lpb = Linear("lpb")
blls = BoundedFit("blls")
clls = ConstrainedFit("clls")
slls = SimplexFit("slls")
