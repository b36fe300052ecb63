"""Run the first-order method for as long as a factorisation would cost more.

No one can tell beforehand how many steps it will need. So it gets a share of what the interior-point method is known
to cost at least, and the ordering is taken further only when that is used up. Little is lost whichever method wins.
"""

from __future__ import annotations

from collections.abc import Generator

from ..backends.device_qp import DeviceQP, Start
from ..linalg.cost import FactorCost, cost_of_saddle, iteration_flops
from ..methods.report import Reports
from .findings import Findings
from .steps import Prepared, Step, method_step

# The trial may take as long as this many factorisations, which is about a third of an interior-point solve.
_FACTORIZATIONS = 5
# Few problems are solved in fewer steps than this, so a shorter trial is not begun.
_FEWEST_STEPS = 1000
# Nor is one begun to save a factorisation of fewer flops, a few hundredths of a second.
_LEAST_FLOPS = 1e9
# From a point with a larger relative residual, the interior-point method does better to start afresh.
_WORTH_RESUMING = 1e-2


def _flops_per_step(qp: DeviceQP) -> float:
    return iteration_flops((2 if qp.m else 1) * qp.H.nnz + 2 * qp.A.nnz, qp.size)


def is_worth_a_trial(qp: DeviceQP, cost: FactorCost | None = None) -> bool:
    cost = cost or cost_of_saddle(qp.matrices)
    return not cost.is_at_most(max(_LEAST_FLOPS, _FEWEST_STEPS * _flops_per_step(qp) / _FACTORIZATIONS))


def first_order_trial(
    prepared: Prepared, start: Start | None, findings: Findings
) -> Generator[Step, None, Start | None]:
    """It returns the start for the next method."""
    device = prepared.device
    cost = cost_of_saddle(device.matrices)
    with device.ledger.timing("analyse"):
        if not is_worth_a_trial(device, cost):
            return start
    step = method_step("first_order", prepared, start)
    yield step._replace(reports=_while_cheaper(step.reports, _flops_per_step(device), cost))
    is_near = findings.best is not None and findings.best.measures.relative <= _WORTH_RESUMING
    return findings.resumption() if is_near else start


def _while_cheaper(reports: Reports, flops_per_step: float, cost: FactorCost) -> Reports:
    steps = 0
    for report in reports:
        yield report
        steps += report.steps
        if cost.is_at_most(steps * flops_per_step / _FACTORIZATIONS):
            return
