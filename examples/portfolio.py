"""A long-only portfolio of 50,000 assets under a factor risk model, on the GPU if there is one."""

import numpy as np
import scipy.sparse as sp

import galahad_xp as gx

assets, factors = 50_000, 40
rng = np.random.default_rng(0)
loadings = sp.random_array((factors, assets), density=0.2, rng=rng, data_sampler=rng.standard_normal)
own_variance, returns = rng.uniform(0.02, 0.2, assets), rng.normal(0.05, 0.02, assets)

# The exposures to the factors are variables too, which keeps H diagonal and the problem sparse.
problem = gx.Problem(
    H=sp.diags_array(np.r_[own_variance, np.full(factors, 0.04)]),
    g=np.r_[-0.01 * returns, np.zeros(factors)],
    A=sp.block_array([[loadings, -sp.eye_array(factors)], [np.ones((1, assets)), None]]),
    c_l=np.r_[np.zeros(factors), 1],
    c_u=np.r_[np.zeros(factors), 1],
    x_l=np.r_[np.zeros(assets), np.full(factors, -np.inf)],
    x_u=np.r_[np.full(assets, 0.005), np.full(factors, np.inf)],
)
try:
    result = gx.solve(problem, device="cuda")
except RuntimeError:
    print("No GPU can be used (`galahad-xp doctor` says why), so this runs on the CPU.")
    result = gx.solve(problem)
assert result.success, result.message
print(result)
print(f"{np.count_nonzero(result.x_stat[:assets] >= 0)} assets held, expected return {returns @ result.x[:assets]:.2%}")
