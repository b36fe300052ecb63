"""What the least-squares packages add to a session."""

from __future__ import annotations

import numpy as np

from ..model.arrays import HOST, HostMatrix, Origin, to_host
from ..model.fit import Fit
from ..model.options import check_number
from ..model.types import Array, Data, Vector
from .session import Answer, FiveArrays, Session
from .storage import Storage, leading
from .tables import Table


class _Objective:
    """`data` is (o, Ao_val, b, sigma, w, x_s). It is read when the session calls for it."""

    def __init__(self, session: Session, n: int, data: tuple[int, Data, Data, float, Data, Data]) -> None:
        self._session, self._n, self._data = session, n, data

    def __call__(self) -> tuple[Fit, Vector, float]:
        (o, values, b, sigma, w, shift), n = self._data, self._n
        if o != self._session.design.shape[0]:
            raise ValueError(f"o is {o}, but was {self._session.design.shape[0]} when the problem was loaded")
        self._R: HostMatrix = self._session.design.matrix(values)
        self._b, self._sigma = leading("b", b, o), check_number("sigma", sigma)
        self._w = np.ones(o) if w is None else leading("w", w, o)
        self._shift = np.zeros(n) if shift is None else leading("x_s", shift, n)
        fit = Fit.of(self._R, self._b, self._w, self._sigma, -self._sigma * self._shift, HOST)
        return fit, fit.g, self._sigma * float(self._shift @ self._shift) / 2

    def at(self, x: Vector, z: Vector, forces: Vector) -> tuple[Vector, Vector, Table]:
        """The residuals, the gradient, and entries for `inform`. `forces` is A'y."""
        r, away = self._R @ x - self._b, x - self._shift
        gradient = self._R.T @ (self._w * r) + self._sigma * away
        misfit = float(r @ (self._w * r)) / 2
        facts = {"ls_obj": misfit, "obj": misfit + self._sigma * float(away @ away) / 2}
        return r, gradient, facts | {"norm_pg": float(np.linalg.norm(gradient - forces - z))}


def solve_fit(
    session: Session,
    shape: tuple[int, int],
    data: tuple[int, Data, Data, float, Data, Data],
    constraints: FiveArrays,
    given: FiveArrays,
) -> tuple[Answer, Array, Array]:
    """The session's answer, the residuals and the gradient."""
    objective, convert = _Objective(session, shape[0], data), Origin.of(*given, *constraints).convert
    found = session.solve(shape, objective, constraints, given)
    if session.solved is None:
        return found, convert(np.zeros(max(data[0], 0))), convert(np.zeros(max(shape[0], 0)))
    x, _, y, z, _, _ = (np.asarray(to_host(part)) for part in found)
    r, gradient, facts = objective.at(x, z, session.solved.A.T @ y)
    session.inform |= {key: value for key, value in facts.items() if key in session.inform}
    return found, convert(r), convert(gradient)


def load_simplices(
    session: Session, shape: tuple[int, int], design: tuple[int, Storage], cohort: Data, options: Table | None
) -> None:
    n, m = shape[0], 1 if cohort is None else shape[1]

    def sums() -> Storage:
        numbers = np.zeros(n) if cohort is None else leading("cohort", cohort, n)
        (members,) = np.nonzero(~(numbers < 0))
        if not np.array_equal(np.unique(numbers[members]), np.arange(m)):
            raise ValueError(f"cohort must hold each number from 0 to {m - 1}, and otherwise only negative ones")
        ones, lower = np.ones(max(n, m)), np.where(numbers < 0, -np.inf, 0.0)
        session.simplices = 1 if cohort is None else 0, (ones, ones, ones, lower, np.full(n, np.inf))
        return "coordinate", members.size, numbers[members], members, None

    session.load(n, m, None, sums, options, design=design)
