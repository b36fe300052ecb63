"""Portfolios for 20,000 scenarios on a Dask cluster. It needs the `dask` extra.

With GPUs, use dask_cuda.LocalCUDACluster, which gives each a worker, and pass device="cuda".
"""

import numpy as np
from dask.distributed import Client, LocalCluster

import galahad_xp as gx

if __name__ == "__main__":
    assets, rng = 30, np.random.default_rng(0)
    loadings = rng.normal(0, 0.1, (assets, 5))
    covariance, scenarios = loadings @ loadings.T + 0.02 * np.eye(assets), rng.normal(0.05, 0.03, (20_000, assets))
    with LocalCluster(n_workers=2, threads_per_worker=1, dashboard_address=None) as cluster, Client(cluster) as client:
        results = gx.solve_batch(covariance, -0.2 * scenarios, np.ones(assets), 1, 1, 0, 0.2, executor=client)
    assert results.success.all()
    print(results, "mean largest weight", results.x.max(axis=1).mean().round(3))
