"""A differentiable, batched QP layer for PyTorch."""

from __future__ import annotations

from typing import Any, Unpack

from ..batch import solve_batch
from ..batch.result import BatchResult
from ..derivative import gradients
from ..model.options import OptionsBesideStart, check_choice
from ..model.result import Result
from ..model.types import Data

try:
    import torch
except ImportError as error:
    raise ImportError(f"this needs PyTorch: pip install 'galahad-xp[torch]' ({error})") from None

__all__ = ["QPLayer"]

# The axes of H, g, A, c_l, c_u, x_l and x_u in a single problem. One more is a batch axis.
_RANKS = (2, 1, 2, 1, 1, 1, 1)


class _BatchOptions(OptionsBesideStart, total=False):
    start: Data | Result | BatchResult
    memory_limit: float
    progress: bool | None
    executor: Any
    part_size: int | None


class _Solve(torch.autograd.Function):  # type: ignore[misc]
    @staticmethod
    def forward(context: torch.autograd.function.FunctionCtx, layer: QPLayer, *data: torch.Tensor) -> torch.Tensor:
        result = solve_batch(*data, **layer.options)
        layer.result = context.result = result
        if layer.on_failure == "raise" and not result.success.all():
            k = int(result.success.argmin())
            raise RuntimeError(
                f"member {k} ended {result.status[k]}: {result.message[k]} on_failure='zero' would go on."
            )
        context.save_for_backward(*data)
        _, g, *_ = data
        x: torch.Tensor = result.x
        return x.to(g.dtype, copy=True)

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(context: torch.autograd.function.FunctionCtx, dx: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        data = context.saved_tensors
        H, _, A, *_ = data
        H = None if H is None else H.detach()
        A = None if A is None else A.detach()
        found: tuple[torch.Tensor, ...] = gradients(H, A, context.result, dx)
        _, *wanted = context.needs_input_grad
        outputs: list[torch.Tensor | None] = [None]  # for the layer, which is the first argument of forward
        for gradient, given, needed in zip(found, data, wanted, strict=True):
            outputs.append(gradient.sum_to_size(given.shape).to(given.dtype) if needed else None)
        return tuple(outputs)


class QPLayer(torch.nn.Module):  # type: ignore[misc]
    """`layer(H, g, A, c_l, c_u, x_l, x_u)` gives the solutions x, with gradients for every argument.

    Arguments are as for `solve_batch`: any may have a leading batch axis, and x has one if any does.
    H is made symmetric. See `galahad_xp.gradients` for degenerate points. If a member is not solved,
    `on_failure="raise"` raises, and "zero" returns its best point and gives it zero gradients.
    `layer.result` is the last `BatchResult`. Other keywords are options of `solve_batch`.
    """

    def __init__(self, on_failure: str = "raise", **options: Unpack[_BatchOptions]) -> None:
        super().__init__()
        check_choice("on_failure", on_failure, ("raise", "zero"))
        self.on_failure = on_failure
        self.options = options
        self.result: BatchResult | None = None

    def forward(
        self,
        H: Data,
        g: torch.Tensor,
        A: Data = None,
        c_l: Data = None,
        c_u: Data = None,
        x_l: Data = None,
        x_u: Data = None,
    ) -> torch.Tensor:
        if not torch.is_tensor(g) or not g.is_floating_point():
            raise TypeError("g must be a floating-point tensor; it sets the type and the device of the answer")
        data = [
            None if part is None else torch.as_tensor(part, dtype=g.dtype, device=g.device)
            for part in (H, g, A, c_l, c_u, x_l, x_u)
        ]
        if data[0] is not None:
            data[0] = (data[0] + data[0].mT) / 2
        x = _Solve.apply(self, *data)
        is_batch = any(part is not None and part.ndim > rank for part, rank in zip(data, _RANKS, strict=True))
        return x if is_batch else x[0]
