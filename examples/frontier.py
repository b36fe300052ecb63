"""The whole efficient frontier in one call, drawn to frontier.png. It needs the `plot` extra."""

import numpy as np
from matplotlib.figure import Figure

import galahad_xp as gx

assets, rng = 25, np.random.default_rng(1)
loadings = rng.normal(0.08, 0.08, (assets, 3))
covariance = loadings @ loadings.T + np.diag(rng.uniform(0.01, 0.04, assets))
returns = 0.02 + 0.25 * np.sqrt(covariance.diagonal()) + rng.normal(0, 0.01, assets)

names = [f"asset {k}" for k in range(assets)]
problem = gx.Problem(covariance, None, np.ones(assets), 1, 1, x_l=0, x_u=0.3, variable_names=names)
path = gx.solve_path(problem, dg=-returns, theta=(0, 2))  # theta is the appetite for risk
assert path.success, path.message
print(path)

weights = np.array([path(theta).x for theta in np.linspace(0, 2, 200)])
figure = Figure((11, 4), layout="constrained")
left, right = figure.subplots(1, 2)
left.plot(np.sqrt(((weights @ covariance) * weights).sum(axis=1)), weights @ returns, label="frontier")
left.plot(np.sqrt(covariance.diagonal()), returns, ".", label="single assets")
left.set(xlabel="risk", ylabel="expected return")
left.legend()
gx.plot.solution_path(path, right).set(xlabel="appetite for risk", ylabel="weight")
figure.savefig("frontier.png")
