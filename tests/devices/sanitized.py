"""Run each kernel source once against its twin. Two arguments plant a fault: a text, and what replaces it."""

import sys

import numpy as np

from benchmarks import workloads
from galahad_xp.backends.cuda import backend, formulas, launcher, search
from galahad_xp.backends.twins.dual_active_set import DenseBatch, solve_by_sweeping
from galahad_xp.backends.twins.search import search_by_sorting
from galahad_xp.linalg import refinement

from .. import test_batch, test_dual_active_set, test_search
from . import standin
from .catalogue import random_arguments

# Real threads are slow under a sanitizer, so small inputs are made to use several blocks of two warps.
launcher.MAX_THREADS = formulas.MAX_THREADS = 64
search._TERMS_PER_BLOCK = 500
if sys.argv[1:]:
    assert sys.argv[1] in launcher.read_source("breakpoints.cu")
    search.read_source = lambda name: launcher.read_source(name).replace(*sys.argv[1:])

with standin.installed():
    device = backend.CudaBackend(None)
    for size, slope in ((70, -9.0), (1100, -600.0)):
        ray = test_search.random_ray(0, size)
        twin = search_by_sorting(np, ray, np.array([slope]), np.array([0.0]))
        np.testing.assert_allclose(test_search.search(device, ray, slope, 0.0), twin)

    for family, shared in (
        (workloads.layer_batch(2, n=6, m=34), False),
        (workloads.frontier_batch(2, assets=12), True),
    ):
        batch = test_batch.dense_batch(family, 2, device, shared)
        twin = solve_by_sweeping(np, DenseBatch(*(None if part is None else part.get() for part in batch[:6])))
        np.testing.assert_allclose(device.dense_active_set(batch).x.get(), twin.x, atol=1e-10)

    batch = test_dual_active_set.drifting(1, n=5, m=30, rank=2)
    batch = batch._replace(sides=np.resize([0.0, -1.0, 1.0], (1, 35)))
    found = test_dual_active_set.solved_on(device, batch, shared=False)
    np.testing.assert_allclose(found.x, solve_by_sweeping(np, batch).x, atol=1e-10)

    formula = refinement._residual.__wrapped__
    for shape in ((33,), (2, 300)):
        found = device.evaluate(formula, random_arguments(formula, shape, device.upload))
        for ours, theirs in zip(found, formula(np, *random_arguments(formula, shape, np.asarray)), strict=True):
            np.testing.assert_allclose(ours.get(), theirs)
