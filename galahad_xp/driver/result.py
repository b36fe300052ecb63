"""Put an outcome into the user's terms: arrays of their kind, and a sentence."""

from __future__ import annotations

from typing import NamedTuple, TypedDict

import numpy as np

from .._native import kernels
from ..backends.device_qp import DeviceQP, Measures
from ..model.problem import Problem
from ..model.records import record
from ..model.result import SOLVED, Certificate, Residuals, Result, Status
from ..model.types import Vector
from ..verify.definite import Judged
from ..verify.verdict import Verdict

# A message names at most this many terms, and none with less than this share of the largest weight.
_MOST_NAMED, _MINOR = 6, 1e-6

# A residual below this share of the largest terms is near their rounding, so a looser tolerance is no cure.
_NEAR_ROUNDING = 1e-12

_LOCAL = "The first- and second-order conditions hold. H is not convex, so a better point may exist."
_ADVICE = {
    Status.ITERATION_LIMIT: "The iteration limit was reached. Raise max_iter",
    Status.TIME_LIMIT: "The time limit was reached. Raise time_limit",
    Status.INTERRUPTED: "The solve was interrupted. Run it again to finish",
}


class Outcome(NamedTuple):
    """How a run ended. `remark` takes the place of the status's usual sentence."""

    status: Status
    verdict: Verdict
    sides: Vector
    given: DeviceQP
    method: str
    remark: str
    broke_down: bool  # whether a method ended on a failed factorisation


class Account(TypedDict):
    """The fields of a result that tell how the solve went."""

    message: str
    method: str
    iterations: int
    certificate: Certificate | None
    timings: dict[str, float]


def build_result(problem: Problem, outcome: Outcome) -> Result:
    verdict, given = outcome.verdict, outcome.given
    judged = Judged(outcome.status, verdict.values, verdict.point.multipliers, outcome.sides, verdict.measures)
    account = Account(
        message=_message(problem, outcome),
        method=outcome.method,
        iterations=given.ledger.iterations,
        certificate=_certificate(problem, outcome),
        timings=given.ledger.seconds,
    )
    return result_of(problem, judged, given.host.f, account)


def result_of(problem: Problem, judged: Judged, constant: float, account: Account) -> Result:
    """`constant` is that of the objective that was minimised."""
    status, values, multipliers, sides, measures = judged
    origin, objective = problem._origin, measures.objective + constant
    parts = kernels.unstacked(problem.g.size, values, multipliers, sides)
    x, c, z, y, x_stat, c_stat = parts if origin.namespace is None else map(origin.convert, parts)
    fields = {
        "x": x,
        "c": c,
        "y": y,
        "z": z,
        "x_stat": x_stat,
        "c_stat": c_stat,
        "obj": -objective if problem.maximize else objective,
        "status": status,
        "residuals": record(Residuals, (measures.primal, measures.dual, measures.gap, measures.relative)),
        **account,
    }
    result = object.__new__(Result)  # a frozen class's constructor takes longer than a small solve does
    object.__setattr__(result, "__dict__", fields)
    return result


def _certificate(problem: Problem, outcome: Outcome) -> Certificate | None:
    if outcome.status not in (Status.INFEASIBLE, Status.UNBOUNDED):
        return None
    n, convert, proof = problem.n, problem._origin.convert, outcome.verdict.proof
    if proof is None:
        k = _first_crossed(outcome)
        return Certificate(crossed=("x", k) if k < n else ("c", k - n))
    if outcome.status is Status.UNBOUNDED:
        return Certificate(x=convert(outcome.verdict.point.x), ray=convert(proof))
    return Certificate(y=convert(proof[n:]), z=convert(proof[:n]))


def _message(problem: Problem, outcome: Outcome) -> str:
    status, remark, proof = outcome.status, outcome.remark, outcome.verdict.proof
    if status is Status.OPTIMAL:
        return remark or SOLVED
    if status is Status.LOCALLY_OPTIMAL:
        return remark or _LOCAL
    if status is Status.INACCURATE:
        return remark or _why_inaccurate(outcome.verdict.measures)
    if status in _ADVICE:
        relative = outcome.verdict.measures.relative
        return remark or f"{_ADVICE[status]}. The best point found has a relative residual of {relative:.1e}."

    qp, units = outcome.given.host, outcome.given.natural.terms
    if proof is None:
        k = _first_crossed(outcome)
        return f"The lower bound of {problem._label(k)}, {qp.lower[k]:g}, is above its upper bound, {qp.upper[k]:g}."
    if status is Status.UNBOUNDED:
        moving = _listed([problem._label(k) for k in _heaviest(proof / units[: qp.n])])
        return remark or f"The objective improves without limit along a feasible ray that moves {moving}."
    rows_first = sorted(_heaviest(proof * units), key=lambda k: k < qp.n)  # they say more than bounds do
    conflict = _listed([problem._limit(k, proof[k]) for k in rows_first])
    if remark:
        return f"{remark}: {conflict}."
    return f"No point meets all of: {conflict}. With no objective, solve_l1 finds the point of least violation."


def _why_inaccurate(measures: Measures[float]) -> str:
    opening = f"No further progress could be made. The best point has a relative residual of {measures.relative:.1e}"
    if measures.relative > _NEAR_ROUNDING:
        return f"{opening}. Try a looser tolerance or another method."
    if measures.primal_error > 1:
        fault = "some row is violated on its own scale"
    elif measures.residual_error > 1:
        fault = "some variable's dual equation, or the gap, is not met on its own scale"
    elif measures.error > 1:
        fault = "some term is neither on its bound nor free of its multiplier"
    else:
        fault = "it is not shown to be a minimiser"
    return f"{opening}, but {fault}. Try another method, or state the problem in better balanced units."


def _first_crossed(outcome: Outcome) -> int:
    return int(np.argmax(outcome.given.host.lower > outcome.given.host.upper))


def _heaviest(weights: Vector) -> list[int]:
    sizes = np.abs(weights)
    return np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes > _MINOR * sizes.max())].tolist()


def _listed(names: list[str]) -> str:
    rest = len(names) - _MOST_NAMED
    return ", ".join(names[:_MOST_NAMED]) + (f" and {rest} more" if rest > 0 else "")
