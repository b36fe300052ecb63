"""The packages for general problems. Each is a module object whose functions are its class's methods."""

from __future__ import annotations

import os
import sys
import types
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ..model.arrays import HostMatrix
    from ..model.types import Data, Vector
    from .session import Answer, Objective, Session
    from .tables import Table


_HOW_TO_CALL = """
These are GALAHAD's calls, with its arguments. Make them in this order, in one thread:

1. `options = initialize()` gives a dict of the defaults, to be changed as you like.
2. `load(...)` takes the sizes, the patterns of the matrices and the options. A matrix's type is "dense" (by rows),
   "coordinate" (row and col) or "sparse_by_rows" (col and ptr). H is its lower triangle, and may also be "diagonal",
   "scaled_identity", "identity" or "zero". Arrays that a type does not use may be None.
3. A solve takes the values, in the pattern's order, and a start; zeros mean none. It may be repeated with new values.
   In x_stat and c_stat, -1 is a lower bound, 1 an upper one and 0 neither.
4. `information()` gives a dict whose "status" is 0 on success. A failure warns, and does not raise.
5. `terminate()` frees the problem.
"""


class Package(types.ModuleType):
    """Its docstring says which problem it solves."""

    def __init__(self, name: str) -> None:
        super().__init__(f"galahad_xp.{name}", f"{type(self).__doc__}\n{_HOW_TO_CALL}")
        self.__all__ = [call for call in dir(type(self)) if not call.startswith("_")]
        sys.modules[self.__name__] = self  # for `import galahad_xp.qpa` and `from galahad_xp.qpa import load`

    def __dir__(self) -> list[str]:
        """So that `help` finds the calls."""
        return [*vars(self), *self.__all__]

    @property
    def _session(self) -> Session:
        from .session import Session  # late, since it loads the solvers

        attributes = vars(self)
        if "_state" not in attributes:
            name = self.__name__.removeprefix("galahad_xp.")
            attributes.setdefault("_state", Session(name))  # atomic, so threads that race here share one
        return attributes["_state"]

    def initialize(self) -> Table:
        """Forget any problem, and return the default options."""
        return self._session.initialize()

    def information(self) -> Table:
        """The status, counts and times of the last call."""
        return self._session.information()

    def terminate(self) -> None:
        """Free the problem and its analysis."""
        self._session.require("terminate", "initialized", "loaded")
        self._session.forget()


def quadratic(session: Session, n: int, f: float, g: Data, H_val: Data) -> Objective:
    from .storage import leading

    return lambda: (session.H.matrix(H_val), leading("g", g, n), f)


def separable(n: int, f: float, g: Data, w: Data, x0: Data) -> Objective:
    import scipy.sparse as sp

    from .storage import leading

    def objective() -> tuple[HostMatrix, Vector, float]:
        weights = leading("w", w, n) ** 2
        center = leading("x0", x0, n)
        gradient = leading("g", g, n) - weights * center
        return sp.diags_array(weights), gradient, f + weights @ center**2 / 2

    return objective


# fmt: off
class WithBothMatrices(Package):
    """It loads H and A."""

    def load(
        self, n: int, m: int, H_type: str, H_ne: int, H_row: Data, H_col: Data, H_ptr: Data,
        A_type: str, A_ne: int, A_row: Data, A_col: Data, A_ptr: Data, options: Table | None = None,
    ) -> None:
        """Take the patterns of H's lower triangle and of A, with indices from 0, and the options."""
        self._session.load(n, m, (H_type, H_ne, H_row, H_col, H_ptr), (A_type, A_ne, A_row, A_col, A_ptr), options)


class General(WithBothMatrices):
    """Minimise f + g'x + x'Hx/2 subject to c_l <= Ax <= c_u and x_l <= x <= x_u."""

    def solve_qp(
        self, n: int, m: int, f: float, g: Data, H_ne: int, H_val: Data, A_ne: int, A_val: Data,
        c_l: Data, c_u: Data, x_l: Data, x_u: Data, x: Data, y: Data, z: Data,
        *, x_stat: Data = None, c_stat: Data = None,
    ) -> Answer:
        """Return (x, c, y, z, x_stat, c_stat). The answer is also written into x, y and z."""
        objective = quadratic(self._session, n, f, g, H_val)
        return self._session.solve((n, m), objective, (A_val, c_l, c_u, x_l, x_u), (x, y, z, x_stat, c_stat))


