"""The PyTorch layer, under autograd and under `torch.func`."""

import numpy as np
import pytest

import galahad_xp as gx
from benchmarks import workloads
from galahad_xp.derivative import dense, systems

from .support import require_module
from .test_gradients import mixed_systems


@pytest.fixture
def torch():
    require_module("torch")
    import torch

    return torch


@pytest.fixture
def data(torch):
    """H, g and the rows' bounds are batched, A and x_l are shared, and x_u is a scalar."""
    batch = workloads.layer_batch(3, n=4, m=3)
    parts = batch.H, batch.g, batch.A[0], batch.c_u - 3, batch.c_u, np.full(4, -0.9), np.array(1.1)
    return [torch.tensor(part, requires_grad=True) for part in parts]


def test_autograd(torch, data):
    layer = gx.interop.torch.QPLayer()
    assert torch.autograd.gradcheck(layer, data, fast_mode=True)
    H, g, A, *bounds = data
    assert torch.autograd.gradcheck(layer, (H[0], g, A.expand(3, 3, 4).clone(), *bounds), fast_mode=True)
    (first,) = torch.autograd.grad(layer(*data).square().sum(), g, create_graph=True)
    with pytest.raises(RuntimeError, match="first derivatives only"):
        first.sum().backward()

    single = layer(torch.eye(2), torch.tensor([-1.0, 1.0]), x_l=0)
    assert (single.dtype, single.tolist()) == (torch.float32, [1, 0])


def test_failed_members_and_idle_equalities(torch):
    g, x_u = torch.ones(2, 2, requires_grad=True), torch.tensor([[5.0], [-9.0]])
    with pytest.raises(RuntimeError, match="member 1 ended infeasible"):
        gx.interop.torch.QPLayer()(torch.eye(2), g, x_l=-5, x_u=x_u)
    gx.interop.torch.QPLayer("zero")(torch.eye(2), g, x_l=-5, x_u=x_u).sum().backward()
    assert g.grad.tolist() == [[-1, -1], [0, 0]]

    g, total = torch.zeros(2, requires_grad=True), torch.zeros(1, requires_grad=True)
    gx.interop.torch.QPLayer()(torch.eye(2), g, torch.ones(1, 2), total, total)[0].backward()
    assert [*g.grad.tolist(), total.grad.item()] == pytest.approx([-0.5, 0.5, 0.5])


def test_function_transforms(torch, data):
    layer, same, func = gx.interop.torch.QPLayer(), torch.testing.assert_close, torch.func
    every, axes = tuple(range(7)), (0, 1, None, 0, 0, None, None)

    def loss(*parts):
        return layer(*parts).sin().sum()

    expected = torch.autograd.grad(loss(*data), data)
    same(func.grad(loss, every)(*data), expected)

    H, g, *rest = data
    same(func.vmap(layer, axes)(H, g.T, *rest), layer(*data))
    each = func.vmap(func.grad(loss, every), axes)(H, g.T, *rest)
    same([part.sum(0) if axis is None else part for part, axis in zip(each, axes, strict=True)], list(expected))
    same(torch.autograd.grad(func.vmap(loss, axes)(H, g.T, *rest).sum(), data), expected)

    def limited(x_u):
        return layer(*data[:-1], x_u)

    limits = torch.tensor([1.1, 2.0], dtype=torch.float64)
    same(func.vmap(limited)(limits), torch.stack([limited(limit) for limit in limits]))
    same(func.jacrev(layer, every)(*data), torch.autograd.functional.jacobian(layer, tuple(data)))


def test_the_twin_that_serves_a_gpu_runs_on_tensors(torch):
    from array_api_compat import torch as xp

    batch = mixed_systems()
    found = dense.solve_adjoints(xp, systems.Systems(*map(torch.tensor, batch)), None)
    np.testing.assert_allclose(found, dense.solve_adjoints(np, batch, None), rtol=1e-7, atol=1e-9)


def test_galahads_calls_take_tensors_as_starts(torch):
    gx.bqp.initialize()
    gx.bqp.load(2, "identity", 0, None, None, None)
    x, z = torch.zeros((2, 2), dtype=torch.float64)
    assert gx.bqp.solve_qp(2, 0.0, [-1, -1], 0, None, [-5, -5], [5, 5], x, z)[0].tolist() == pytest.approx([1, 1])
