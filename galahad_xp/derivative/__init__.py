"""Differentiate a solution with respect to the problem's data.

With the active set held, the optimality conditions are a linear system. Its solution (p, q) for the right-hand side
(dx, 0) is the adjoint, and every gradient is a product of that with the point.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from ..model.arrays import is_sparse
from ..model.labels import aligned
from ..model.options import check_count
from ..model.types import Array, Data
from .arguments import Place, Point, matrices_of
from .dense import differentiate_densely
from .sparse import differentiate_sparsely

# Up to this many variables and rows, the gradients of a sparse problem are dense by default.
_MOST_DENSE = 2000


class Gradients(NamedTuple):
    """The gradient of a loss with respect to each argument. For a batch, each has a leading batch axis."""

    H: Array
    g: Array
    A: Array
    c_l: Array
    c_u: Array
    x_l: Array
    x_u: Array


def gradients(
    H: Data, A: Data, result: Any, dx: Data, *, sparse: bool | None = None, threads: int | None = None
) -> Gradients:
    """Turn `dx`, the gradient of a loss with respect to x, into its gradients with respect to the data.

    Parameters
    ----------
    H, A : (n, n) and (m, n), or with a leading batch axis, or lists of matrices, or None
        Those of the problem that was minimised. If labels reordered its data, pass `Problem.H` and `Problem.A`.
    result : Result or BatchResult
    dx : of the shape of `result.x`
    sparse : bool, optional
        Work sparsely, and give a sparse H or A its gradient on its own pattern; for a batch, a list of those.
        By default, if H or A is sparse and n + m is over 2000.
    threads : int, optional
        The most cores to use. By default, all.

    The optimality conditions are differentiated with the active set held. A term on its bound with a
    multiplier of 0 counts as inactive, even an equality, since the bounds are not seen. Where active
    terms are dependent, or x is not unique, the solution of least norm is taken. An equality's gradient
    goes to the side that its multiplier leans on. A member that was not solved gets zeros. The arrays
    are of the result's kind.
    """
    if threads is not None:
        check_count("threads", threads, 1)
    n, m = result.x.shape[-1], result.y.shape[-1]
    H, A, dx = aligned({"H": H, "A": A, "dx": dx})[0].values()
    if sparse is None:
        sparse = n + m > _MOST_DENSE and any(is_sparse(matrices_of(given)[0]) for given in (H, A))
    place = Place(result.x, on_host=sparse)
    with place.activated():
        return _gradients(H, A, Point.of(result, place), dx, place, sparse=sparse, threads=threads)


def _gradients(
    H: Data, A: Data, point: Point, dx: Data, place: Place, *, sparse: bool, threads: int | None
) -> Gradients:
    n = point.x.shape[-1]
    loss_gradient = place.xp.where(point.solved, place.vectors("dx", dx, n), 0.0)
    if sparse:
        adjoints, forces, dH, dA = differentiate_sparsely(H, A, point, loss_gradient, place)
    else:
        adjoints, forces, dH, dA = differentiate_densely(H, A, point, loss_gradient, place, threads)

    q = adjoints[:, n:]
    bounds = (
        place.xp.where(sides == side, values, 0.0)
        for sides, values in ((point.c_stat, q), (point.x_stat, forces))
        for side in (-1, 1)
    )
    return Gradients(dH, place.returned(-adjoints[:, :n]), dA, *map(place.returned, bounds))
