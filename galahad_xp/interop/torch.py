"""A differentiable, batched QP layer for PyTorch."""

from __future__ import annotations

from typing import Any

from ..batch import solve_batch
from ..derivative import gradients
from ..model.options import check_choice

try:
    import torch
except ImportError as error:
    raise ImportError(f"this needs PyTorch: pip install 'galahad-xp[torch]' ({error})") from None

__all__ = ["QPLayer"]

_RANKS = (2, 1, 2, 1, 1, 1, 1)


class _Solve(torch.autograd.Function):  # type: ignore[misc]
    @staticmethod
    def forward(context: Any, layer: QPLayer, *data: Any) -> Any:
        result = layer.result = context.result = solve_batch(*data, **layer.options)
        if layer.on_failure == "raise" and not result.success.all():
            k = int(result.success.argmin())
            raise RuntimeError(
                f"member {k} ended {result.status[k]}: {result.message[k]} on_failure='zero' would go on."
            )
        context.save_for_backward(*data)
        return result.x.to(data[1].dtype, copy=True)

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(context: Any, dx: Any) -> tuple[Any, ...]:
        data = context.saved_tensors
        H, A = (None if matrix is None else matrix.detach() for matrix in (data[0], data[2]))
        found = zip(gradients(H, A, context.result, dx), data, context.needs_input_grad[1:], strict=True)
        return None, *(
            gradient.sum_to_size(given.shape).to(given.dtype) if needed else None for gradient, given, needed in found
        )


class QPLayer(torch.nn.Module):  # type: ignore[misc]
    """`layer(H, g, A, c_l, c_u, x_l, x_u)` gives the solutions x, with gradients for every argument.

    Arguments are as for `solve_batch`: any may have a leading batch axis, and x has one if any does.
    H is made symmetric. See `galahad_xp.gradients` for degenerate points. If a member is not solved,
    `on_failure="raise"` raises, and "zero" returns its best point and gives it zero gradients.
    `layer.result` is the last `BatchResult`. Other keywords are options of `solve_batch`.
    """

    def __init__(self, on_failure: str = "raise", **options: Any) -> None:
        super().__init__()
        check_choice("on_failure", on_failure, ("raise", "zero"))
        self.on_failure, self.options = on_failure, options
        self.result: Any = None

    def forward(
        self, H: Any, g: Any, A: Any = None, c_l: Any = None, c_u: Any = None, x_l: Any = None, x_u: Any = None
    ) -> Any:
        if not torch.is_tensor(g) or not g.is_floating_point():
            raise TypeError("g must be a floating-point tensor; it sets the type and the device of the answer")
        data = [
            None if part is None else torch.as_tensor(part, dtype=g.dtype, device=g.device)
            for part in (H, g, A, c_l, c_u, x_l, x_u)
        ]
        data[0] = None if data[0] is None else (data[0] + data[0].mT) / 2
        x = _Solve.apply(self, *data)
        return (
            x if any(part is not None and part.ndim > rank for part, rank in zip(data, _RANKS, strict=True)) else x[0]
        )
