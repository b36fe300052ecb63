"""Pictures of a solve and of a solution path. They need the `plot` extra."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from .model.arrays import to_host
from .model.result import Progress
from .path import Path

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["convergence", "solution_path"]

_SIZE = (7.0, 4.0)
_MOST_NAMED = 8


def _axes(given: Axes | None) -> Axes:
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise ImportError("plots need Matplotlib: pip install 'galahad-xp[plot]'") from None
    axes = given or Figure(_SIZE, layout="constrained").subplots()
    axes.grid(alpha=0.3)
    return axes


def convergence(history: Sequence[Progress], axes: Axes | None = None) -> Axes:
    """Draw the residuals that `callback=history.append` collected, and return the Matplotlib axes."""
    axes = _axes(axes)
    for field, label in (("primal", "primal residual"), ("dual", "dual residual"), ("gap", "duality gap")):
        sizes = [getattr(step, field) or np.nan for step in history]  # 0 has no place on a logarithmic axis
        axes.plot([step.iteration for step in history], sizes, ".-", label=label)
    axes.set(xlabel="iteration", ylabel="size", yscale="log")
    axes.locator_params(axis="x", integer=True)
    axes.legend()
    return axes


def solution_path(path: Path, axes: Axes | None = None) -> Axes:
    """Draw each variable against theta, naming those that move most, and return the Matplotlib axes."""
    if not path.theta.size:
        raise ValueError(f"the path is empty. {path.message}")
    axes = _axes(axes)
    x = np.asarray(to_host(path.x))
    names = path._problem.variable_names
    order = np.argsort(-np.ptp(x, axis=0), kind="stable")
    axes.plot(path.theta, x[:, order[_MOST_NAMED:]], color="0.8", linewidth=0.8)
    for j in order[:_MOST_NAMED]:
        axes.plot(path.theta, x[:, j], label=names[j].replace("$", r"\$") if names else f"x[{j}]")
    axes.set(xlabel="theta", ylabel="x")
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    return axes
