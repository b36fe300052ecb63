"""A lasso in CVXPY, solved again, warm, for each weight. It needs the `cvxpy` extra."""

import cvxpy as cp
import numpy as np

from galahad_xp.interop.cvxpy import GalahadXP

rng = np.random.default_rng(0)
features = rng.normal(size=(80, 30))
targets = features[:, :4] @ [3, -2, 1, 0.5] + rng.normal(0, 0.3, 80)

coefficients, weight = cp.Variable(30), cp.Parameter(nonneg=True)
problem = cp.Problem(cp.Minimize(cp.sum_squares(features @ coefficients - targets) + weight * cp.norm1(coefficients)))
solver = GalahadXP()
for weight.value in (1, 20, 200):
    problem.solve(solver=solver)
    assert problem.status == "optimal"
    print(f"weight {weight.value:3}: {np.count_nonzero(np.abs(coefficients.value) > 1e-6)} features kept")