class WorkingSet(General):
    """Minimise f + g'x + x'Hx/2 under c_l <= Ax <= c_u and x_l <= x <= x_u, or penalties, by the working-set method."""

    def solve_l1qp(
        self, n: int, m: int, f: float, g: Data, H_ne: int, H_val: Data, rho_g: float, rho_b: float | None,
        A_ne: int, A_val: Data, c_l: Data, c_u: Data, x_l: Data, x_u: Data, x: Data, y: Data, z: Data,
        *, x_stat: Data = None, c_stat: Data = None,
    ) -> Answer:
        """Minimise the objective plus rho_g times the rows' violations and rho_b times the bounds'."""
        session = self._session
        session.require("solve", "loaded")
        weights: tuple[float | None, float | None] = (rho_g, rho_b)
        if session.options["solve_qp"]:
            weights = (None, None)
        elif session.options["solve_within_bounds"]:
            weights = (rho_g, None)
        objective = quadratic(session, n, f, g, H_val)
        return session.solve((n, m), objective, (A_val, c_l, c_u, x_l, x_u), (x, y, z, x_stat, c_stat), weights)

    def solve_bcl1qp(
        self, n: int, m: int, f: float, g: Data, H_ne: int, H_val: Data, rho_g: float, A_ne: int, A_val: Data,
        c_l: Data, c_u: Data, x_l: Data, x_u: Data, x: Data, y: Data, z: Data,
        *, x_stat: Data = None, c_stat: Data = None,
    ) -> Answer:
        """Minimise the objective plus rho_g times the rows' violations, within the bounds."""
        rest = A_ne, A_val, c_l, c_u, x_l, x_u, x, y, z
        return self.solve_l1qp(n, m, f, g, H_ne, H_val, rho_g, None, *rest, x_stat=x_stat, c_stat=c_stat)


def _solve_separable(
    self: Package, n: int, m: int, f: float, g: Data, w: Data, x0: Data, A_ne: int, A_val: Data,
    c_l: Data, c_u: Data, x_l: Data, x_u: Data, x: Data, y: Data, z: Data,
) -> Answer:
    """Minimise f + g'x + sum(w² (x - x0)²) / 2. Return (x, c, y, z, x_stat, c_stat)."""
    return self._session.solve((n, m), separable(n, f, g, w, x0), (A_val, c_l, c_u, x_l, x_u), (x, y, z, None, None))


class Convex(General):
    """Minimise a convex f + g'x + x'Hx/2 subject to c_l <= Ax <= c_u and x_l <= x <= x_u."""

    solve_sldqp = _solve_separable


class Separable(Package):
    """Minimise a linear or separable objective under linear constraints; with none, find the analytic centre."""

    solve_qp = _solve_separable

    def load(
        self, n: int, m: int, A_type: str, A_ne: int, A_row: Data, A_col: Data, A_ptr: Data,
        options: Table | None = None,
    ) -> None:
        """Take the pattern of A, with indices from 0, and the options."""
        self._session.load(n, m, None, (A_type, A_ne, A_row, A_col, A_ptr), options)
# fmt: on


class FrontEnd(General):
    """Solve a quadratic program by any of five solvers, with scaling and presolve."""

    def read_specfile(self, options: Table, path: str | os.PathLike[str]) -> Table:
        """Apply a specification file's commands to the options, in place, and return them."""
        from .specfile import read_specfile

        return read_specfile(options, path)


qpa = WorkingSet("qpa")
qpb = General("qpb")
qpc = General("qpc")
cqp = Convex("cqp")
dqp = Convex("dqp")
lsqp = Separable("lsqp")
qp = FrontEnd("qp")
