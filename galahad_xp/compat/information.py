"""Fill in a solver's `inform` from what the solve counted and timed."""

from __future__ import annotations

import os
import time

import numpy as np

from ..model.result import Progress, Residuals
from ..model.types import Vector
from .failure import Code
from .solving import Job, Outcome
from .tables import Table, fresh

# A violation above this share of a term's size counts as one.
_VIOLATED = 1e-8
_TIMES = {"preprocess": "setup"}
_LINEAR_SOLVER_FAILURES = (Code.ANALYSIS, Code.FACTORIZATION, Code.SOLVE)


def describe(job: Job, outcome: Outcome, x: Vector, factor_entries: int) -> Table:
    """`x` is the point that the caller gets. Keys that the package lacks are left out."""
    ledger = outcome.watch.ledger
    counts = ledger.counts
    result = outcome.result
    qp = job.problem._minimization()
    values = qp.values(x)
    violations = qp.violations(values)
    violated = violations > _VIOLATED * (1 + np.abs(values))
    facts: Table = {
        "status": int(outcome.code),
        "iter": result.iterations if result else 0,
        "obj": float(qp.f + qp.g @ x + x @ (qp.H @ x) / 2),
        "feasible": not violated.any(),
        "infeas_g": float(violations[qp.n :].sum()),
        "infeas_b": float(violations[: qp.n].sum()),
        "num_g_infeas": int(violated[qp.n :].sum()),
        "num_b_infeas": int(violated[: qp.n].sum()),
        "major_iter": counts["major"],
        "cg_iter": counts["cg"],
        "nfacts": counts["factorize"],
        "nmods": counts["modified"],
        "nbacts": counts["backtracks"],
        "factorization_status": -1 if outcome.code in _LINEAR_SOLVER_FAILURES else 0,
        "factorization_real": factor_entries or (qp.n + qp.m) ** 2,
        "factorization_integer": -1,
        "non_negligible_pivot": ledger.least_pivot,
        "threads": os.cpu_count(),
        "checkpointsIter": np.array([iteration for iteration, _ in outcome.watch.checkpoints], np.int32),
        "checkpointsTime": np.array([seconds for _, seconds in outcome.watch.checkpoints]),
        "potential": result.obj if result and result.success and outcome.is_center else np.finfo(float).max,
    }
    facts["norm_pg"] = result.residuals.dual if result else 0.0
    rho_g, rho_b = job.weights
    facts["merit"] = facts["obj"] + (rho_g or 0.0) * facts["infeas_g"] + (rho_b or 0.0) * facts["infeas_b"]
    if result is not None:
        facts |= residual_entries(result.residuals)
    if outcome.watch.first is not None:
        facts |= residual_entries(outcome.watch.first, prefix="init_")
    inform = fresh(f"{job.solver}_inform")
    inform |= {key: value for key, value in facts.items() if key in inform}
    fill_times(inform["time"], outcome)
    if "qpa_inform" in inform:
        inform["qpa_inform"] |= {"iter": counts["active_set"], "major_iter": counts["major"], "obj": facts["obj"]}
    return inform


def residual_entries(residuals: Residuals | Progress, prefix: str = "") -> dict[str, float]:
    return {
        f"{prefix}primal_infeasibility": float(residuals.primal),
        f"{prefix}dual_infeasibility": float(residuals.dual),
        f"{prefix}complementary_slackness": float(residuals.gap),
    }


def fill_times(times: Table, outcome: Outcome) -> None:
    ledger = outcome.watch.ledger
    cpu = (ledger.cpu or {}) | {"total": time.process_time() - outcome.watch.started}
    for key in times:
        phase = key.removeprefix("clock_")
        seconds = ledger.seconds if key.startswith("clock_") else cpu
        times[key] = seconds.get(_TIMES.get(phase, phase), 0.0)
