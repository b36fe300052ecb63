"""The seven packages. Each is a module object whose functions are the methods of one of these classes."""

from __future__ import annotations

import os
import sys
import types
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .session import Answer, Objective, Session
    from .tables import Table


class Package(types.ModuleType):
    """GALAHAD's calls, with its arguments. See docs/galahad.md."""

    def __init__(self, name: str) -> None:
        super().__init__(f"galahad_xp.{name}", type(self).__doc__)
        sys.modules[self.__name__] = self  # for `import galahad_xp.qpa` and `from galahad_xp.qpa import load`

    @property
    def _session(self) -> Session:
        from .session import Session  # late, since it loads the solvers

        known = vars(self)
        return known.get("_state") or known.setdefault("_state", Session(self.__name__.rpartition(".")[2]))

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


def _quadratic(session: Session, n: int, f: float, g: Any, H_val: Any) -> Objective:
    from .storage import leading

    return lambda: (session.H.matrix(H_val), leading("g", g, n), f)


def _separable(n: int, f: float, g: Any, w: Any, x0: Any) -> Objective:
    import scipy.sparse as sp

    from .storage import leading

    def objective() -> tuple[Any, Any, float]:
        weights, center = leading("w", w, n) ** 2, leading("x0", x0, n)
        return sp.diags_array(weights), leading("g", g, n) - weights * center, f + weights @ center**2 / 2

    return objective


# fmt: off
class General(Package):
    """GALAHAD's calls for a general quadratic program. See docs/galahad.md."""

    def load(
        self, n: int, m: int, H_type: str, H_ne: int, H_row: Any, H_col: Any, H_ptr: Any,
        A_type: str, A_ne: int, A_row: Any, A_col: Any, A_ptr: Any, options: Table | None = None,
    ) -> None:
        """Take the patterns of H's lower triangle and of A, with indices from 0, and the options."""
        self._session.load(n, m, (H_type, H_ne, H_row, H_col, H_ptr), (A_type, A_ne, A_row, A_col, A_ptr), options)

    def solve_qp(
        self, n: int, m: int, f: float, g: Any, H_ne: int, H_val: Any, A_ne: int, A_val: Any,
        c_l: Any, c_u: Any, x_l: Any, x_u: Any, x: Any, y: Any, z: Any, *, x_stat: Any = None, c_stat: Any = None,
    ) -> Answer:
        """Return (x, c, y, z, x_stat, c_stat). The answer is also written into x, y and z."""
        objective = _quadratic(self._session, n, f, g, H_val)
        return self._session.solve((n, m), objective, (A_val, c_l, c_u, x_l, x_u), (x, y, z, x_stat, c_stat))


class WorkingSet(General):
    """GALAHAD's calls for the working-set method. See docs/galahad.md."""

    def solve_l1qp(
        self, n: int, m: int, f: float, g: Any, H_ne: int, H_val: Any, rho_g: float, rho_b: float | None,
        A_ne: int, A_val: Any, c_l: Any, c_u: Any, x_l: Any, x_u: Any, x: Any, y: Any, z: Any,
        *, x_stat: Any = None, c_stat: Any = None,
    ) -> Answer:
        """Minimise the objective plus rho_g times the rows' violations and rho_b times the bounds'."""
        session = self._session
        session.require("solve", "loaded")
        hard_rows, hard_bounds = session.options["solve_qp"], session.options["solve_within_bounds"]
        weights = None if hard_rows else rho_g, None if hard_rows or hard_bounds else rho_b
        objective = _quadratic(session, n, f, g, H_val)
        return session.solve((n, m), objective, (A_val, c_l, c_u, x_l, x_u), (x, y, z, x_stat, c_stat), weights)

    def solve_bcl1qp(
        self, n: int, m: int, f: float, g: Any, H_ne: int, H_val: Any, rho_g: float, A_ne: int, A_val: Any,
        c_l: Any, c_u: Any, x_l: Any, x_u: Any, x: Any, y: Any, z: Any, *, x_stat: Any = None, c_stat: Any = None,
    ) -> Answer:
        """Minimise the objective plus rho_g times the rows' violations, within the bounds."""
        rest = A_ne, A_val, c_l, c_u, x_l, x_u, x, y, z
        return self.solve_l1qp(n, m, f, g, H_ne, H_val, rho_g, None, *rest, x_stat=x_stat, c_stat=c_stat)


def _solve_separable(
    self: Package, n: int, m: int, f: float, g: Any, w: Any, x0: Any, A_ne: int, A_val: Any,
    c_l: Any, c_u: Any, x_l: Any, x_u: Any, x: Any, y: Any, z: Any,
) -> Answer:
    """Minimise f + g'x + sum(w² (x - x0)²) / 2. Return (x, c, y, z, x_stat, c_stat)."""
    return self._session.solve((n, m), _separable(n, f, g, w, x0), (A_val, c_l, c_u, x_l, x_u), (x, y, z, None, None))


class Convex(General):
    """GALAHAD's calls for a convex quadratic program. See docs/galahad.md."""

    solve_sldqp = _solve_separable


class Separable(Package):
    """GALAHAD's calls for a linear or separable objective; with none, the analytic centre. See docs/galahad.md."""

    solve_qp = _solve_separable

    def load(
        self, n: int, m: int, A_type: str, A_ne: int, A_row: Any, A_col: Any, A_ptr: Any, options: Table | None = None
    ) -> None:
        """Take the pattern of A, with indices from 0, and the options."""
        self._session.load(n, m, None, (A_type, A_ne, A_row, A_col, A_ptr), options)
# fmt: on


class FrontEnd(General):
    """GALAHAD's calls for any of five solvers, with scaling and presolve. See docs/galahad.md."""

    def read_specfile(self, options: Table, path: str | os.PathLike[str]) -> Table:
        """Apply a specification file's commands to the options, in place, and return them."""
        from .specfile import read_specfile

        return read_specfile(options, path)


qpa, lsqp, qp = WorkingSet("qpa"), Separable("lsqp"), FrontEnd("qp")
qpb, qpc, cqp, dqp = General("qpb"), General("qpc"), Convex("cqp"), Convex("dqp")
